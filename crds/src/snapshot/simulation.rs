//! A tenant's simulation service.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// Who may use it, and where its metastore is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Simulation {
    /// The roles that may read, writers among them.
    pub readers: BTreeSet<String>,
    /// The roles that may write, and join replications.
    pub writers: BTreeSet<String>,
    /// Each as `host:port`. With none, the metastore is on the home worker.
    pub zookeeper: BTreeSet<String>,
}
