//! What can go wrong.

/// Why an operation failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A path, value or setting cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The serializer could not write or read a value.
    #[error("the value of `{path}` does not suit the serializer: {cause}")]
    Serialization {
        /// The key.
        path: String,
        /// What the serializer said.
        cause: String,
    },
    /// A limit or quota has been reached. Nothing was changed.
    #[error("{0}")]
    Full(String),
    /// The worker does not accept the credentials, or does not allow the operation.
    #[error("the worker refused: {0}")]
    Refused(String),
    /// The store could not be reached in time. A write may or may not have been made.
    #[error("the metastore cannot be reached: {0}")]
    Unavailable(String),
    /// The store itself failed.
    #[error("the metastore failed: {0}")]
    Storage(String),
}

impl Error {
    #[cfg(any(feature = "embedded", feature = "zookeeper"))]
    pub(crate) fn queue_full() -> Self {
        Self::Full(format!("the queue already holds {} items", crate::MAX_QUEUE_ITEMS))
    }

    #[cfg(any(feature = "embedded", feature = "zookeeper"))]
    pub(crate) fn too_many_children() -> Self {
        Self::Full(format!("a key has at most {} children", crate::MAX_CHILDREN))
    }
}
