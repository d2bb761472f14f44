//! The messages of the protocol.

use core::fmt;

use crate::{Dict, Id, Payload};

macro_rules! kinds {
    ($($kind:ident = $code:literal $name:literal,)*) => {
        /// The type of a message.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = $name] $kind = $code,)*
        }

        impl Kind {
            /// The type with this code.
            #[inline]
            pub const fn from_code(code: u64) -> Option<Self> {
                match code {
                    $($code => Some(Self::$kind),)*
                    _ => None,
                }
            }
        }

        impl fmt::Display for Kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$kind => $name,)*
                })
            }
        }

        impl Message<'_> {
            /// The message's type.
            pub const fn kind(&self) -> Kind {
                match self {
                    $(Self::$kind { .. } => Kind::$kind,)*
                }
            }
        }
    };
}

kinds! {
    Hello = 1 "HELLO",
    Welcome = 2 "WELCOME",
    Abort = 3 "ABORT",
    Challenge = 4 "CHALLENGE",
    Authenticate = 5 "AUTHENTICATE",
    Goodbye = 6 "GOODBYE",
    Error = 8 "ERROR",
    Publish = 16 "PUBLISH",
    Published = 17 "PUBLISHED",
    Subscribe = 32 "SUBSCRIBE",
    Subscribed = 33 "SUBSCRIBED",
    Unsubscribe = 34 "UNSUBSCRIBE",
    Unsubscribed = 35 "UNSUBSCRIBED",
    Event = 36 "EVENT",
    Call = 48 "CALL",
    Cancel = 49 "CANCEL",
    Result = 50 "RESULT",
    Register = 64 "REGISTER",
    Registered = 65 "REGISTERED",
    Unregister = 66 "UNREGISTER",
    Unregistered = 67 "UNREGISTERED",
    Invocation = 68 "INVOCATION",
    Interrupt = 69 "INTERRUPT",
    Yield = 70 "YIELD",
    EventReceived = 337 "EVENT_RECEIVED",
}

/// One message, borrowed from the buffer that it was read into.
///
/// Variants and fields are named as in the specification. URIs are plain text here, since a bad
/// one is an error for its request and not for the session.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the specification defines each variant and field")]
pub enum Message<'a> {
    /// An empty `realm` stands for null, which leaves the choice to the router.
    Hello {
        realm: &'a str,
        details: Dict<'a>,
    },
    Welcome {
        session: Id,
        details: Dict<'a>,
    },
    Abort {
        details: Dict<'a>,
        reason: &'a str,
        payload: Payload<'a>,
    },
    Challenge {
        method: &'a str,
        extra: Dict<'a>,
    },
    Authenticate {
        signature: &'a str,
        extra: Dict<'a>,
    },
    Goodbye {
        details: Dict<'a>,
        reason: &'a str,
    },
    Error {
        kind: Kind,
        request: Id,
        details: Dict<'a>,
        error: &'a str,
        payload: Payload<'a>,
    },
    Publish {
        request: Id,
        options: Dict<'a>,
        topic: &'a str,
        payload: Payload<'a>,
    },
    Published {
        request: Id,
        publication: Id,
    },
    Subscribe {
        request: Id,
        options: Dict<'a>,
        topic: &'a str,
    },
    Subscribed {
        request: Id,
        subscription: Id,
    },
    Unsubscribe {
        request: Id,
        subscription: Id,
    },
    /// `details` is empty unless the router revokes the subscription.
    Unsubscribed {
        request: Id,
        details: Dict<'a>,
    },
    Event {
        subscription: Id,
        publication: Id,
        details: Dict<'a>,
        payload: Payload<'a>,
    },
    Call {
        request: Id,
        options: Dict<'a>,
        procedure: &'a str,
        payload: Payload<'a>,
    },
    Cancel {
        request: Id,
        options: Dict<'a>,
    },
    Result {
        request: Id,
        details: Dict<'a>,
        payload: Payload<'a>,
    },
    Register {
        request: Id,
        options: Dict<'a>,
        procedure: &'a str,
    },
    Registered {
        request: Id,
        registration: Id,
    },
    Unregister {
        request: Id,
        registration: Id,
    },
    /// `details` is empty unless the router revokes the registration.
    Unregistered {
        request: Id,
        details: Dict<'a>,
    },
    Invocation {
        request: Id,
        registration: Id,
        details: Dict<'a>,
        payload: Payload<'a>,
    },
    Interrupt {
        request: Id,
        options: Dict<'a>,
    },
    Yield {
        request: Id,
        options: Dict<'a>,
        payload: Payload<'a>,
    },
    EventReceived {
        publication: Id,
    },
}
