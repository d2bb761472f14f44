//! A client of Crosstie's shared-memory services: mapped when local, over gRPC when not.
//!
//! ```no_run
//! # async fn example() -> Result<(), crosstie_state::Error> {
//! let client = crosstie_state::Client::builder("http://127.0.0.1:8082").connect().await?;
//! let demo = client.attach("demo").await?;
//! let version = demo.set("colour", br#""red""#).await?;
//! demo.compare_and_swap("colour", version, br#""blue""#).await?;
//! assert_eq!(demo.increment("visits", 1).await?, 1);
//! # Ok(()) }
//! ```

#![forbid(unsafe_code)]

mod attachment;
mod client;
mod error;
mod link;
mod mirror;
mod service;
mod watch;
#[doc(hidden)]
pub mod wire;

pub use client::{Builder, Client, ServiceInfo};
pub use crosstie_shm as shm;
pub use crosstie_shm::variables::{Applied, Batch, Operation, Update, Variable};
pub use error::{Error, ErrorKind};
pub use mirror::Mirror;
pub use service::Service;
pub use watch::Watch;
