//! What a store must do. Paths have been checked, and an empty value stands for none.

use std::time::Duration;

use crate::Error;

#[tonic::async_trait]
pub(crate) trait Backend: Send + Sync {
    async fn get(&self, path: &str) -> Result<Vec<u8>, Error>;

    /// Makes the parents too. They stay until they are deleted.
    async fn set(&self, path: &str, value: &[u8]) -> Result<(), Error>;

    /// Removes everything below the key too.
    async fn delete(&self, path: &str) -> Result<(), Error>;

    /// Sorted.
    async fn children(&self, path: &str) -> Result<Vec<String>, Error>;

    /// Waits until the value is not `known`, through outages of any length. A watch is this and
    /// nothing else, so it has no state that a lost session could take with it.
    async fn changed(&self, path: &str, known: &[u8]) -> Result<Vec<u8>, Error>;

    async fn enqueue(&self, path: &str, value: &[u8]) -> Result<(), Error>;

    /// `timeout` is a minute at most.
    async fn dequeue(&self, path: &str, timeout: Duration) -> Result<Vec<u8>, Error>;
}
