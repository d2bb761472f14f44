//! The worker's realms, each behind a lock of its own, and how their sessions are woken.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_auth::Principals;
use crosstie_crds::snapshot;
use crosstie_router::{Ending, Now, Output, Realm, RealmConfig, Refusal, SessionKey};
use crosstie_wamp::{Uri, reason};
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use super::realm_config::realm_config;
use super::shard::{Agenda, Shards, Token};
use super::{ApplyError, clock, lock, login};

/// How often a realm frees the buffers that it has not used.
const TRIM_EVERY: Duration = Duration::from_secs(5);

pub(super) struct State {
    pub(super) realm: Realm,
    /// Its tenant's. A login is checked against a copy, with no lock held.
    pub(super) principals: Arc<Principals>,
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
        let outcome = work(&mut state);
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

    pub(super) fn principals(&self) -> Arc<Principals> {
        lock(&self.state).principals.clone()
    }

    fn set_principals(&self, principals: Arc<Principals>) {
        self.enter(clock::now(), None, |state| {
            if !Arc::ptr_eq(&state.principals, &principals) {
                state.realm.dismiss_unless(|authid, role, method| {
                    login::check_standing(&principals, authid, role, method)
                });
                state.principals = principals;
            }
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

/// A session's place in its realm. Dropping it releases the session, on every exit path.
pub(super) struct Membership {
    pub(super) realm: Arc<SharedRealm>,
    pub(super) key: SessionKey,
}

impl Membership {
    #[inline]
    pub(super) fn take_output(&self, output: &mut Output) -> Option<Ending> {
        self.realm.peek(|realm| realm.take_output(self.key, output))
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.realm.with(|realm| realm.release(self.key));
    }
}

/// A realm, and the part of the snapshot that it was configured from.
#[derive(Clone)]
pub(crate) struct Served {
    pub(crate) realm: Arc<SharedRealm>,
    pub(crate) settings: Arc<snapshot::Realm>,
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
    /// Each tenant's principals, with what they were made from.
    tenants: Mutex<HashMap<String, (snapshot::Tenant, Arc<Principals>)>>,
    nobody: Arc<Principals>,
    shards: Arc<Shards>,
}

impl Realms {
    pub(super) fn new(shards: Arc<Shards>) -> Self {
        Self {
            by_name: Mutex::default(),
            tenants: Mutex::default(),
            nobody: Arc::default(),
            shards,
        }
    }

    /// The realms as they are now.
    pub(crate) fn all(&self) -> Arc<BTreeMap<String, Served>> {
        lock(&self.by_name).clone()
    }

    /// The realm that a client asks for.
    pub(crate) fn find(&self, name: &str) -> Result<Arc<SharedRealm>, Refusal> {
        self.served(name).map(|served| served.realm)
    }

    pub(super) fn served(&self, name: &str) -> Result<Served, Refusal> {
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

    pub(super) fn commit(&self, prepared: Vec<Prepared>, tenants: &[snapshot::Tenant]) {
        let mut known = lock(&self.tenants);
        let mut before = std::mem::take(&mut *known);
        known.extend(tenants.iter().map(|tenant| {
            let unchanged = before.remove(&tenant.name).filter(|(old, _)| old == tenant);
            (
                tenant.name.clone(),
                unchanged.unwrap_or_else(|| (tenant.clone(), login::principals(tenant))),
            )
        }));
        let mut old = BTreeMap::clone(&self.all());
        let mut new = BTreeMap::new();
        let mut removed = Vec::new();
        for Prepared { settings, queue_bytes, config } in prepared {
            let name = settings.name.clone();
            let mut previous = old.remove(&name);
            // A name that passes to another tenant takes none of the old sessions or events along.
            removed.extend(previous.take_if(|served| served.settings.tenant != settings.tenant));
            let served = match (previous, config) {
                (Some(unchanged), None) => unchanged,
                (Some(served), Some(config)) => {
                    served.realm.with(|realm| realm.configure(config));
                    Served { settings: settings.into(), queue_bytes, ..served }
                }
                (None, Some(config)) => self.open(config, settings, queue_bytes),
                (None, None) => continue,
            };
            let principals = known
                .get(&served.settings.tenant)
                .map_or(&self.nobody, |(_, principals)| principals);
            served.realm.set_principals(principals.clone());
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

    fn open(&self, config: RealmConfig, settings: snapshot::Realm, queue_bytes: u32) -> Served {
        let realm = Realm::new(config, clock::seed(), clock::now());
        let state = State {
            realm,
            principals: self.nobody.clone(),
            locals: HashMap::new(),
            last_local: 0,
            armed: u64::MAX,
        };
        let realm = Arc::new(SharedRealm {
            state: state.into(),
            shards: self.shards.clone(),
            rearm: Notify::new(),
        });
        let timer = AbortOnDropHandle::new(tokio::spawn(realm.clone().keep_time()));
        Served { realm, settings: settings.into(), queue_bytes, _timer: timer.into() }
    }
}
