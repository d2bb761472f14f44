//! What can go wrong, and the errors that peers send.

use std::fmt;

use crosstie_wamp::reason;

use crate::{Arguments, Value};

/// Why a request, or the session, failed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The router or the callee answered with an error, or the router refused the session.
    #[error(transparent)]
    Wamp(#[from] WampError),
    /// A URL, certificate or key cannot be used.
    #[error("{0}")]
    Settings(String),
    /// No session could be opened.
    #[error("cannot connect to {address}: {cause}")]
    Connect {
        /// The host and port, or the socket's path.
        address: String,
        /// What failed.
        cause: String,
    },
    /// The connection ended before the answer came. The request may have taken effect.
    #[error("the connection was lost: {0}")]
    ConnectionLost(String),
    /// The client is reconnecting, and did not send the request.
    #[error("the request was not sent, because the client is reconnecting")]
    NotConnected,
    /// The client was closed, or has given up reconnecting.
    #[error("the client is closed")]
    Closed,
    /// The router ended the subscription or registration.
    #[error("the router revoked the subscription or registration: {0}")]
    Revoked(String),
    /// This many events or progressive results were dropped, because their queue stayed full.
    #[error("{0} messages were dropped, because they were not read in time")]
    Lagged(u64),
    /// A message was not sent, because it is larger than the connection allows.
    #[error("the message has {size} bytes, and the connection allows {limit}")]
    TooLarge {
        /// The message's size.
        size: usize,
        /// The limit.
        limit: usize,
    },
    /// A value does not fit the Rust type asked for, or the serializer.
    #[error("{0}")]
    Value(String),
}

/// An error as WAMP carries it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct WampError {
    /// Names the error, such as `wamp.error.no_such_procedure`.
    pub uri: String,
    /// By convention, the first is a message for people.
    pub arguments: Arguments,
}

impl WampError {
    /// An error whose one argument is `message`.
    pub fn new(uri: impl Into<String>, message: impl fmt::Display) -> Self {
        Self::with_arguments(uri, Arguments::new().arg(message.to_string()))
    }

    /// An error with any arguments.
    pub fn with_arguments(uri: impl Into<String>, arguments: Arguments) -> Self {
        Self { uri: uri.into(), arguments }
    }

    pub(crate) fn runtime(message: impl fmt::Display) -> Self {
        Self::new("wamp.error.runtime_error", message)
    }
}

impl fmt::Display for WampError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.arguments.args.first() {
            Some(Value::Text(message)) => write!(f, "{}: {message}", self.uri),
            _ => f.write_str(&self.uri),
        }
    }
}

impl std::error::Error for WampError {}

/// Lets a procedure use `?` on its arguments, and on calls of its own.
impl From<Error> for WampError {
    fn from(error: Error) -> Self {
        match error {
            Error::Wamp(error) => error,
            Error::Value(_) => Self::new(reason::INVALID_ARGUMENT, error),
            Error::TooLarge { .. } => Self::new(reason::PAYLOAD_SIZE_EXCEEDED, error),
            _ => Self::runtime(error),
        }
    }
}

impl Error {
    pub(crate) fn value(cause: impl fmt::Display) -> Self {
        Self::Value(cause.to_string())
    }

    pub(crate) fn lost(cause: impl fmt::Display) -> Self {
        Self::ConnectionLost(cause.to_string())
    }
}
