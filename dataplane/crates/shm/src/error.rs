//! What can go wrong.

/// The result of an operation on a segment.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. A transaction that fails has changed nothing, unless it is
/// [`Unconfirmed`](Self::Unconfirmed).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The segment has reached its size limit.
    #[error("the segment is full: remove something, or raise its size")]
    Full,
    /// One transaction changed more words than the journal holds.
    #[error("the transaction outgrew the journal: split it, or raise the segment's size")]
    JournalFull,
    /// The wait ran out. The holder of the lock, if that is what was awaited, is alive.
    #[error("timed out: another process is slow or stopped")]
    Timeout,
    /// The attachment may only read.
    #[error("the segment is attached for reading only")]
    ReadOnly,
    /// No container has this name, or the one behind this handle was removed.
    #[error("there is no such container")]
    NotFound,
    /// The name belongs to a container of another type, which is given.
    #[error("the name belongs to a {0}")]
    WrongType(Box<str>),
    /// A living process holds this end of the ring.
    #[error("a living process holds an end of the ring")]
    InUse,
    /// The ring's other end was dropped, or its process died.
    #[error("the other end of the ring is gone")]
    PeerGone,
    /// The segment was retired in favour of a fresh one.
    #[error("the segment was retired: attach to its successor")]
    Moved,
    /// The segment was retired during the commit, and its supervisor has not said what it kept.
    #[error("the segment was retired during the write, which may or may not have been kept")]
    Unconfirmed,
    /// For a transaction to return, to undo itself.
    #[error("the transaction was abandoned")]
    Aborted,
    /// A variable does not have the version that was expected.
    #[error("the variable `{0}` does not have the version that was expected")]
    Conflict(Box<str>),
    /// The lease has run out, or the lock has another holder.
    #[error("the lock is not held under this token")]
    Fenced,
    /// An argument is out of range.
    #[error("{0}")]
    Invalid(&'static str),
    /// Some process wrote to the segment other than through this crate.
    #[error("the segment is damaged: {0}")]
    Corrupt(&'static str),
    /// The kernel refused a call, for want of memory perhaps.
    #[error("{}", std::io::Error::from_raw_os_error(*.0))]
    Os(i32),
}

impl From<rustix::io::Errno> for Error {
    fn from(errno: rustix::io::Errno) -> Self {
        Self::Os(errno.raw_os_error())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Os(error.raw_os_error().unwrap_or(libc::EIO))
    }
}
