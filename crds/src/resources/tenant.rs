//! The Tenant resource.

use kube_derive::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AuthSpec, INT32_MAX, NAMESPACE_OR_ALL, Reference, Status};

/// The desired state of a tenant.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "crosstie.dev", version = "v1alpha1", namespaced, category = "crosstie")]
#[kube(crates(kube_core = "::kube_core"))]
#[kube(
    kind = "Tenant",
    shortname = "ctenant",
    status = "Status",
    doc = "A team or application on a RouterCluster. It decides who may join its realms.",
    printcolumn(name = "Cluster", type_ = "string", json_path = ".spec.clusterRef.name"),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(
        name = "Reason",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].reason"
    ),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TenantSpec {
    /// The RouterCluster that serves this tenant. Immutable.
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "is immutable: a tenant's sessions cannot move to another cluster",
    }]))]
    pub cluster_ref: Reference,
    /// The other namespaces whose ApplicationRealms may belong to this tenant; `*` for all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024), inner(length(max = 63), regex(pattern = NAMESPACE_OR_ALL)))]
    pub realm_namespaces: Vec<String>,
    /// How clients authenticate. Without it, nobody can join.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub auth: Option<AuthSpec>,
    /// Makes it a domain that stores artifacts, and may publish them to others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub artifacts: Option<super::ArtifactsSpec>,
    /// What the tenant may use of each worker.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quotas: Option<Quotas>,
    /// Shared-memory services. Without it, the tenant has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<super::StateSpec>,
    /// Switches on the transport and the metastore for distributed simulations.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulation: Option<super::SimulationSpec>,
}

/// What a tenant may use of each worker, over all its realms and services. What is absent is
/// bounded only by the limits of the cluster and the realms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Quotas {
    /// WAMP sessions, and HTTP, gRPC and local connections.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = INT32_MAX))]
    pub connections: Option<u32>,
    /// Messages from its clients. Past it, WAMP connections are read more slowly, and HTTP and gRPC
    /// requests are refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 100_000_000))]
    pub messages_per_second: Option<u32>,
    /// Subscriptions, counted once for each subscriber.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = INT32_MAX))]
    pub subscriptions: Option<u32>,
    /// Registrations, counted once for each callee.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = INT32_MAX))]
    pub registrations: Option<u32>,
    /// Calls that wait for their result.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = INT32_MAX))]
    pub calls_in_flight: Option<u32>,
    /// Bytes that wait for clients that are not reading. Past it, the furthest behind is dismissed.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 512, max = MAX_BYTES))]
    pub queued_bytes: Option<u64>,
    /// Bytes that its services store.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = MAX_BYTES))]
    pub stored_bytes: Option<u64>,
}

/// The largest integer that every JSON reader keeps exactly.
pub(super) const MAX_BYTES: u64 = 1 << 53;
