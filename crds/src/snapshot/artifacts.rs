//! A tenant's own domain, and those that it follows.

use serde::{Deserialize, Serialize};

use super::Secret;
use crate::resources::{ArtifactsSpec, FetchPolicy, RecordFilter, ReplayBounds};

/// A tenant's artifact service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Artifacts {
    /// With every list sorted.
    pub own: ArtifactsSpec,
    /// Sorted by name. No two have one root key.
    pub domains: Vec<FederationDomain>,
}

/// A foreign domain.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FederationDomain {
    /// The resource's name, in the tenant's namespace.
    pub name: String,
    /// Absent while it may not or cannot be reached. What was copied before then stays in the view.
    pub peer: Option<Peer>,
    /// The pinned key.
    pub root_key: String,
    /// The pinned policy.
    pub policy_hash: String,
    /// With its lists sorted.
    pub filter: RecordFilter,
    /// When bytes are fetched.
    pub fetch: FetchPolicy,
    /// Where replay stops.
    pub bounds: ReplayBounds,
    /// The most of its log that is copied. Tombstones may go on to three times that.
    pub max_records: u32,
    /// A change discards the copy of its log.
    pub reset: u32,
}

/// Where a foreign domain is served.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Peer {
    /// As `scheme://host:port`.
    pub url: String,
    /// Its tenant there.
    pub tenant: Option<String>,
    /// The authorities to trust instead of the system's, in PEM.
    pub authorities: Option<String>,
    /// The value of the `authorization` header.
    pub authorization: Option<Secret>,
}
