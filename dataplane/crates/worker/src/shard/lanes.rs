//! Sharing a routing thread between tenants by the time that their work takes.
//!
//! Each tenant's clients are one lane, and its links another. All who have not logged in share a
//! lane. The lanes take turns, so a tenant waits for one turn of each other tenant, however many
//! connections that one has and whatever they send.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crosstie_router::Realm;

/// A lane's turn while other tenants use the thread.
const SHORT_TURN: Duration = Duration::from_micros(300);
/// A turn while one tenant has the thread to itself. Longer turns make larger writes.
const LONG_TURN: Duration = Duration::from_millis(4);
/// The thread counts as shared for this long after it has served a second tenant.
const SHARED_FOR_MS: u64 = 2000;
/// One message cannot be cut short, so a turn may overrun. This much of that is paid back.
const MAX_DEBT: Duration = Duration::from_millis(200);

/// Which lane a connection is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LaneId(u32);

impl LaneId {
    #[inline]
    pub(super) fn new(tenant: Option<u32>, is_link: bool) -> Self {
        Self(tenant.map_or(0, |tenant| 2 * (tenant + 1) + u32::from(is_link)))
    }

    fn tenant(self) -> u32 {
        self.0 / 2
    }
}

/// The time that a lane has been given.
#[derive(Clone, Copy)]
pub(super) struct Turn {
    ends: Instant,
    is_short: bool,
}

impl Turn {
    pub(super) fn lasting(length: Duration) -> Self {
        Self { ends: Instant::now() + length, is_short: length <= SHORT_TURN }
    }

    /// The most to give the kernel in one call, which cannot be cut short.
    #[inline]
    pub(super) fn write_bytes(self) -> usize {
        if self.is_short { 128 << 10 } else { usize::MAX }
    }

    #[inline]
    pub(super) fn is_over(self) -> bool {
        Instant::now() >= self.ends
    }

    /// How long ago it ended.
    pub(super) fn overrun(self) -> Duration {
        self.ends.elapsed()
    }
}

/// Reads the clock only when a realm has done enough work for that to be worth while.
pub(super) struct WorkMeter {
    turn: Turn,
    messages: u64,
    look_at: u64,
}

impl WorkMeter {
    /// Work is counted in deliveries.
    const BETWEEN_LOOKS: u64 = 2048;
    const PER_MESSAGE: u64 = 64;

    #[inline]
    pub(super) fn new(realm: &Realm, turn: Turn) -> Self {
        Self { turn, messages: 0, look_at: realm.work_done() + Self::BETWEEN_LOOKS }
    }

    /// Counts one message that has been routed, and returns whether the turn is over.
    #[inline]
    pub(super) fn is_spent(&mut self, realm: &Realm) -> bool {
        self.messages += 1;
        let work = realm.work_done() + self.messages * Self::PER_MESSAGE;
        // Matching is not counted, and one match may take a third of a short turn.
        if work < self.look_at && !(self.turn.is_short && self.messages.is_multiple_of(2)) {
            return false;
        }
        self.look_at = work + Self::BETWEEN_LOOKS;
        self.turn.is_over()
    }
}

/// The slots of one lane's connections that have work.
#[derive(Default)]
pub(super) struct Lane {
    pub(super) reads: VecDeque<u32>,
    pub(super) writes: VecDeque<u32>,
    /// How many of `writes` must be done before the lane reads again.
    pub(super) writes_owed: usize,
    debt: Duration,
    is_active: bool,
}

#[derive(Default)]
pub(super) struct Lanes {
    all: Vec<Lane>,
    active: VecDeque<LaneId>,
    /// The tenant of the latest turn, or zero before the first.
    last_tenant: u32,
    shared_until_ms: u64,
}

impl Lanes {
    #[inline]
    pub(super) fn get(&mut self, id: LaneId) -> &mut Lane {
        let index = id.0 as usize;
        if index >= self.all.len() {
            self.all.resize_with(index + 1, Lane::default);
        }
        &mut self.all[index]
    }

    /// The lane, which will have a turn.
    #[inline]
    pub(super) fn wake(&mut self, id: LaneId) -> &mut Lane {
        if !std::mem::replace(&mut self.get(id).is_active, true) {
            self.active.push_back(id);
        }
        self.get(id)
    }

    /// How many lanes wait for a turn.
    #[inline]
    pub(super) fn waiting(&self) -> usize {
        self.active.len()
    }

    /// The lane whose turn it is, and the length of that turn. A lane that owes time misses its turn
    /// if another is waiting.
    pub(super) fn next_turn(&mut self, now_ms: u64) -> Option<(LaneId, Duration)> {
        let id = self.active.pop_front()?;
        if id.tenant() != 0
            && ![0, id.tenant()].contains(&std::mem::replace(&mut self.last_tenant, id.tenant()))
        {
            self.shared_until_ms = now_ms + SHARED_FOR_MS;
        }
        let is_shared = now_ms < self.shared_until_ms || id.tenant() == 0;
        let length = if is_shared { SHORT_TURN } else { LONG_TURN };
        let has_rivals = !self.active.is_empty();
        let lane = self.get(id);
        let must_pay = has_rivals && lane.debt >= length;
        lane.debt = lane.debt.saturating_sub(length);
        if must_pay {
            self.active.push_back(id);
            return None;
        }
        Some((id, length))
    }

    /// Ends a turn that went `overrun` past its time.
    pub(super) fn end_turn(&mut self, id: LaneId, overrun: Duration) {
        let lane = self.get(id);
        lane.debt = MAX_DEBT.min(lane.debt + overrun);
        lane.is_active = !lane.reads.is_empty() || !lane.writes.is_empty();
        if lane.is_active {
            self.active.push_back(id);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_that_overruns_leaves_the_others_as_much_time_as_it_took() {
        let (greedy, modest) = (LaneId::new(Some(0), false), LaneId::new(Some(1), false));
        let mut lanes = Lanes::default();
        lanes.wake(greedy).reads.push_back(0);
        lanes.wake(modest).reads.push_back(1);
        let (mut greedy_time, mut modest_time) = (Duration::ZERO, Duration::ZERO);
        for _ in 0..10_000 {
            let Some((id, length)) = lanes.next_turn(0) else { continue };
            let overrun = if id == greedy { Duration::from_millis(20) } else { Duration::ZERO };
            *(if id == greedy { &mut greedy_time } else { &mut modest_time }) += length + overrun;
            lanes.end_turn(id, overrun);
        }
        let ratio = greedy_time.as_secs_f64() / modest_time.as_secs_f64();
        assert!((0.9..1.1).contains(&ratio), "{ratio}");
    }
}
