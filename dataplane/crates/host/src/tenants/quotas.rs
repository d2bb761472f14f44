//! What a tenant uses of this worker, against what it may. It is all atomics, so that a tenant's
//! realms still share no lock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crosstie_crds::{resources, snapshot};
use crosstie_router::{Realm, Refusal, reason};

use crate::clock;

const NONE: u64 = u64::MAX;
const SECOND_NS: u64 = 1_000_000_000;

/// A use and its limit.
#[derive(Default)]
struct Meter {
    used: AtomicU64,
    limit: AtomicU64,
}

impl Meter {
    fn limit(&self) -> Option<u64> {
        Some(self.limit.load(Relaxed)).filter(|limit| *limit != NONE)
    }
}

/// One tenant's use and limits on this worker.
#[derive(Default)]
pub struct Quotas {
    connections: AtomicU64,
    queued: AtomicU64,
    stored: Meter,
    /// Subscriptions, registrations and calls in flight, counted only while one has a limit.
    pools: [Meter; 3],
    limits_pools: AtomicBool,
    /// The time that each message costs, or zero.
    message_ns: AtomicU64,
    /// When the messages so far are paid for. It may be a second ahead, which is the burst.
    paid_at_ns: AtomicU64,
    messages: AtomicU64,
    refusals: AtomicU64,
}

impl Quotas {
    pub(super) fn set(&self, quotas: resources::Quotas) {
        let wide = |limit: Option<u32>| limit.map_or(NONE, u64::from);
        self.connections.store(wide(quotas.connections), Relaxed);
        self.queued.store(quotas.queued_bytes.unwrap_or(NONE), Relaxed);
        self.stored.limit.store(quotas.stored_bytes.unwrap_or(NONE), Relaxed);
        let pools = [quotas.subscriptions, quotas.registrations, quotas.calls_in_flight];
        self.pools
            .iter()
            .zip(pools)
            .for_each(|(pool, limit)| pool.limit.store(wide(limit), Relaxed));
        self.limits_pools.store(pools != [None; 3], Relaxed);
        let cost = quotas.messages_per_second.map_or(0, |rate| SECOND_NS / u64::from(rate.max(1)));
        if self.message_ns.swap(cost, Relaxed) != cost {
            self.paid_at_ns.store(0, Relaxed);
        }
    }

    fn refuse(&self, message: &'static str) -> Refusal {
        self.count_refusal();
        Refusal::new(reason::LIMIT_EXCEEDED, message)
    }

    pub(super) fn count_refusal(&self) {
        self.refusals.fetch_add(1, Relaxed);
    }

    pub(super) fn check_connections(&self, open: usize) -> Result<(), Refusal> {
        let has_room = (open as u64) < self.connections.load(Relaxed);
        has_room.then_some(()).ok_or_else(|| self.refuse("the tenant has its quota of connections"))
    }

    pub(super) fn queued_limit(&self) -> Option<u64> {
        Some(self.queued.load(Relaxed)).filter(|limit| *limit != NONE)
    }

    /// Whether the tenant's rate of messages is limited.
    #[inline]
    pub fn has_rate(&self) -> bool {
        self.message_ns.load(Relaxed) != 0
    }

    /// How many messages the rate allows at this monotonic time.
    #[inline]
    pub fn allowance(&self, now_ms: u64) -> usize {
        let cost = self.message_ns.load(Relaxed);
        if cost == 0 {
            return usize::MAX;
        }
        let ahead = self.paid_at_ns.load(Relaxed).saturating_sub(now_ms * 1_000_000);
        SECOND_NS.saturating_sub(ahead).div_ceil(cost) as usize
    }

    /// Counts messages that have been taken already.
    #[inline]
    pub fn spend(&self, messages: u64, now_ms: u64) {
        self.messages.fetch_add(messages, Relaxed);
        let cost = self.message_ns.load(Relaxed) * messages;
        if cost != 0 {
            self.paid_at_ns.fetch_max(now_ms * 1_000_000, Relaxed);
            self.paid_at_ns.fetch_add(cost, Relaxed);
        }
    }

    pub(super) fn charge(&self, messages: u32) -> Result<(), Refusal> {
        let now_ms = clock::now().monotonic_ms;
        if self.allowance(now_ms) == 0 {
            return Err(self.refuse("the tenant has its quota of messages for this second"));
        }
        self.spend(messages.into(), now_ms);
        Ok(())
    }

