//! What a tenant's settings say about one service.

use std::time::Duration;

use crosstie_crds::resources::{StateService, StateSpec};
use crosstie_host::tenants::{Caller, Tenant};
use crosstie_identity::{Grant, Scope};
use crosstie_router::Refusal;
use crosstie_shm::{Access, MIN_SIZE};
use crosstie_wamp::reason;

use crate::refusals;

pub(crate) struct Rules {
    pub(crate) is_declared: bool,
    pub(crate) persistent: bool,
    pub(crate) bytes: u64,
    pub(crate) linger: Duration,
    pub(crate) max_services: usize,
}

impl Rules {
    pub(crate) fn of(tenant: &Tenant, service: &str) -> Result<Self, Refusal> {
        let settings = tenant.settings();
        let state = settings.state.as_ref().ok_or_else(refusals::switched_off)?;
        let own = declared(state, service);
        let bytes = own.and_then(|own| own.bytes).unwrap_or(state.service_bytes);
        Ok(Self {
            is_declared: own.is_some(),
            persistent: own.is_some_and(|own| own.persistent),
            bytes: bytes.min(tenant.quotas.stored_limit().unwrap_or(u64::MAX)).max(MIN_SIZE)
                & !4095,
            linger: Duration::from_secs(state.linger_seconds.into()),
            max_services: state.max_services as usize,
        })
    }
}

fn declared<'a>(state: &'a StateSpec, service: &str) -> Option<&'a StateService> {
    let index = state.services.binary_search_by(|each| each.name.as_str().cmp(service));
    state.services.get(index.ok()?)
}

/// The most that a role may do with a service.
fn access(tenant: &Tenant, role: &str, service: &str) -> Option<Access> {
    let settings = tenant.settings();
    let state = settings.state.as_ref()?;
    let own = declared(state, service);
    let lists = |own: Option<&Vec<String>>, all: &Vec<String>| {
        own.unwrap_or(all).iter().any(|each| each == role)
    };
    if lists(own.and_then(|own| own.writers.as_ref()), &state.writers) {
        return Some(Access::Write);
    }
    lists(own.and_then(|own| own.readers.as_ref()), &state.readers).then_some(Access::Read)
}

/// Refuses unless both the caller's role and its scopes allow it.
pub(crate) fn authorise(caller: &Caller, service: &str, scope: Scope) -> Result<(), Refusal> {
    caller.require(scope)?;
    let writes = matches!(scope, Scope::ServiceWrite | Scope::VariableWrite);
    match access(caller.tenant(), caller.role(), service) {
        Some(access) if access == Access::Write || !writes => Ok(()),
        _ => {
            let role = caller.role();
            let verb = if writes { "write" } else { "read" };
            let message = format!("the role `{role}` may not {verb} the service `{service}`");
            Err(Refusal::new(reason::NOT_AUTHORIZED, message))
        }
    }
}

/// Whether the settings in force would still give `grant` a descriptor with this access.
pub(crate) fn still_allow(tenant: &Tenant, grant: &Grant, service: &str, given: Access) -> bool {
    let now = access(tenant, &grant.role, service);
    tenant.gate().standing(grant).is_ok() && (now == Some(given) || now == Some(Access::Write))
}
