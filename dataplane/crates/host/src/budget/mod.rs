//! The worker's one budget of memory and descriptors, and each tenant's share of it.
//!
//! The budget is cut into [`Pool`]s. Half of each pool is split evenly between the tenants, and the
//! other half goes to whoever comes first, so no tenant can take all that another might need.
//! Connections that have not logged in have small pools of their own. `docs/limits.md` has the sums.

mod machine;
mod pool;
mod relief;
mod seat;
mod share;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, Weak};

use crosstie_router::{Refusal, reason};

pub use machine::{memory_limit, resident_bytes};
pub use pool::Pool;
use pool::Pools;
pub(crate) use relief::watch_queues;
pub use seat::{NoRoom, Seat};
pub use share::{Charge, Share};

use crate::lock;

/// Connections that have not logged in may send this much in sum, however large the worker is.
const MAX_STRANGER_INPUT: usize = 32 << 20;
/// A gRPC client's first request may have 4 MiB, and is read before its sender is known.
const MIN_STRANGER_INPUT: usize = 6 << 20;
/// What one place among them stands for. Their places take twice as much as their input.
const STRANGER_BYTES: usize = 4 << 10;
/// A segment has a last sound copy beside it, and two more copies while it is checked and saved.
const SEGMENT_COPIES: usize = 4;

/// Why a connection was ended to make room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Eviction {
    /// It was furthest behind in reading while its tenant's queues were full.
    Unread,
    /// It was slow to finish a message while others waited for the room.
    Unfinished,
    /// It was slow to log in while others waited to.
    Stranger,
    /// It held most while the process was close to its limit.
    Memory,
}

impl Eviction {
    /// Every cause, with the value of its metric's label.
    pub const ALL: [(Self, &str); 4] = [
        (Self::Unread, "unread_output"),
        (Self::Unfinished, "unfinished_input"),
        (Self::Stranger, "no_login"),
        (Self::Memory, "memory_limit"),
    ];

    /// What the client is told.
    pub fn refusal(self) -> Refusal {
        let (reason, message) = match self {
            Self::Unread => (
                reason::SLOW_CONSUMER,
                "the tenant's room for queues is used up, and this session is furthest behind",
            ),
            Self::Unfinished => (
                reason::LIMIT_EXCEEDED,
                "others wait for the memory that this connection's unfinished message holds",
            ),
            Self::Stranger => {
                (reason::LIMIT_EXCEEDED, "too many connections are waiting to log in")
            }
            Self::Memory => (
                reason::LIMIT_EXCEEDED,
                "the worker is close to its memory limit, and this session holds most",
            ),
        };
        Refusal::new(reason, message)
    }
}

/// What the whole worker may hold.
pub struct Budget {
    machine_bytes: usize,
    connections: usize,
    limit: AtomicUsize,
    tenants: Arc<Pools>,
    strangers: Arc<Share>,
    ledger: Mutex<Ledger>,
    is_critical: AtomicBool,
}

#[derive(Default)]
struct Ledger {
    /// A share outlives its tenant for as long as any of the tenant's connections does.
    shares: slab::Slab<Weak<Share>>,
    segment_bytes: usize,
}

impl Budget {
    /// The budget of a worker that has this much memory, and descriptors for this many connections.
    pub fn new(machine_bytes: usize, connections: usize) -> Arc<Self> {
        let evictions = Arc::<[AtomicU64; 4]>::default();
        let budget = Arc::new(Self {
            machine_bytes,
            connections,
            limit: machine_bytes.into(),
            tenants: Pools::new(evictions.clone()),
            strangers: Share::new(Pools::new(evictions), None),
            ledger: Mutex::default(),
            is_critical: AtomicBool::new(false),
        });
        budget.recount();
        budget
    }

    /// The bytes that the worker keeps within.
    #[inline]
    pub fn limit(&self) -> usize {
        self.limit.load(Relaxed)
    }

    pub(crate) fn set_limit(&self, setting: Option<u64>) {
        let setting = setting.and_then(|bytes| usize::try_from(bytes).ok());
        self.limit.store(self.machine_bytes.min(setting.unwrap_or(usize::MAX)), Relaxed);
        self.recount();
    }

    /// The share of all the connections that have not logged in.
    pub fn strangers(&self) -> &Arc<Share> {
        &self.strangers
    }

