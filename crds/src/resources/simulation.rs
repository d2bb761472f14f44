//! A Tenant's simulation transport and metastore.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Who may run distributed simulations through the workers, and where their metastore is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SimulationSpec {
    /// The roles that may read and watch the metastore.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 253)))]
    pub readers: Vec<String>,
    /// The roles that may also change it, and join replications.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 253)))]
    pub writers: Vec<String>,
    /// Keeps the metastore in ZooKeeper, and not on the first worker's volume. Nothing is moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zookeeper: Option<ZooKeeperSpec>,
}

/// An ensemble. The tenant's keys are under `/crosstie/NAMESPACE/NAME`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ZooKeeperSpec {
    /// Each as `host:port`, which the RouterCluster's `tenantEndpoints` must allow.
    #[schemars(length(min = 1, max = 16), inner(length(min = 3, max = 260)))]
    pub servers: Vec<String>,
}
