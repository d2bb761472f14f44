//! The parts into which the budget is cut, and what all tenants together take of each.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicU64, AtomicUsize};

use super::Share;

/// One part of the budget. Each has a room of its own, so that a full one cannot stop the traffic
/// that would empty another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pool {
    /// Bytes that stay until somebody gives them up: connections, sessions, subscriptions,
    /// registrations, calls, testaments, retained events, histories, shadows and replays.
    Held,
    /// Bytes on their way to peers.
    Queues,
    /// Bytes that peers have sent and that have not been routed yet.
    Input,
    /// Descriptors, counted in connections.
    Connections,
}

impl Pool {
    /// Every pool.
    pub const ALL: [Self; 4] = [Self::Held, Self::Queues, Self::Input, Self::Connections];

    /// Its name in metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Held => "held",
            Self::Queues => "queues",
            Self::Input => "input",
            Self::Connections => "connections",
        }
    }

    /// Its part of `memory`. The rest is for the program, one large message and the allocator.
    pub(super) fn part_of(self, memory: usize) -> usize {
        match self {
            Self::Held => memory / 2,
            Self::Queues => memory / 8,
            Self::Input => memory / 32 * 3,
            Self::Connections => 0,
        }
    }
}

/// How full one pool is.
#[derive(Default)]
pub(super) struct Level {
    /// What each tenant can always have.
    pub(super) reserve: AtomicUsize,
    /// What is left for all beyond their reserves. It is negative after a forced charge.
    pub(super) common_room: AtomicIsize,
    /// The size of that common part.
    pub(super) common: AtomicUsize,
    /// Until when somebody is taken to be waiting for room, in monotonic milliseconds.
    pub(super) wanted_until: AtomicU64,
}

pub(super) struct Pools {
    levels: [Level; 4],
    /// The largest message for which room can ever be found.
    pub(super) largest_message: AtomicUsize,
    /// One connection at a time may hold a message for which the input pool has no room.
    pub(super) is_overdrawn: AtomicBool,
    pub(super) evictions: Arc<[AtomicU64; 4]>,
}

impl Pools {
    pub(super) fn new(evictions: Arc<[AtomicU64; 4]>) -> Arc<Self> {
        Arc::new(Self {
            levels: Default::default(),
            largest_message: AtomicUsize::new(0),
            is_overdrawn: AtomicBool::new(false),
            evictions,
        })
    }

    #[inline]
    pub(super) fn level(&self, pool: Pool) -> &Level {
        &self.levels[pool as usize]
    }

    pub(super) fn resize(&self, pool: Pool, size: usize, shares: &[Arc<Share>], is_closed: bool) {
        let level = self.level(pool);
        let reserve = size / 2 / shares.len().max(1);
        let common = if is_closed { 0 } else { size - size / 2 };
        let taken: usize =
            shares.iter().map(|share| share.used(pool).saturating_sub(reserve)).sum();
        level.reserve.store(reserve, Relaxed);
        level.common.store(size - size / 2, Relaxed);
        level.common_room.store(common as isize - taken as isize, Relaxed);
    }
}
