//! Failures, which are the same through the mapping and over the network.

use crosstie_proto::connect::root_cause;
use tonic::{Code, Status};

/// Why an operation failed.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What sort of failure it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A variable did not have the version that was expected.
    Conflict,
    /// A lease has run out, or its lock has another holder.
    Fenced,
    /// There is no such tenant, service or container, or it was deleted.
    NotFound,
    /// The credential is wrong, expired or revoked, or does not allow this.
    Denied,
    /// An argument or a setting is wrong.
    Invalid,
    /// The service is full, or a quota is used up.
    Exhausted,
    /// A worker or the lock could not be reached in time. A write may or may not have taken effect.
    Unavailable,
    /// It needs the segment, which is not mapped here.
    NotMapped,
    /// The transaction abandoned itself.
    Aborted,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// What sort of failure it was.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn from_status(status: Status) -> Self {
        let kind = match status.code() {
            Code::Aborted => ErrorKind::Conflict,
            Code::FailedPrecondition => ErrorKind::Fenced,
            Code::NotFound => ErrorKind::NotFound,
            Code::PermissionDenied | Code::Unauthenticated => ErrorKind::Denied,
            Code::InvalidArgument | Code::OutOfRange | Code::Unimplemented => ErrorKind::Invalid,
            Code::ResourceExhausted => ErrorKind::Exhausted,
            _ => ErrorKind::Unavailable,
        };
        match std::error::Error::source(&status) {
            Some(cause) => Self::new(
                ErrorKind::Unavailable,
                format!("cannot reach the worker: {}", root_cause(cause)),
            ),
            None => Self::new(kind, status.message()),
        }
    }
}

impl From<crosstie_shm::Error> for Error {
    fn from(error: crosstie_shm::Error) -> Self {
        use crosstie_shm::Error as Local;
        let kind = match error {
            Local::Conflict(_) => ErrorKind::Conflict,
            Local::Fenced => ErrorKind::Fenced,
            Local::NotFound => ErrorKind::NotFound,
            Local::ReadOnly => ErrorKind::Denied,
            Local::Invalid(_) | Local::WrongType(_) | Local::InUse => ErrorKind::Invalid,
            Local::Full | Local::JournalFull | Local::Os(_) => ErrorKind::Exhausted,
            Local::Aborted => ErrorKind::Aborted,
            _ => ErrorKind::Unavailable,
        };
        Self::new(kind, error.to_string())
    }
}
