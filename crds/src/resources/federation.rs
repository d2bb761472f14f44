//! The FederationDomain resource.

use kube_derive::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::artifacts::{MAX_ARTIFACT_BYTES, MAX_RECORDS, default_max_records, every_kind};
use super::{INT32_MAX, RecordKind, SecretKeyRef, Status};

/// The terms on which a tenant follows one foreign domain.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "crosstie.dev", version = "v1alpha1", namespaced, category = "crosstie")]
#[kube(crates(kube_core = "::kube_core"))]
#[kube(
    kind = "FederationDomain",
    shortname = "fdomain",
    status = "DomainStatus",
    doc = "Another domain whose published artifacts a Tenant admits to its view.",
    printcolumn(name = "Tenant", type_ = "string", json_path = ".spec.tenantRef.name"),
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
    printcolumn(name = "Records", type_ = "integer", json_path = ".status.view.records"),
    printcolumn(name = "Lag", type_ = "integer", json_path = ".status.view.lag"),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct FederationDomainSpec {
    /// The Tenant whose view it joins, which must have `artifacts`. Immutable.
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "is immutable: the copy of the peer's log belongs to its tenant",
    }]))]
    pub tenant_ref: LocalTenant,
    /// How the domain is reached.
    pub peer: PeerSpec,
    /// The key that must sign its manifest and its log. Another key is another domain.
    #[schemars(length(max = 72), regex(pattern = "^ed25519:[0-9a-f]{64}$"))]
    pub root_key: String,
    /// The policy that its manifest must have.
    #[schemars(length(max = 71), regex(pattern = "^sha256:[0-9a-f]{64}$"))]
    pub policy_hash: String,
    /// Which of its records are wanted. The others are recorded as denied.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<RecordFilter>,
    /// When bytes are fetched.
    #[serde(default)]
    pub fetch: FetchPolicy,
    /// Where replay stops, which makes the view reproducible. Without it, the view follows the log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bounds: Option<ReplayBounds>,
    /// The most of its log that is copied. Tombstones may go on to three times that.
    #[serde(default = "default_max_records")]
    #[schemars(range(min = 1, max = MAX_RECORDS))]
    pub max_records: u32,
    /// Changing this discards the copy of its log, and so accepts one that was rewound or forked.
    #[serde(default)]
    #[schemars(range(min = 0, max = INT32_MAX))]
    pub reset: u32,
}

/// A Tenant in the same namespace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LocalTenant {
    /// The name of the Tenant.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
}

/// Where a domain is served, and who to be there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PeerSpec {
    /// A gRPC transport of its cluster, as `https://host:port`; `http` only on loopback. The
    /// RouterCluster's `tenantEndpoints` must allow it.
    #[schemars(length(min = 1, max = 300), regex(pattern = "^https?://"))]
    pub url: String,
    /// Its Tenant there, as `namespace/name`. It may be left out if that cluster has only one.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 317))]
    pub tenant: Option<String>,
    /// The certificate authorities of the URL, in PEM. Without it, the system's are trusted.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 65_536))]
    pub ca_bundle: Option<String>,
    /// How to log in there. Without it, requests are anonymous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credential: Option<PeerCredential>,
}

/// A credential that the peer has issued.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct PeerCredential {
    /// The principal whose ticket the secret is. Without it, the secret is a bearer token.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub authid: Option<String>,
    /// Where the secret is.
    pub secret_key_ref: SecretKeyRef,
}

/// A rule on single records. Tombstones always pass.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct RecordFilter {
    /// The kinds that pass.
    #[schemars(length(max = 3))]
    pub kinds: Vec<RecordKind>,
    /// The largest size that passes.
    #[schemars(range(min = 0, max = MAX_ARTIFACT_BYTES))]
    pub max_bytes: u64,
    /// Whether records pass that name a third domain as their source.
    pub relayed: bool,
    /// Keys that do not pass.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(
        length(max = 1024),
        inner(length(max = 71), regex(pattern = "^blake3:[0-9a-f]{64}$"))
    )]
    pub denied_keys: Vec<String>,
}

impl Default for RecordFilter {
    fn default() -> Self {
        let max_bytes = MAX_ARTIFACT_BYTES;
        Self { kinds: every_kind(), max_bytes, relayed: true, denied_keys: Vec::new() }
    }
}

/// When a foreign artifact's bytes are fetched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum FetchPolicy {
    /// When somebody gets it.
    #[default]
    OnDemand,
    /// Also as soon as its record comes, if the cache has room.
    Eager,
    /// Only records are copied.
    Never,
}

/// Inclusive bounds on a log. A record must be within both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ReplayBounds {
    /// The last snapshot.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub snapshot: Option<u32>,
    /// The last logseq.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 0, max = 1u64 << 53))]
    pub log_prefix: Option<u64>,
}

/// What the operator last heard of a foreign domain.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DomainStatus {
    /// The part that every kind has.
    #[serde(flatten)]
    pub summary: Status,
    /// How admission ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admission: Option<AdmissionStatus>,
    /// Its part of the tenant's view.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<ViewStatus>,
}

/// The decision on a foreign domain.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct AdmissionStatus {
    /// The fingerprint of its root key.
    #[serde(rename = "domainID")]
    pub domain_id: String,
    /// `Accepted`, `AcceptedWithLimits`, `Deferred` or `Rejected`.
    pub decision: String,
    /// Rises with each new decision.
    pub epoch: u64,
}

/// What a foreign domain's log comes to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ViewStatus {
    /// The last snapshot that is wholly replayed.
    pub snapshot: u32,
    /// The last logseq that is replayed.
    pub log_prefix: u64,
    /// Entries that the peer had when last heard, and that have yet to be copied.
    pub lag: u64,
    /// Records that pass the filter and that no tombstone shadows.
    pub records: u64,
    /// Those that the filter denies.
    pub denied: u64,
    /// The same for the same log, bounds and filter, on any cluster.
    pub digest: String,
}
