//! The Tenant resource.

use kube_derive::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{NAMESPACE_OR_ALL, Reference, Status};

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
    pub auth: Option<Auth>,
}

/// The ways in which a tenant's clients authenticate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Auth {
    /// Admits clients without credentials.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anonymous: Option<Anonymous>,
    /// The clients that log in. Removing one, or changing its role, ends its sessions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 4096))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub principals: Vec<super::PrincipalSpec>,
}

/// Admission without credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Anonymous {
    /// The role that such clients get. A realm that does not define it refuses them.
    #[schemars(length(min = 1, max = 253))]
    pub role: String,
}
