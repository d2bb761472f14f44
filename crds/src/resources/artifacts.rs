//! A Tenant's own domain of artifacts.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The largest artifact that a store takes.
pub(super) const MAX_ARTIFACT_BYTES: u64 = 64 << 30;
/// The longest that a log may be allowed to grow.
pub(super) const MAX_RECORDS: u32 = 10_000_000;

pub(super) fn default_max_records() -> u32 {
    1_000_000
}

pub(super) fn every_kind() -> Vec<RecordKind> {
    vec![RecordKind::Artifact, RecordKind::Per, RecordKind::TgkEdge]
}

/// A store of content-addressed artifacts. The lists name roles, and whoever is on none is refused.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ArtifactsSpec {
    /// Who may list and get everything in the view, internal artifacts included.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub readers: Vec<String>,
    /// Who may read, and put and remove internal artifacts.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub writers: Vec<String>,
    /// Who may write, and publish, retract and seal snapshots.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub publishers: Vec<String>,
    /// Who may publish, and verify, back up and restore. A backup holds the root key.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub administrators: Vec<String>,
    /// As whom other domains may read what is published, and nothing else.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128), inner(length(min = 1, max = 253)))]
    pub partners: Vec<String>,
    /// What may be published. After a change, each partner stops until it pins the new hash.
    #[serde(default)]
    pub policy: ArtifactPolicy,
    /// The length of the internal log and of the published one, past which they take only removals.
    #[serde(default = "default_max_records")]
    #[schemars(range(min = 1, max = MAX_RECORDS))]
    pub max_records: u32,
    /// The most that is kept of what was fetched from other domains.
    #[serde(default = "default_cache_bytes")]
    #[schemars(range(min = 0, max = 1u64 << 53))]
    pub cache_bytes: u64,
}

fn default_cache_bytes() -> u64 {
    256 << 20
}

/// What a domain promises its partners.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct ArtifactPolicy {
    /// The kinds of record that it may publish.
    #[schemars(length(max = 3))]
    pub scope: Vec<RecordKind>,
    /// The largest artifact, published or not.
    #[schemars(range(min = 0, max = MAX_ARTIFACT_BYTES))]
    pub max_artifact_bytes: u64,
    /// Whether it may publish an artifact of another domain as its own, naming that one as the source.
    pub relays: bool,
    /// Anything else that partners agree to by pinning the policy, such as a licence's name.
    #[schemars(length(max = 1024))]
    pub terms: String,
}

impl Default for ArtifactPolicy {
    fn default() -> Self {
        let max_artifact_bytes = MAX_ARTIFACT_BYTES;
        Self { scope: every_kind(), max_artifact_bytes, relays: false, terms: String::new() }
    }
}

/// What a record says its bytes are: any bytes, an execution receipt, or an edge of a provenance graph.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
pub enum RecordKind {
    /// Any bytes.
    Artifact,
    /// An execution receipt.
    #[serde(rename = "PER")]
    Per,
    /// An edge of a provenance graph.
    #[serde(rename = "TGKEdge")]
    TgkEdge,
}
