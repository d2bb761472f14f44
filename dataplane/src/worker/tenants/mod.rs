//! The worker's tenants: who may log in to each, who has, and what each uses.

mod caller;
mod host;
mod procedures;
mod quotas;
mod vigil;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use crosstie_crds::snapshot;
use crosstie_identity::store::Memory;
use crosstie_identity::{Gate, Grant, Origin, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use tokio_util::task::AbortOnDropHandle;

pub(crate) use caller::Caller;
pub(super) use host::PeerService;
pub(super) use procedures::call;
pub(super) use quotas::Pools;
pub(crate) use quotas::{Claim, Quotas};

use super::{Shared, lock};

/// One tenant, for as long as the snapshots have it.
pub(crate) struct Tenant {
    name: String,
    gate: Mutex<Arc<Gate>>,
    pub(crate) quotas: Arc<Quotas>,
    /// Everybody who is logged in on this worker. It is absent once the tenant has gone.
    leases: Mutex<Option<slab::Slab<Weak<caller::Lease>>>>,
    /// Whether any of them may expire or be revoked.
    has_mortals: std::sync::atomic::AtomicBool,
    /// Places for calls of its token and principal procedures.
    errands: Arc<tokio::sync::Semaphore>,
    /// The memory store, if this is the home worker.
    memory: Arc<Memory>,
}

impl Tenant {
    /// As `namespace/name`.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn gate(&self) -> Arc<Gate> {
        lock(&self.gate).clone()
    }

    pub(crate) fn settings(&self) -> Arc<snapshot::Tenant> {
        self.gate().settings().clone()
    }

    /// Judges a credential that comes with a request. Without one, `anonymous` says who the client is.
    pub(crate) async fn authenticate(
        self: &Arc<Self>,
        credential: &crosstie_identity::Credential,
        visit: &Visit,
        anonymous: impl FnOnce() -> Result<Grant, Refusal>,
    ) -> Result<Caller, Refusal> {
        let grant = self.gate().admit(credential, visit).await?;
        self.admit(grant.map_or_else(anonymous, Ok)?)
    }

    /// A client without credentials, outside any realm.
    pub(crate) fn anonymous(&self) -> Result<Grant, Refusal> {
        let message = "the tenant does not accept anonymous clients";
        let role = self.settings().auth.anonymous_role.clone();
        let role = role.ok_or(Refusal::new(reason::AUTHENTICATION_REQUIRED, message))?;
        let authid = format!("anonymous-{:016x}", super::clock::seed());
        Ok(Grant::new(&authid, &role, "anonymous", Origin::Anonymous))
    }
}

/// All the tenants, by name.
#[derive(Default)]
pub(crate) struct Tenants {
    by_name: Mutex<Arc<BTreeMap<String, Arc<Tenant>>>>,
    vigils: Mutex<BTreeMap<String, AbortOnDropHandle<()>>>,
}

impl Tenants {
    pub(crate) fn all(&self) -> Arc<BTreeMap<String, Arc<Tenant>>> {
        lock(&self.by_name).clone()
    }

    /// By `namespace/name`, by a name that only one has, or by nothing if there is only one.
    pub(crate) fn find(&self, name: &str) -> Result<Arc<Tenant>, Refusal> {
        let all = self.all();
        if let Some(tenant) = all.get(name) {
            return Ok(tenant.clone());
        }
        let fits = |full: &str| {
            name.is_empty() || full.split_once('/').is_some_and(|(_, own)| own == name)
        };
        let mut found = all.values().filter(|tenant| fits(&tenant.name));
        match (found.next(), found.next()) {
            (Some(only), None) => Ok(only.clone()),
            (None, _) => Err(Refusal::new(NO_SUCH_TENANT, "the router has no tenant of that name")),
            _ => {
                Err(Refusal::new(reason::INVALID_ARGUMENT, "name the tenant, as `namespace/name`"))
            }
        }
    }

    /// Puts the settings in force. The sessions that they no longer bear out are ended by calling
    /// what it returns, once the realms have said their own goodbyes.
    pub(super) fn commit(
        &self,
        all: &[snapshot::Tenant],
        shared: &Arc<Shared>,
    ) -> impl FnOnce() + use<> {
        let (mut gone, mut changed) = (BTreeMap::clone(&self.all()), Vec::new());
        let mut vigils = lock(&self.vigils);
        let keep = |settings: &snapshot::Tenant| {
            let tenant = gone.remove(&settings.name).unwrap_or_else(|| {
                let tenant = open(settings, shared);
                let vigil = tokio::spawn(vigil::keep(tenant.clone(), Arc::downgrade(shared)));
                vigils.insert(settings.name.clone(), AbortOnDropHandle::new(vigil));
                tenant
            });
            if *tenant.settings() != *settings {
                let gate = tenant.gate().with(settings.clone().into());
                *lock(&tenant.gate) = gate.into();
                changed.push(tenant.clone());
            }
            tenant.quotas.set(settings.quotas);
            (settings.name.clone(), tenant)
        };
        *lock(&self.by_name) = Arc::new(all.iter().map(keep).collect());
        vigils.retain(|name, _| !gone.contains_key(name));
        move || {
            changed.iter().for_each(|tenant| tenant.review());
            gone.values().for_each(|tenant| tenant.close());
        }
    }
}

pub(crate) const NO_SUCH_TENANT: &str = "crosstie.error.no_such_tenant";

fn open(settings: &snapshot::Tenant, shared: &Arc<Shared>) -> Arc<Tenant> {
    let memory = Arc::new(Memory::default());
    let host = host::Host::new(&settings.name, shared, memory.clone());
    Arc::new(Tenant {
        name: settings.name.clone(),
        gate: Mutex::new(Gate::new(settings.clone().into(), Box::new(host)).into()),
        quotas: Arc::default(),
        errands: tokio::sync::Semaphore::new(procedures::MAX_CALLS).into(),
        has_mortals: false.into(),
        leases: Mutex::new(Some(slab::Slab::new())),
        memory,
    })
}
