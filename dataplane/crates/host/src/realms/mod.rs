//! The worker's realms, each behind a lock of its own.

mod account;
mod config;
mod shared;
mod wakeups;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crosstie_crds::snapshot;
use crosstie_router::{RealmConfig, Refusal};
use crosstie_wamp::{Uri, reason};
use tokio_util::task::AbortOnDropHandle;

use config::realm_config;
pub use config::serializer;
pub(crate) use shared::LocalPort;
pub use shared::{RealmState, SharedRealm};
pub use wakeups::{FlushList, RoutingThreads, Token};

use crate::lock;
use crate::sessions::RouterSessionSlot;
use crate::tenants::Tenant;

/// A realm, and the part of the snapshot that it was configured from.
#[derive(Clone)]
pub struct ServedRealm {
    /// The realm itself.
    pub realm: Arc<SharedRealm>,
    /// Its settings.
    pub settings: Arc<snapshot::Realm>,
    /// Its owner.
    pub tenant: Arc<Tenant>,
    pub(crate) router_session: Arc<RouterSessionSlot>,
    pub(crate) runtime: tokio::runtime::Handle,
    queue_bytes: u32,
    _timer: Arc<AbortOnDropHandle<()>>,
}

/// A realm of a snapshot that is about to be applied. It has a configuration if that is new.
pub struct PreparedRealm {
    settings: snapshot::Realm,
    queue_bytes: u32,
    config: Option<RealmConfig>,
}

/// A realm whose settings the router refuses.
pub struct InvalidRealm {
    /// The realm's name.
    pub realm: String,
    /// What is wrong.
    pub cause: String,
}

/// All the realms, by name. Only joining and applying a snapshot come here.
pub struct Realms {
    by_name: Mutex<Arc<BTreeMap<String, ServedRealm>>>,
    threads: Arc<dyn RoutingThreads>,
}

impl Realms {
    pub(crate) fn new(threads: Arc<dyn RoutingThreads>) -> Self {
        Self { by_name: Mutex::default(), threads }
    }

    /// The realms as they are now.
    pub fn all(&self) -> Arc<BTreeMap<String, ServedRealm>> {
        lock(&self.by_name).clone()
    }

    /// The realm that a client asks for.
    pub fn served(&self, name: &str) -> Result<ServedRealm, Refusal> {
        Uri::new(name)?;
        let missing =
            || Refusal::new(reason::NO_SUCH_REALM, "the router has no realm of that name");
        self.all().get(name).cloned().ok_or_else(missing)
    }

    /// Does all of applying a snapshot's realms that can fail, and changes nothing.
    pub fn prepare<'a>(
        &self,
        realms: impl Iterator<Item = &'a snapshot::Realm>,
        limits: &snapshot::ConnectionLimits,
    ) -> Result<Vec<PreparedRealm>, InvalidRealm> {
        let current = self.all();
        let queue_bytes = limits.max_queue_bytes;
        let prepare = |settings: &snapshot::Realm| {
            let same = |served: &ServedRealm| {
                *served.settings == *settings && served.queue_bytes == queue_bytes
            };
            let changed = !current.get(&settings.name).is_some_and(same);
            let config = changed.then(|| realm_config(settings, limits)).transpose();
            let refused = |cause| InvalidRealm { realm: settings.name.clone(), cause };
            let config = config.map_err(|error| refused(error.to_string()))?;
            Ok(PreparedRealm { settings: settings.clone(), queue_bytes, config })
        };
        realms.map(prepare).collect()
    }

    pub(crate) fn commit(
        &self,
        prepared: Vec<PreparedRealm>,
        tenants: &BTreeMap<String, Arc<Tenant>>,
    ) {
        let mut old = BTreeMap::clone(&self.all());
        let mut new = BTreeMap::new();
        let mut removed = Vec::new();
        for PreparedRealm { settings, queue_bytes, config } in prepared {
            let name = settings.name.clone();
            let mut previous = old.remove(&name);
            // A name that passes to another tenant takes none of the old sessions or events along.
            removed.extend(previous.take_if(|served| served.settings.tenant != settings.tenant));
            let Some(tenant) = tenants.get(&settings.tenant) else {
                removed.extend(previous);
                continue;
            };
            let served = match previous {
                Some(unchanged) if config.is_none() => unchanged,
                Some(served) => ServedRealm { settings: settings.into(), queue_bytes, ..served },
                None => self.open(tenant.clone(), settings, queue_bytes),
            };
            served.realm.configure(config, &served.settings);
            new.insert(name, served);
        }
        *lock(&self.by_name) = new.into();
        for served in removed.into_iter().chain(old.into_values()) {
            served.realm.with(|realm| {
                for session in realm.sessions().collect::<Vec<_>>() {
                    realm.dismiss(
                        session,
                        Refusal::new(reason::CLOSE_REALM, "the realm was removed"),
                    );
                }
                let _ = realm.set_peers(&[]);
                // This refuses whoever looked the realm up just before it went.
                realm.configure(RealmConfig::new(&served.settings.name));
            });
        }
    }

    fn open(
        &self,
        tenant: Arc<Tenant>,
        settings: snapshot::Realm,
        queue_bytes: u32,
    ) -> ServedRealm {
        let realm = SharedRealm::new(
            &settings.name,
            tenant.quotas.clone(),
            tenant.share.clone(),
            self.threads.clone(),
        );
        let timer = AbortOnDropHandle::new(tokio::spawn(realm.clone().keep_time()));
        ServedRealm {
            realm,
            settings: settings.into(),
            tenant,
            router_session: Arc::default(),
            runtime: tokio::runtime::Handle::current(),
            queue_bytes,
            _timer: timer.into(),
        }
    }
}
