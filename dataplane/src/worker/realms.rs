//! The worker's realms, each behind a lock of its own, and how their sessions are woken.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_crds::snapshot;
use crosstie_router::{Now, Realm, RealmConfig, Refusal};
use crosstie_wamp::{Uri, reason};
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use super::own_session::OwnSession;
use super::realm_config::realm_config;
use super::shard::{Agenda, Shards, Token};
use super::tenants::{Pools, Tenant};
use super::{ApplyError, clock, lock};

/// How often a realm frees the buffers that it has not used.
const TRIM_EVERY: Duration = Duration::from_secs(5);

pub(super) struct State {
    pub(super) realm: Realm,
    pools: Pools,
    /// The sessions that live in Tokio tasks, by the number in their token.
    pub(super) locals: HashMap<u32, Arc<Notify>>,
    pub(super) last_local: u32,
    /// The deadline that the realm's timer is set for.
    armed: u64,
}

/// One realm, for any thread.
pub(crate) struct SharedRealm {
    state: Mutex<State>,
    shards: Arc<Shards>,
    rearm: Notify,
    has_authorizers: AtomicBool,
}

impl SharedRealm {
    /// Works on the realm, then wakes every session that has new output. A routing thread passes
    /// its own `agenda`, and so needs no waking.
    #[inline]
    pub(super) fn enter<T>(
        &self,
        now: Now,
        mut agenda: Option<&mut Agenda>,
        work: impl FnOnce(&mut State) -> T,
    ) -> T {
        let mut state = lock(&self.state);
        state.realm.advance(now);
        let held = &mut *state;
        let is_limited = held.pools.are_limited();
        if is_limited {
            held.pools.allow(&mut held.realm);
        }
        let outcome = work(held);
        if is_limited {
            held.pools.count(&held.realm);
        }
        let mut sleepers = 0;
        while let Some(token) = state.realm.next_ready() {
            match (Token::from(token), &mut agenda) {
                (Token::Shard { shard, slot }, Some(own)) if own.shard == shard => {
                    own.flush.push(slot)
                }
                (Token::Shard { shard, slot }, _) => sleepers |= self.shards.post(shard, slot),
                (Token::Local(id), _) => {
                    state.locals.get(&id).into_iter().for_each(|local| local.notify_one())
                }
            }
        }
        let sooner = state.realm.next_deadline().filter(|deadline| *deadline < state.armed);
        state.armed = sooner.unwrap_or(state.armed);
        drop(state);
        self.shards.wake(sleepers);
        if sooner.is_some() {
            self.rearm.notify_one();
        }
        outcome
    }

    /// [`enter`](Self::enter), from outside the routing threads.
    pub(super) fn with<T>(&self, work: impl FnOnce(&mut Realm) -> T) -> T {
        self.enter(clock::now(), None, |state| work(&mut state.realm))
    }

    /// For work that cannot give any session new output.
    #[inline]
    pub(super) fn peek<T>(&self, work: impl FnOnce(&mut Realm) -> T) -> T {
        work(&mut lock(&self.state).realm)
    }

    #[inline]
    pub(super) fn has_authorizers(&self) -> bool {
        self.has_authorizers.load(Ordering::Relaxed)
    }

    /// Follows a snapshot, whose quotas may have changed even if the realm has not.
    fn configure(&self, config: Option<RealmConfig>, settings: &snapshot::Realm) {
        let has_authorizers = settings.roles.iter().any(|role| role.authorizer.is_some());
        self.has_authorizers.store(has_authorizers, Ordering::Relaxed);
        self.enter(clock::now(), None, |State { realm, pools, .. }| {
            config.into_iter().for_each(|config| realm.configure(config));
            pools.configure(&settings.limits, realm);
        });
    }

    /// Times calls out, and gives idle buffers back.
    async fn keep_time(self: Arc<Self>) {
        let mut trim = tokio::time::interval(TRIM_EVERY);
        loop {
            let armed = lock(&self.state).armed;
            tokio::select! {
                () = self.rearm.notified() => {}
                _ = trim.tick() => self.with(Realm::tidy),
                () = tokio::time::sleep_until(clock::instant(armed)) => {
                    self.enter(clock::now(), None, |state| state.armed = u64::MAX);
                }
            }
        }
    }
}

