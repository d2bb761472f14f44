//! A tenant's part of the snapshot.

use serde::{Deserialize, Serialize};

use super::Auth;
use crate::resources::Quotas;

/// One tenant's identities, quotas and services.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tenant {
    /// As `namespace/name`.
    pub name: String,
    /// Who may log in.
    pub auth: Auth,
    /// Its domain, and those that it follows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub artifacts: Option<super::Artifacts>,
    /// What it may use of each worker.
    pub quotas: Quotas,
    /// Its shared-memory services, sorted by name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<crate::resources::StateSpec>,
    /// Its simulation transport and metastore, if they are switched on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulation: Option<super::Simulation>,
}
