//! Why a store did not do something.

use std::io;
use std::path::{Path, PathBuf};

use crate::{Break, Denial, IngestError, Key, Unresolved};

/// Whatever the cause, nothing that was acknowledged before is lost by it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// The file system refused.
    #[error("cannot use {}: {source}", path.display())]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        source: io::Error,
    },
    /// A log or a state file is not as it was written.
    #[error("{} is damaged ({cause}); restore the store from a backup", path.display())]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// A file is in another release's format.
    #[error("{} is not in format version 1, which this release reads", .0.display())]
    Version(PathBuf),
    /// The key gives no bytes.
    #[error(transparent)]
    Unresolved(#[from] Unresolved),
    /// Only a domain's own artifacts can be published, retracted or removed.
    #[error("NOT_FOUND: {0} is not in this domain's own store")]
    NotOwn(Key),
    /// The domain's own policy forbids publishing it.
    #[error("POLICY_DENIED: this domain's policy forbids publishing {0}: {1}")]
    Forbidden(Key, Denial),
    /// It may not be removed while it is published.
    #[error("{0} is published, so only a publisher may remove it")]
    Published(Key),
    /// An artifact is larger than the policy's limit, which this is.
    #[error("the artifact is larger than the limit of {0} bytes")]
    TooLarge(u64),
    /// A log has as many entries as it may, which this is.
    #[error("the log has reached its limit of {0} entries")]
    LogFull(u64),
    /// A partner's entries do not continue its log.
    #[error(transparent)]
    Break(#[from] Break),
    /// A partner is not admitted.
    #[error(transparent)]
    Ingest(#[from] IngestError),
    /// A copy of a ledger would replace another domain's.
    #[error("it already holds the records of another domain")]
    OtherDomain,
    /// A copy of a ledger would replace records that it lacks.
    #[error("it already holds records that would be lost")]
    WouldLose,
    /// The store was closed.
    #[error("the store is closed")]
    Closed,
}

impl StoreError {
    /// Whether the disk is full.
    pub fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(self, Self::Io { source, .. } if matches!(source.kind(), StorageFull | QuotaExceeded))
    }

    pub(super) fn is_missing(&self) -> bool {
        matches!(self, Self::Io { source, .. } if source.kind() == io::ErrorKind::NotFound)
    }

    pub(super) fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.into(), cause: cause.to_string() }
    }
}

pub(super) type Result<T> = std::result::Result<T, StoreError>;

/// Says which file an error is about.
pub(super) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|source| StoreError::Io { path: path.into(), source })
    }
}
