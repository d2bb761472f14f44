//! Why a request or a session is refused.

use alloc::borrow::Cow;
use alloc::format;
use alloc::vec::Vec;

use crosstie_wamp::{DecodeError, Kind, Serializer, TranscodeError, UriError, Writer};

use crate::Exhausted;

/// The error and close reasons that the specification does not define.
pub mod reason {
    /// A pool of the realm is full.
    pub const LIMIT_EXCEEDED: &str = "crosstie.error.limit_exceeded";
    /// The callee has too many bytes waiting for it.
    pub const CALLEE_QUEUE_FULL: &str = "crosstie.error.callee_queue_full";
    /// The caller has too many bytes waiting for it.
    pub const CALLER_QUEUE_FULL: &str = "crosstie.error.caller_queue_full";
    /// The session did not read what was sent to it.
    pub const SLOW_CONSUMER: &str = "crosstie.close.slow_consumer";
    /// Every callee is at its `concurrency`.
    pub const MAX_CONCURRENCY_REACHED: &str = "crossbar.error.max_concurrency_reached";
    /// The procedure is registered with another `invoke`.
    pub const INVOKE_CONFLICT: &str =
        "wamp.error.procedure_exists_with_different_invocation_policy";
    /// A registration was taken over or removed.
    pub const UNREGISTERED: &str = "wamp.error.unregistered";
    /// A subscription was removed.
    pub const UNSUBSCRIBED: &str = "wamp.error.unsubscribed";
}

use crosstie_wamp::reason as standard;

/// A reason URI, and a sentence for people.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}: {message}")]
#[non_exhaustive]
pub struct Refusal {
    /// The URI.
    pub reason: Cow<'static, str>,
    /// The sentence, which may be empty.
    pub message: Cow<'static, str>,
}

impl Refusal {
    /// A refusal with this reason URI and sentence.
    pub fn new(
        reason: impl Into<Cow<'static, str>>,
        message: impl Into<Cow<'static, str>>,
    ) -> Self {
        Self { reason: reason.into(), message: message.into() }
    }

    /// A breach of the protocol, which ends the session.
    pub fn violation(message: impl Into<Cow<'static, str>>) -> Self {
        Self::new(standard::PROTOCOL_VIOLATION, message)
    }

    /// The peer did not read what was sent to it.
    pub fn slow_consumer() -> Self {
        Self::new(reason::SLOW_CONSUMER, "the session did not read the messages waiting for it")
    }

    /// The router is going away.
    pub fn shutdown() -> Self {
        Self::new(standard::SYSTEM_SHUTDOWN, "the router is shutting down")
    }

    pub(crate) fn is_violation(&self) -> bool {
        self.reason == standard::PROTOCOL_VIOLATION
    }

    pub(crate) fn limit(message: &'static str) -> Self {
        Self::new(reason::LIMIT_EXCEEDED, message)
    }

    pub(crate) fn invalid_argument(message: &'static str) -> Self {
        Self::new(standard::INVALID_ARGUMENT, message)
    }

    pub(crate) fn unsupported(message: &'static str) -> Self {
        Self::new(standard::FEATURE_NOT_SUPPORTED, message)
    }

    pub(crate) fn reserved() -> Self {
        Self::new(standard::INVALID_URI, "URIs that begin with `wamp` belong to the router")
    }

    pub(crate) fn not_authorized(role: &str, verb: &str, uri: &str) -> Self {
        Self::new(standard::NOT_AUTHORIZED, format!("the role `{role}` may not {verb} `{uri}`"))
    }

    /// The refusal as an unframed ABORT, for a peer that has no session.
    pub fn to_abort(&self, serializer: Serializer) -> Vec<u8> {
        let mut out = Vec::new();
        let mut writer = Writer::message(serializer, &mut out, Kind::Abort, 2);
        self.write_closing(&mut writer, true);
        writer.end_message();
        out
    }

    /// Writes the two elements of ABORT or GOODBYE.
    pub(crate) fn write_closing(&self, writer: &mut Writer<'_>, with_message: bool) {
        writer.dict(|details| {
            if with_message && !self.message.is_empty() {
                details.key("message").text(&self.message);
            }
        });
        writer.text(&self.reason);
    }
}

impl From<DecodeError> for Refusal {
    fn from(error: DecodeError) -> Self {
        Self::violation(format!("{error}"))
    }
}

impl From<UriError> for Refusal {
    fn from(error: UriError) -> Self {
        Self::new(standard::INVALID_URI, format!("{error}"))
    }
}

impl From<TranscodeError> for Refusal {
    fn from(error: TranscodeError) -> Self {
        Self::new(standard::INVALID_ARGUMENT, format!("{error}"))
    }
}

impl From<Exhausted> for Refusal {
    fn from(_: Exhausted) -> Self {
        Self::limit("the router has no memory left")
    }
}
