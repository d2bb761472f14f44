//! One realm behind its lock, and the waking of its sessions.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_crds::snapshot;
use crosstie_router::{Now, Realm, RealmConfig, SessionKey};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::{FlushList, RoutingThreads, Token};
use crate::budget::Share;
use crate::tenants::{Pools, Quotas};
use crate::{clock, lock};

/// How often a realm frees the buffers that it has not used.
const TRIM_EVERY: Duration = Duration::from_secs(5);

/// The pause between two looks at a realm that a request is waiting for.
const RETRY_AFTER: Duration = Duration::from_millis(2);

/// How the realm reaches a session that lives in a Tokio task.
pub(crate) struct LocalPort {
    pub(crate) key: SessionKey,
    pub(crate) woken: Arc<Notify>,
    /// Closes the client's connection, since a task that cannot write is not polled either.
    pub(crate) cut_off: Option<CancellationToken>,
}

/// All that a realm's lock guards.
pub struct RealmState {
    /// The router's own state.
    pub realm: Realm,
    pools: Pools,
    account: Account,
    /// The sessions that live in Tokio tasks, by the number in their token.
    pub(crate) locals: HashMap<u32, LocalPort>,
    pub(crate) last_local: u32,
    /// The deadline that the realm's timer is set for.
    timer_deadline: u64,
}

impl RealmState {
    /// Whether the next message must wait, for a fan-out to finish or for the queues to shrink.
    #[inline]
    pub fn must_wait(&self) -> bool {
        self.realm.has_backlog() || self.account.has_full_queues(&self.realm)
    }
}

/// Ends the process if it is dropped, which only a panic does. The realm would otherwise go on half
/// changed, when the panic was in a Tokio task.
struct AbortOnUnwind;

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        std::process::abort();
    }
}

/// One realm, for any thread.
pub struct SharedRealm {
    state: Mutex<RealmState>,
    threads: Arc<dyn RoutingThreads>,
    timer_changed: Notify,
    has_authorizers: AtomicBool,
    has_backlog: AtomicBool,
    share: Arc<Share>,
}

impl SharedRealm {
    /// A realm with no roles yet. Its timer must be started with [`keep_time`](Self::keep_time).
    pub(super) fn new(
        name: &str,
        quotas: Arc<Quotas>,
        share: Arc<Share>,
        threads: Arc<dyn RoutingThreads>,
    ) -> Arc<Self> {
        let state = RealmState {
            realm: Realm::new(RealmConfig::new(name), clock::seed(), clock::now()),
            pools: Pools::new(quotas),
            account: Account::new(&share),
            locals: HashMap::new(),
            last_local: 0,
            timer_deadline: u64::MAX,
        };
        Arc::new(Self {
            state: state.into(),
            threads,
            timer_changed: Notify::new(),
            has_authorizers: AtomicBool::new(false),
            has_backlog: AtomicBool::new(false),
            share,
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
        let guard = AbortOnUnwind;
        let held = &mut *state;
        held.account.allow(&mut held.realm);
        held.realm.advance(now);
        let is_limited = held.pools.are_limited();
        if is_limited {
            held.pools.allow(&mut held.realm);
        }
        let outcome = work(held);
        if is_limited {
            held.pools.count(&held.realm);
        }
        held.account.count(&held.realm);
        self.has_backlog.store(held.realm.has_backlog(), Ordering::Relaxed);
        while let Some((peer, why)) = held.realm.next_lost_link() {
            log_lost_link(&held.realm, &peer, why);
        }
        std::mem::forget(guard);
        let mut sleepers = 0;
        while let Some(token) = state.realm.next_ready() {
            match (Token::from(token), &mut flush_list) {
                (Token::Shard { shard, slot }, Some(own)) if own.shard == shard => {
                    own.slots.push(slot)
                }
                (Token::Shard { shard, slot }, _) => sleepers |= self.threads.post(shard, slot),
                (Token::Local(id), _) => {
                    if let Some(local) = state.locals.get(&id) {
                        local.woken.notify_one();
                        if state.realm.is_cut_off(local.key) {
                            local.cut_off.iter().for_each(CancellationToken::cancel);
                        }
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
        let RealmState { realm, account, .. } = &mut *lock(&self.state);
        let guard = AbortOnUnwind;
        let outcome = work(realm);
        account.count(realm);
        std::mem::forget(guard);
        outcome
    }

    /// Its tenant's part of the worker's memory.
    #[inline]
    pub fn share(&self) -> &Arc<Share> {
        &self.share
    }

    /// Whether a fan-out was unfinished when the lock was last let go. Each
    /// [`enter`](Self::enter) does a slice of it.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.has_backlog.load(Ordering::Relaxed)
    }

    /// Waits until the realm can take another message. A task calls this before it sends one.
    pub async fn ready(&self) {
        while self.has_backlog() || self.share.has_full_queues() {
            self.share.note_queues();
            tokio::time::sleep(RETRY_AFTER).await;
        }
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

#[cold]
fn log_lost_link(realm: &Realm, peer: &str, why: Option<crosstie_router::Refusal>) {
    let realm = &*realm.config().name;
    match why {
        Some(cause) => tracing::warn!(realm, peer, %cause, "a link was cut"),
        None => tracing::info!(realm, peer, "a link was closed"),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    use super::*;
    use crate::budget::Budget;

    struct NoThreads;

    impl RoutingThreads for NoThreads {
        fn post(&self, _shard: u32, _slot: u32) -> u64 {
            0
        }

        fn wake(&self, _set: u64) {}
    }

    #[tokio::test]
    async fn a_panic_of_a_task_inside_a_realm_ends_the_process() {
        const SIGABRT: i32 = 6;
        if std::env::var_os("PANIC_IN_REALM").is_some() {
            let share = Budget::new(1 << 30, 100).open_share();
            let realm = SharedRealm::new("realm", Arc::default(), share, Arc::new(NoThreads));
            let _ = tokio::spawn(async move { realm.with(|_| panic!("half changed")) }).await;
            return;
        }
        let mut again = Command::new(std::env::current_exe().unwrap());
        let output = again.arg("a_panic_of_a_task").env("PANIC_IN_REALM", "1").output().unwrap();
        assert_eq!(output.status.signal(), Some(SIGABRT));
    }
}
