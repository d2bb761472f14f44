//! One realm behind its lock, and the waking of its sessions.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_crds::snapshot;
use crosstie_router::{Now, Realm, RealmConfig};
use tokio::sync::Notify;

use super::{FlushList, RoutingThreads, Token};
use crate::tenants::{Pools, Tenant};
use crate::{clock, lock};

/// How often a realm frees the buffers that it has not used.
const TRIM_EVERY: Duration = Duration::from_secs(5);

/// All that a realm's lock guards.
pub struct RealmState {
    /// The router's own state.
    pub realm: Realm,
    pools: Pools,
    /// The sessions that live in Tokio tasks, by the number in their token.
    pub(crate) locals: HashMap<u32, Arc<Notify>>,
    pub(crate) last_local: u32,
    /// The deadline that the realm's timer is set for.
    timer_deadline: u64,
}

/// One realm, for any thread.
pub struct SharedRealm {
    state: Mutex<RealmState>,
    threads: Arc<dyn RoutingThreads>,
    timer_changed: Notify,
    has_authorizers: AtomicBool,
}

impl SharedRealm {
    /// A realm with no roles yet. Its timer must be started with [`keep_time`](Self::keep_time).
    pub(super) fn new(name: &str, tenant: &Tenant, threads: Arc<dyn RoutingThreads>) -> Arc<Self> {
        let state = RealmState {
            realm: Realm::new(RealmConfig::new(name), clock::seed(), clock::now()),
            pools: Pools::new(tenant.quotas.clone()),
            locals: HashMap::new(),
            last_local: 0,
            timer_deadline: u64::MAX,
        };
        Arc::new(Self {
            state: state.into(),
            threads,
            timer_changed: Notify::new(),
            has_authorizers: AtomicBool::new(false),
        })
    }

    /// Works on the realm, then wakes every session that has new output. A routing thread passes
    /// its own `flush_list`, and so needs no waking.
    #[inline]
    pub fn enter<T>(
        &self,
        now: Now,
        mut flush_list: Option<&mut FlushList>,
        work: impl FnOnce(&mut RealmState) -> T,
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
            match (Token::from(token), &mut flush_list) {
                (Token::Shard { shard, slot }, Some(own)) if own.shard == shard => {
                    own.slots.push(slot)
                }
                (Token::Shard { shard, slot }, _) => sleepers |= self.threads.post(shard, slot),
                (Token::Local(id), _) => {
                    if let Some(local) = state.locals.get(&id) {
                        local.notify_one();
                    }
                }
            }
        }
        let sooner =
            state.realm.next_deadline().filter(|deadline| *deadline < state.timer_deadline);
        state.timer_deadline = sooner.unwrap_or(state.timer_deadline);
        // Waking is a system call, which must not be made under the lock.
        drop(state);
        if sleepers != 0 {
            self.threads.wake(sleepers);
        }
        if sooner.is_some() {
            self.timer_changed.notify_one();
        }
        outcome
    }

    /// [`enter`](Self::enter), from outside the routing threads.
    pub fn with<T>(&self, work: impl FnOnce(&mut Realm) -> T) -> T {
        self.enter(clock::now(), None, |state| work(&mut state.realm))
    }

    /// For work that cannot give any session new output.
    #[inline]
    pub fn peek<T>(&self, work: impl FnOnce(&mut Realm) -> T) -> T {
        work(&mut lock(&self.state).realm)
    }

    #[inline]
    pub(crate) fn has_authorizers(&self) -> bool {
        self.has_authorizers.load(Ordering::Relaxed)
    }

    /// Follows a snapshot, whose quotas may have changed even if the realm has not.
    pub(super) fn configure(&self, config: Option<RealmConfig>, settings: &snapshot::Realm) {
        let has_authorizers = settings.roles.iter().any(|role| role.authorizer.is_some());
        self.has_authorizers.store(has_authorizers, Ordering::Relaxed);
        self.enter(clock::now(), None, |RealmState { realm, pools, .. }| {
            if let Some(config) = config {
                realm.configure(config);
            }
            pools.configure(&settings.limits, realm);
        });
    }

    /// Times calls out, and gives idle buffers back.
    pub(super) async fn keep_time(self: Arc<Self>) {
        let mut trim = tokio::time::interval(TRIM_EVERY);
        loop {
            let timer_deadline = lock(&self.state).timer_deadline;
            tokio::select! {
                () = self.timer_changed.notified() => {}
                _ = trim.tick() => self.with(Realm::tidy),
                () = tokio::time::sleep_until(clock::instant(timer_deadline)) => {
                    self.enter(clock::now(), None, |state| state.timer_deadline = u64::MAX);
                }
            }
        }
    }
}
