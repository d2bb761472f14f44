//! A Tenant's part of the snapshot.

use std::collections::BTreeSet;

use super::{Inputs, Name, Reason, Verdict, auth};
use crate::resources::{RouterClusterSpec, Tenant, TenantSpec};
use crate::snapshot;
use crate::spelling::suggest;

/// Hints cost time, and only a resource's first problems are shown.
const MAX_HINTS: usize = 10;

/// What a tenant is compiled among.
pub(super) struct Setting<'a> {
    pub(super) name: &'a Name,
    pub(super) cluster: &'a RouterClusterSpec,
    /// Those of its realms, if it has any yet.
    pub(super) roles: Option<&'a BTreeSet<&'a str>>,
    pub(super) inputs: &'a Inputs,
}

impl Setting<'_> {
    /// A role that is missing may yet come with another realm, so it is no fault of the spec.
    pub(super) fn check_role(&self, field: impl Into<String>, role: &str, verdict: &mut Verdict) {
        let Some(known) = self.roles.filter(|known| !known.contains(role)) else { return };
        let candidates = known.iter().copied().filter(|_| verdict.problems.len() < MAX_HINTS);
        let hint = suggest(role, candidates.take(1024));
        let message = format!("no realm of this tenant has the role `{role}`{hint}");
        verdict.report(Reason::ReferenceNotFound, field, message);
    }
}

pub(super) fn secret_names(tenant: &Tenant) -> Vec<Name> {
    let names = tenant.spec.auth.iter().flat_map(auth::secret_names);
    names.map(|name| Name::of(&tenant.metadata).sibling(name)).collect()
}

pub(super) fn compile(
    spec: &TenantSpec,
    setting: &Setting<'_>,
    verdict: &mut Verdict,
) -> snapshot::Tenant {
    snapshot::Tenant {
        name: setting.name.to_string(),
        auth: auth::compile(spec.auth.as_ref(), setting, verdict),
        artifacts: spec.artifacts.as_ref().map(super::federation::artifacts),
        quotas: spec.quotas.unwrap_or_default(),
        state: spec.state.as_ref().map(|state| super::state::compile(state, setting, verdict)),
        simulation: (spec.simulation.as_ref())
            .and_then(|spec| super::simulation::compile(spec, setting, verdict)),
    }
}
