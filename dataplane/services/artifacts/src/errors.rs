//! A store's errors as gRPC statuses.

use crosstie_federation::store::StoreError;
use crosstie_federation::{Key, Unresolved};
use tonic::{Code, Status};

pub(crate) fn status(error: StoreError) -> Status {
    let code = match &error {
        _ if error.is_disk_full() => {
            return Status::resource_exhausted("the home worker's disk is full");
        }
        StoreError::Unresolved(Unresolved::NotFound) | StoreError::NotOwn(_) => Code::NotFound,
        StoreError::Unresolved(Unresolved::PolicyDenied(_))
        | StoreError::Forbidden(..)
        | StoreError::Published(_) => Code::PermissionDenied,
        StoreError::Unresolved(Unresolved::Damaged(_) | Unresolved::Refuted)
        | StoreError::Damaged { .. } => Code::DataLoss,
        StoreError::TooLarge(_) | StoreError::LogFull(_) => Code::ResourceExhausted,
        StoreError::Closed => Code::Unavailable,
        StoreError::Io { .. } => Code::Internal,
        _ => Code::FailedPrecondition,
    };
    Status::new(code, error.to_string())
}

/// For a partner, who has no business knowing the worker's files.
pub(crate) fn discreet(status: Status) -> Status {
    match status.code() {
        Code::NotFound => status,
        Code::DataLoss => Status::data_loss("INTEGRITY_ERROR: the publisher's store is damaged"),
        _ => Status::unavailable("the publisher's store cannot be read"),
    }
}

pub(crate) fn key(text: &str) -> Result<Key, Status> {
    text.parse().map_err(|error| Status::invalid_argument(format!("not a key: {error}")))
}
