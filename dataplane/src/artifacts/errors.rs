//! A store's errors as gRPC statuses.

use std::error::Error;

use crosstie_federation::store::StoreError;
use crosstie_federation::{Key, Unresolved};
use tonic::{Code, Status};

/// The most of a peer's own words that is repeated.
const MAX_QUOTED_BYTES: usize = 160;

pub(super) fn status(error: StoreError) -> Status {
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
pub(super) fn discreet(status: Status) -> Status {
    match status.code() {
        Code::NotFound => status,
        Code::DataLoss => Status::data_loss("INTEGRITY_ERROR: the publisher's store is damaged"),
        _ => Status::unavailable("the publisher's store cannot be read"),
    }
}

pub(super) fn key(text: &str) -> Result<Key, Status> {
    text.parse().map_err(|error| Status::invalid_argument(format!("not a key: {error}")))
}

/// Why a request to a peer failed, on one short line.
pub(super) fn cause(status: &Status) -> String {
    let deepest = std::iter::successors(status.source(), |&error| error.source()).last();
    let text = deepest.map_or_else(|| status.message().to_owned(), ToString::to_string);
    text[..text.floor_char_boundary(MAX_QUOTED_BYTES)].replace(char::is_control, " ")
}