    /// The most that the tenant's services may store.
    pub fn stored_limit(&self) -> Option<u64> {
        self.stored.limit()
    }

    /// Counts stored bytes against the tenant, unless that would pass its quota.
    pub fn claim(self: &Arc<Self>, bytes: u64) -> Result<Claim, Refusal> {
        let mut claim = Claim { quotas: self.clone(), bytes: 0 };
        claim.resize(bytes).map(|()| claim)
    }

    pub(super) fn stored(&self) -> u64 {
        self.stored.used.load(Relaxed)
    }

    /// The messages and requests from its clients so far.
    pub fn messages(&self) -> u64 {
        self.messages.load(Relaxed)
    }

    /// The connections, requests and bytes that its quotas have refused so far.
    pub fn refusals(&self) -> u64 {
        self.refusals.load(Relaxed)
    }
}

/// Stored bytes that count against a tenant until this is dropped.
pub struct Claim {
    quotas: Arc<Quotas>,
    bytes: u64,
}

impl Claim {
    /// Changes the count, unless that would pass the quota. Shrinking always succeeds.
    pub fn resize(&mut self, bytes: u64) -> Result<(), Refusal> {
        let stored = &self.quotas.stored;
        let limit = self.quotas.stored_limit().unwrap_or(NONE);
        let change = |used: u64| {
            (used - self.bytes)
                .checked_add(bytes)
                .filter(|next| bytes <= self.bytes || *next <= limit)
        };
        let changed = stored.used.fetch_update(Relaxed, Relaxed, change);
        changed.map_err(|_| self.quotas.refuse("the tenant has its quota of stored bytes"))?;
        self.bytes = bytes;
        Ok(())
    }

    /// Counts bytes that are there already, whatever the quota.
    pub fn restore(&mut self, bytes: u64) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        self.quotas.stored.used.fetch_add(bytes.wrapping_sub(before), Relaxed);
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.restore(0);
    }
}

/// One realm's share of its tenant's subscriptions, registrations and calls. Two realms that are
/// routed at the same moment may each take the last of them.
pub(crate) struct Pools {
    quotas: Arc<Quotas>,
    /// The realm's own limits.
    sizes: [usize; 3],
    counted: [u64; 3],
}

impl Pools {
    pub(crate) fn new(quotas: Arc<Quotas>) -> Self {
        Self { quotas, sizes: [0; 3], counted: [0; 3] }
    }

    /// Follows a snapshot.
    pub(crate) fn configure(&mut self, limits: &snapshot::RealmLimits, realm: &mut Realm) {
        let sizes = [limits.max_subscriptions, limits.max_registrations, limits.max_pending_calls];
        self.sizes = sizes.map(|size| size as usize);
        self.count(realm);
        self.allow(realm);
    }

    #[inline]
    pub(crate) fn are_limited(&self) -> bool {
        self.quotas.limits_pools.load(Relaxed)
    }

    /// Lets the realm grow by what the tenant has left.
    pub(crate) fn allow(&self, realm: &mut Realm) {
        let limits = realm.limits_mut();
        [limits.subscriptions, limits.registrations, limits.pending_calls] =
            std::array::from_fn(|at| {
                let pool = &self.quotas.pools[at];
                let others = pool.used.load(Relaxed).saturating_sub(self.counted[at]);
                pool.limit().map_or(self.sizes[at], |limit| {
                    self.sizes[at].min(limit.saturating_sub(others) as usize)
                })
            });
    }

    pub(crate) fn count(&mut self, realm: &Realm) {
        let usage = realm.usage();
        let now = [usage.subscriptions, usage.registrations, usage.pending_calls];
        for ((pool, counted), now) in self.quotas.pools.iter().zip(&mut self.counted).zip(now) {
            if *counted != now as u64 {
                pool.used.fetch_add((now as u64).wrapping_sub(*counted), Relaxed);
                *counted = now as u64;
            }
        }
    }
}

impl Drop for Pools {
    fn drop(&mut self) {
        for (pool, counted) in self.quotas.pools.iter().zip(self.counted) {
            pool.used.fetch_sub(counted, Relaxed);
        }
    }
}
