//! What one tenant takes of each pool. It is all atomics, so that realms still share no lock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crosstie_router::{Refusal, reason};
use tokio::sync::Notify;

use super::Eviction;
use super::pool::{Pool, Pools};
use crate::clock;

/// A wait for room counts for this long, which is more than the time between two tries.
const WANTED_FOR_MS: u64 = 250;
/// A `queuedBytes` below this would stop routing between two writes to healthy peers.
const MIN_QUEUE_CAP: usize = 1 << 20;

/// One tenant's part of the budget, or that of all connections which have not logged in.
pub struct Share {
    pub(super) pools: Arc<Pools>,
    number: Option<u32>,
    used: [AtomicUsize; 4],
    queue_cap: AtomicUsize,
    /// Notified when the queues have taken all their room.
    pub(super) queues_filled: Notify,
    /// Set while the queues are full and only links to other workers are behind.
    pub(super) waits_for_links: AtomicBool,
    /// The requests that wait for room for their input.
    pub(crate) waiting_requests: AtomicUsize,
}

impl Share {
    pub(super) fn new(pools: Arc<Pools>, number: Option<u32>) -> Arc<Self> {
        Arc::new(Self {
            pools,
            number,
            used: Default::default(),
            queue_cap: usize::MAX.into(),
            queues_filled: Notify::new(),
            waits_for_links: AtomicBool::new(false),
            waiting_requests: AtomicUsize::new(0),
        })
    }

    /// A small number that no other tenant has at present. Strangers have none.
    #[inline]
    pub fn number(&self) -> Option<u32> {
        self.number
    }

    /// What it has taken.
    #[inline]
    pub fn used(&self, pool: Pool) -> usize {
        self.used[pool as usize].load(Relaxed)
    }

    /// What it can still take.
    #[inline]
    pub fn room(&self, pool: Pool) -> usize {
        let level = self.pools.level(pool);
        let used = self.used(pool);
        let own = level.reserve.load(Relaxed).saturating_sub(used);
        let room = own + level.common_room.load(Relaxed).max(0) as usize;
        match pool {
            Pool::Queues => room.min(self.queue_cap.load(Relaxed).saturating_sub(used)),
            _ => room,
        }
    }

    /// The most that it could have, if no other tenant went beyond its reserve.
    pub(crate) fn most(&self, pool: Pool) -> usize {
        let level = self.pools.level(pool);
        level.reserve.load(Relaxed) + level.common.load(Relaxed)
    }

    /// The largest message for which it can ever have room.
    #[inline]
    pub fn largest_message(&self) -> usize {
        self.pools.largest_message.load(Relaxed)
    }

    /// Whether its clients must not be routed until its queues have shrunk.
    #[inline]
    pub fn has_full_queues(&self) -> bool {
        self.room(Pool::Queues) == 0
    }

    /// Whether its links must not be read either. Two workers that each wait for the other to
    /// read must both go on reading.
    #[inline]
    pub fn must_pause_links(&self) -> bool {
        self.has_full_queues() && !self.waits_for_links.load(Relaxed)
    }

    pub(crate) fn cap_queues(&self, quota: Option<u64>) {
        let cap = quota.and_then(|bytes| usize::try_from(bytes).ok());
        self.queue_cap.store(cap.map_or(usize::MAX, |cap| cap.max(MIN_QUEUE_CAP)), Relaxed);
    }

    /// Replaces a charge of `from` with one of `to`, whether or not there is room.
    #[inline]
    pub(crate) fn change(&self, pool: Pool, from: usize, to: usize) {
        if from == to {
            return;
        }
        let difference = to.wrapping_sub(from);
        let before = self.used[pool as usize].fetch_add(difference, Relaxed);
        let level = self.pools.level(pool);
        let reserve = level.reserve.load(Relaxed);
        let beyond = |used: usize| used.saturating_sub(reserve) as isize;
        let taken = beyond(before.wrapping_add(difference)) - beyond(before);
        if taken != 0 {
            level.common_room.fetch_sub(taken, Relaxed);
        }
    }

    /// Takes `amount`, unless there is no room for it.
    pub fn take(self: &Arc<Self>, pool: Pool, amount: usize) -> Result<Charge, Refusal> {
        self.check_room(pool, amount)?;
        Ok(self.force(pool, amount))
    }

    /// Counts what is held already, whether or not there is room.
    pub fn force(self: &Arc<Self>, pool: Pool, amount: usize) -> Charge {
        self.change(pool, 0, amount);
        Charge { share: self.clone(), pool, amount }
    }

    pub(super) fn check_room(&self, pool: Pool, amount: usize) -> Result<(), Refusal> {
        let message = match pool {
            _ if amount <= self.room(pool) => return Ok(()),
            Pool::Connections => "the tenant's share of the worker's descriptors is used up",
            _ => "the tenant's share of the worker's memory is used up",
        };
        Err(Refusal::new(reason::LIMIT_EXCEEDED, message))
    }

    /// Has whoever holds room and does not use it make way.
    pub fn want(&self, pool: Pool) {
        self.pools
            .level(pool)
            .wanted_until
            .store(clock::now().monotonic_ms + WANTED_FOR_MS, Relaxed);
    }

    pub(super) fn is_wanted(&self, pool: Pool, now_ms: u64) -> bool {
        now_ms < self.pools.level(pool).wanted_until.load(Relaxed)
    }

    /// Whether it has half of its reserve, or more.
    pub(super) fn is_greedy(&self, pool: Pool) -> bool {
        self.used(pool) >= self.pools.level(pool).reserve.load(Relaxed) / 2
    }

    /// Has the queues looked at, if they are full.
    #[inline]
    pub fn note_queues(&self) {
        if self.has_full_queues() {
            self.queues_filled.notify_one();
        }
    }

    /// Counts a connection that is being ended, and gives the reason to tell it.
    pub fn count_eviction(&self, cause: Eviction) -> Refusal {
        self.pools.evictions[cause as usize].fetch_add(1, Relaxed);
        cause.refusal()
    }
}

/// A part of a share, until it is dropped.
pub struct Charge {
    share: Arc<Share>,
    pool: Pool,
    amount: usize,
}

impl Charge {
    /// What is charged.
    #[inline]
    pub fn amount(&self) -> usize {
        self.amount
    }

    /// Changes what is charged, whether or not there is room.
    #[inline]
    pub fn set(&mut self, amount: usize) {
        self.share.change(self.pool, std::mem::replace(&mut self.amount, amount), amount);
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