/// A realm, and the part of the snapshot that it was configured from.
#[derive(Clone)]
pub(crate) struct Served {
    pub(crate) realm: Arc<SharedRealm>,
    pub(crate) settings: Arc<snapshot::Realm>,
    pub(crate) tenant: Arc<Tenant>,
    pub(super) own_session: Arc<Mutex<Option<OwnSession>>>,
    pub(super) runtime: tokio::runtime::Handle,
    queue_bytes: u32,
    _timer: Arc<AbortOnDropHandle<()>>,
}

/// A realm of a snapshot that is about to be applied. It has a configuration if that is new.
pub(super) struct Prepared {
    settings: snapshot::Realm,
    queue_bytes: u32,
    config: Option<RealmConfig>,
}

/// All the realms, by name. Only joining and applying a snapshot come here.
pub(crate) struct Realms {
    by_name: Mutex<Arc<BTreeMap<String, Served>>>,
    shards: Arc<Shards>,
}

impl Realms {
    pub(super) fn new(shards: Arc<Shards>) -> Self {
        Self { by_name: Mutex::default(), shards }
    }

    /// The realms as they are now.
    pub(crate) fn all(&self) -> Arc<BTreeMap<String, Served>> {
        lock(&self.by_name).clone()
    }

    /// The realm that a client asks for.
    pub(crate) fn served(&self, name: &str) -> Result<Served, Refusal> {
        Uri::new(name)?;
        let missing =
            || Refusal::new(reason::NO_SUCH_REALM, "the router has no realm of that name");
        self.all().get(name).cloned().ok_or_else(missing)
    }

    pub(super) fn prepare<'a>(
        &self,
        realms: impl Iterator<Item = &'a snapshot::Realm>,
        limits: &snapshot::ConnectionLimits,
    ) -> Result<Vec<Prepared>, ApplyError> {
        let (current, queue_bytes) = (self.all(), limits.max_queue_bytes);
        let prepare = |settings: &snapshot::Realm| {
            let same = |served: &Served| {
                *served.settings == *settings && served.queue_bytes == queue_bytes
            };
            let changed = !current.get(&settings.name).is_some_and(same);
            let config = changed.then(|| realm_config(settings, limits)).transpose();
            let refused = |cause| ApplyError::Realm { realm: settings.name.clone(), cause };
            let config = config.map_err(|error| refused(error.to_string()))?;
            Ok(Prepared { settings: settings.clone(), queue_bytes, config })
        };
        realms.map(prepare).collect()
    }

    pub(super) fn commit(&self, prepared: Vec<Prepared>, tenants: &BTreeMap<String, Arc<Tenant>>) {
        let mut old = BTreeMap::clone(&self.all());
        let mut new = BTreeMap::new();
        let mut removed = Vec::new();
        for Prepared { settings, queue_bytes, config } in prepared {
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
                Some(served) => Served { settings: settings.into(), queue_bytes, ..served },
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

    fn open(&self, tenant: Arc<Tenant>, settings: snapshot::Realm, queue_bytes: u32) -> Served {
        let realm = Realm::new(RealmConfig::new(&settings.name), clock::seed(), clock::now());
        let state = State {
            realm,
            pools: Pools::new(tenant.quotas.clone()),
            locals: HashMap::new(),
            last_local: 0,
            armed: u64::MAX,
        };
        let realm = Arc::new(SharedRealm {
            state: state.into(),
            shards: self.shards.clone(),
            rearm: Notify::new(),
            has_authorizers: AtomicBool::new(false),
        });
        let timer = AbortOnDropHandle::new(tokio::spawn(realm.clone().keep_time()));
        Served {
            realm,
            settings: settings.into(),
            tenant,
            own_session: Arc::default(),
            runtime: tokio::runtime::Handle::current(),
            queue_bytes,
            _timer: timer.into(),
        }
    }
}
