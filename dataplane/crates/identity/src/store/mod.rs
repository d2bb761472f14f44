//! Where tokens, lockouts and run-time principals are kept.
//!
//! A store is one tenant's ordered map of short ASCII names to text, with expiry and an atomic
//! compare-and-swap. Everything else is built on that, once for all of them.

mod memory;
mod records;
mod redis;
mod sql;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};

pub use memory::Memory;
pub(crate) use records::Records;

/// What a store is asked. Times are milliseconds since 1970, and a record whose time has come is
/// absent to every request.
#[derive(Clone, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant explains its fields")]
#[non_exhaustive]
pub enum Request {
    /// The record of this name, if there is one.
    Get { name: String },
    /// Up to `limit` records whose names begin with `prefix` and sort after `after`, in order.
    List { prefix: String, after: String, limit: u32 },
    /// Replaces or deletes a record, if its value is still `old`.
    Swap { name: String, old: Option<String>, new: Option<(String, Option<u64>)> },
    /// Deletes what has expired.
    Purge,
}

/// What a store answers.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// Names and values.
    Found(Vec<(String, String)>),
    /// How many records were purged. For a swap it is 1 if the value was as expected, and else 0.
    Changed(u64),
}

/// One tenant's part of a store.
pub trait Store: Send + Sync {
    /// The error is for the log, and holds no password.
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>>;
}

/// A PostgreSQL, MySQL or Redis store. It connects and migrates when it is first asked.
pub fn open(url: &str, tenant: &str) -> Arc<dyn Store> {
    let opened: Option<Arc<dyn Store>> = match url.split_once("://").map(|(scheme, _)| scheme) {
        Some("redis" | "rediss") => {
            redis::Redis::open(url, tenant).map(|store| Arc::new(store) as _)
        }
        Some(_) => sql::Sql::open(url, tenant).map(|store| Arc::new(store) as _),
        None => None,
    };
    opened.unwrap_or_else(|| Arc::new(Unusable))
}

struct Unusable;

impl Store for Unusable {
    fn ask(&self, _: Request, _: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(async { Err("its settings are unusable".into()) })
    }
}

/// Sorts after every name that begins with `prefix`.
fn end_of(prefix: &str) -> String {
    format!("{prefix}~")
}

/// The expiry of a record that has none. Lua's numbers hold it exactly.
const NEVER: u64 = 1 << 53;
