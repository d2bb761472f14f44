//! The metastore: a tree of small values that the servers of a simulation share, with watches and
//! queues. One [`Metastore`] API stands on a file, on ZooKeeper or on a Crosstie worker.
//!
//! ```
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! let store = crosstie_metastore::Metastore::embedded(folder.path().join("metastore")).await?;
//! let store = store.group("sim1")?;
//! store.update_key("replications/r1/seed", &7).await?;
//! assert_eq!(store.get_key("replications/r1/seed").await?, Some(7));
//! # Ok(()) }
//! ```

#![forbid(unsafe_code)]

mod backend;
mod connection;
#[cfg(feature = "embedded")]
mod embedded;
mod error;
mod path;
mod remote;
mod serializer;
mod store;
mod tree;
mod watch;
#[cfg(feature = "zookeeper")]
mod zookeeper;

pub use connection::{Connection, Credentials, is_transient};
pub use error::Error;
pub use serializer::{Cbor, Json, Serializer};
pub use store::Metastore;
pub use tree::Expand;
pub use watch::Watch;

/// The largest value or queue item.
pub const MAX_VALUE_BYTES: usize = 512 << 10;
/// The most items in one queue.
pub const MAX_QUEUE_ITEMS: usize = 10_000;
/// The most children of one key. With the longest names, their list still fits a ZooKeeper reply.
pub const MAX_CHILDREN: usize = 4000;
