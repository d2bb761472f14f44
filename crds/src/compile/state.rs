//! A Tenant's shared-memory services, in an order that does not depend on how they were written.

use std::collections::BTreeSet;

use super::tenant::Setting;
use super::{Reason, Verdict};
use crate::resources::{StateService, StateSpec};

pub(super) fn compile(spec: &StateSpec, setting: &Setting<'_>, verdict: &mut Verdict) -> StateSpec {
    let mut state = spec.clone();
    let mut normalise = |field: String, roles: &mut Vec<String>| {
        for (index, role) in roles.iter().enumerate() {
            setting.check_role(format!("spec.state.{field}[{index}]"), role, verdict);
        }
        roles.sort();
        roles.dedup();
    };
    normalise("readers".into(), &mut state.readers);
    normalise("writers".into(), &mut state.writers);
    for (index, service) in state.services.iter_mut().enumerate() {
        for (field, roles) in [("readers", &mut service.readers), ("writers", &mut service.writers)]
        {
            roles
                .iter_mut()
                .for_each(|roles| normalise(format!("services[{index}].{field}"), roles));
        }
    }
    let mut names = BTreeSet::new();
    for (index, StateService { name, .. }) in state.services.iter().enumerate() {
        let rule = match names.insert(name) {
            true => StateService::check_name(name).map_err(String::from),
            false => Err(format!("another service is named `{name}`")),
        };
        verdict.check(format!("spec.state.services[{index}].name"), rule);
    }
    state.services.sort_by(|a, b| a.name.cmp(&b.name));
    let persistent = state.services.iter().filter(|service| service.persistent).count();
    if persistent > state.max_services as usize {
        let message = format!("is less than the {persistent} persistent services");
        verdict.report(Reason::InvalidSpec, "spec.state.maxServices", message);
    }
    state
}