    pub(crate) fn open_share(&self) -> Arc<Share> {
        let mut ledger = lock(&self.ledger);
        ledger.shares.retain(|_, share| share.strong_count() > 0);
        let entry = ledger.shares.vacant_entry();
        let share = Share::new(self.tenants.clone(), Some(entry.key() as u32));
        entry.insert(Arc::downgrade(&share));
        share
    }

    /// How many connections have been ended for this cause.
    pub fn evictions(&self, cause: Eviction) -> u64 {
        self.tenants.evictions[cause as usize].load(Relaxed)
    }

    /// Says whether the process is close to its limit, whatever has been counted. While it is,
    /// tenants get nothing beyond their reserves.
    pub fn set_critical(&self, is_critical: bool) {
        if self.is_critical.swap(is_critical, Relaxed) != is_critical {
            self.recount();
        }
    }

    /// Changes what one shared-memory segment takes out of the budget. Shrinking always succeeds.
    pub fn resize_segment(&self, from: usize, to: usize) -> Result<(), Refusal> {
        let mut ledger = lock(&self.ledger);
        let all = (ledger.segment_bytes - from).saturating_add(to);
        let room = self.limit() / SEGMENT_COPIES;
        if to > from && all > room {
            let message =
                format!("services may take {room} bytes, a quarter of the worker's memory limit");
            return Err(Refusal::new(reason::LIMIT_EXCEEDED, message));
        }
        let held: usize = ledger.live_shares().map(|share| share.used(Pool::Held)).sum();
        if to > from && held > Pool::Held.part_of(self.left_beside(all)) {
            let message = "sessions and their subscriptions hold the memory that the service needs";
            return Err(Refusal::new(reason::LIMIT_EXCEEDED, message));
        }
        ledger.segment_bytes = all;
        drop(ledger);
        self.recount();
        Ok(())
    }

    fn left_beside(&self, segment_bytes: usize) -> usize {
        let limit = self.limit();
        limit.saturating_sub(2 * segment_bytes).max(limit / 2)
    }

    /// Sizes the pools for the present limit and tenants. A charge that races with this can leave a
    /// pool's sum slightly off until the next call, so the worker calls it every second.
    pub fn recount(&self) {
        let ledger = lock(&self.ledger);
        let shares: Vec<_> = ledger.live_shares().collect();
        let memory = self.left_beside(ledger.segment_bytes);
        let is_critical = self.is_critical.load(Relaxed);
        for pool in Pool::ALL {
            let is_memory = pool != Pool::Connections;
            let size = if is_memory { pool.part_of(memory) } else { self.connections };
            self.tenants.resize(pool, size, &shares, is_memory && is_critical);
        }
        self.tenants.largest_message.store(self.limit() / 4, Relaxed);

        let input = (self.limit() / 32).clamp(MIN_STRANGER_INPUT, MAX_STRANGER_INPUT);
        let seats = (2 * input / STRANGER_BYTES).min(self.connections / 2).max(1);
        let own = std::slice::from_ref(&self.strangers);
        self.strangers.pools.resize(Pool::Input, input, own, false);
        self.strangers.pools.resize(Pool::Connections, seats, own, false);
        self.strangers.pools.largest_message.store(input, Relaxed);
    }
}

impl Ledger {
    fn live_shares(&self) -> impl Iterator<Item = Arc<Share>> {
        self.shares.iter().filter_map(|(_, share)| share.upgrade())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    #[test]
    fn a_tenant_that_takes_all_it_can_leaves_the_others_their_reserves() {
        let budget = Budget::new(256 * MIB, 1000);
        let [greedy, modest] = [budget.open_share(), budget.open_share()];
        budget.recount();
        let taken = greedy.take(Pool::Held, 96 * MIB).unwrap();
        assert!(greedy.take(Pool::Held, 1).is_err());
        assert_eq!(modest.room(Pool::Held), 32 * MIB);
        drop(taken);
        assert_eq!(modest.room(Pool::Held), 96 * MIB);
    }

    #[test]
    fn segments_shrink_the_pools_and_cannot_take_what_sessions_hold() {
        let budget = Budget::new(256 * MIB, 1000);
        let share = budget.open_share();
        budget.resize_segment(0, 32 * MIB).unwrap();
        assert_eq!(share.room(Pool::Held), 96 * MIB);
        let sessions = share.take(Pool::Held, 90 * MIB).unwrap();
        assert!(budget.resize_segment(32 * MIB, 64 * MIB).is_err());
        drop(sessions);
        budget.resize_segment(32 * MIB, 64 * MIB).unwrap();
        assert!(budget.resize_segment(0, 1).is_err());
    }
}
