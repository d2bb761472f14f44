//! The worker's tenants: who may log in to each, who has, and what each uses.

mod caller;
mod identity;
mod maintenance;
mod procedures;
mod quotas;
mod usage;

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, Weak};

use crosstie_crds::snapshot;
use crosstie_identity::store::Memory;
use crosstie_identity::{Gate, Grant, Origin, Visit};
use crosstie_metrics::Labels;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use tokio::sync::{Semaphore, watch};
use tokio_util::task::AbortOnDropHandle;

pub use caller::Caller;
pub(crate) use identity::IdentityService;
pub(crate) use quotas::Pools;
pub use quotas::{Claim, Quotas};
pub use usage::QuotaUsage;

use crate::budget::{Budget, Share};
use crate::{Host, clock, lock};

/// One tenant, for as long as the snapshots have it.
pub struct Tenant {
    name: String,
    gate: Mutex<Arc<Gate>>,
    /// What it uses of this worker, and what it may.
    pub quotas: Arc<Quotas>,
    /// Its part of the worker's memory and descriptors.
    pub share: Arc<Share>,
    /// The budget that the share is a part of.
    pub budget: Arc<Budget>,
    /// Everybody who is logged in on this worker. It is absent once the tenant has gone.
    callers: Mutex<Option<slab::Slab<Weak<caller::CallerState>>>>,
    /// Whether any of them may expire or be revoked.
    has_revocable_callers: AtomicBool,
    /// Marked when its settings have changed, and when it is removed.
    changed: watch::Sender<()>,
    /// Bounds the calls of its token and principal procedures.
    procedure_calls: Arc<Semaphore>,
    /// The memory store, if this is the home worker.
    memory: Arc<Memory>,
}

impl Tenant {
    /// Its `namespace/name`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The labels of a metric that has one sample for each tenant.
    pub fn labels(&self) -> Labels {
        vec![("tenant", self.name.clone())]
    }

    /// The logins and tokens, under the settings in force.
    pub fn gate(&self) -> Arc<Gate> {
        lock(&self.gate).clone()
    }

    pub(crate) fn changes(&self) -> watch::Receiver<()> {
        self.changed.subscribe()
    }

    /// The settings in force.
    pub fn settings(&self) -> Arc<snapshot::Tenant> {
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
        let authid = format!("anonymous-{:016x}", clock::seed());
        Ok(Grant::new(&authid, &role, "anonymous", Origin::Anonymous))
    }
}

/// All the tenants, by name.
#[derive(Default)]
pub struct Tenants {
    by_name: Mutex<Arc<BTreeMap<String, Arc<Tenant>>>>,
    maintenance: Mutex<BTreeMap<String, AbortOnDropHandle<()>>>,
}

/// The tenants that a snapshot has changed or removed.
#[must_use]
pub(crate) struct TenantChanges {
    changed: Vec<Arc<Tenant>>,
    removed: Vec<Arc<Tenant>>,
}

impl TenantChanges {
    /// Ends the callers that the new settings do not bear out.
    pub(crate) fn end_callers(self) {
        self.changed.iter().for_each(|tenant| tenant.review());
        self.removed.iter().for_each(|tenant| tenant.close());
    }
}

impl Tenants {
    /// The tenant with this `namespace/name`.
    pub fn get(&self, name: &str) -> Option<Arc<Tenant>> {
        lock(&self.by_name).get(name).cloned()
    }

    /// The tenants as they are now, by `namespace/name`.
    pub fn all(&self) -> Arc<BTreeMap<String, Arc<Tenant>>> {
        lock(&self.by_name).clone()
    }

    /// The tenant that a client asks for: by `namespace/name`, by a name that only one has, or by
    /// nothing if there is only one.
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

    /// Puts the settings in force. Nobody is logged out until the changes are acted on.
    pub(crate) fn commit(&self, all: &[snapshot::Tenant], host: &Arc<Host>) -> TenantChanges {
        let mut gone = BTreeMap::clone(&self.all());
        let mut changed = Vec::new();
        let mut maintenance = lock(&self.maintenance);
        let keep = |settings: &snapshot::Tenant| {
            let tenant = gone.remove(&settings.name).unwrap_or_else(|| {
                let tenant = open(settings, host);
                let task = tokio::spawn(maintenance::run(tenant.clone(), Arc::downgrade(host)));
                maintenance.insert(settings.name.clone(), AbortOnDropHandle::new(task));
                tenant
            });
            if *tenant.settings() != *settings {
                let gate = tenant.gate().with(settings.clone().into());
                *lock(&tenant.gate) = gate.into();
                changed.push(tenant.clone());
            }
            tenant.quotas.set(settings.quotas);
            tenant.share.cap_queues(settings.quotas.queued_bytes);
            (settings.name.clone(), tenant)
        };
        *lock(&self.by_name) = Arc::new(all.iter().map(keep).collect());
        maintenance.retain(|name, _| !gone.contains_key(name));
        TenantChanges { changed, removed: gone.into_values().collect() }
    }
}

pub(crate) const NO_SUCH_TENANT: &str = "crosstie.error.no_such_tenant";

fn open(settings: &snapshot::Tenant, host: &Arc<Host>) -> Arc<Tenant> {
    let memory = Arc::new(Memory::default());
    let gate_host = identity::GateHost::new(&settings.name, host, memory.clone());
    Arc::new(Tenant {
        name: settings.name.clone(),
        gate: Mutex::new(Gate::new(settings.clone().into(), Box::new(gate_host)).into()),
        quotas: Arc::default(),
        share: host.budget.open_share(),
        budget: host.budget.clone(),
        changed: watch::Sender::new(()),
        procedure_calls: Semaphore::new(procedures::MAX_CALLS).into(),
        has_revocable_callers: false.into(),
        callers: Mutex::new(Some(slab::Slab::new())),
        memory,
    })
}
