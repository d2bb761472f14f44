//! What the operator reports on each resource.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::snapshot::{Node, NodeRole};

/// What the operator last observed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Status {
    /// The `metadata.generation` that the conditions describe; -1 until the operator has seen one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,
    /// `Ready` is true once every worker has accepted this generation. Until then, `Reconciling`
    /// is true if that may come by itself, and `Stalled` if something must be changed first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

/// What the operator last observed of a cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The part that every kind has.
    #[serde(flatten)]
    pub summary: Status,
    /// Pods of the cluster's own workers that exist.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replicas: Option<i32>,
    /// Those of them that are serving.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ready_replicas: Option<i32>,
    /// The label selector of those pods, for autoscalers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,
    /// The latest configuration sent to the workers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snapshot: Option<SnapshotRecord>,
    /// The workers and proxies that have shown their keys, and so may link.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<NodeRecord>,
}

/// A worker or proxy that has enrolled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NodeRecord {
    /// The name of its pod.
    pub name: String,
    /// Whether it is a proxy.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub proxy: bool,
    /// A worker's group; absent for the cluster's own workers.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub group: String,
    /// Where the other nodes reach a worker, as `host:port`.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub address: String,
    /// Its Ed25519 key, in hex.
    pub public_key: String,
}

impl From<Node> for NodeRecord {
    fn from(Node { name, role, address, public_key }: Node) -> Self {
        let (proxy, group) = match role {
            NodeRole::Worker { group } => (false, group),
            NodeRole::Proxy => (true, String::new()),
        };
        Self { name, proxy, group, address, public_key }
    }
}

impl From<NodeRecord> for Node {
    fn from(NodeRecord { name, proxy, group, address, public_key }: NodeRecord) -> Self {
        let role = if proxy { NodeRole::Proxy } else { NodeRole::Worker { group } };
        Self { name, role, address, public_key }
    }
}

/// Names one snapshot in a cluster's history.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SnapshotRecord {
    /// Rises with every change. Workers refuse a lower one than they have.
    pub generation: u64,
    /// A keyed hash of the content.
    pub digest: String,
}
