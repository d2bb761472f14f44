//! One connection's place in the budget, from its first byte to its last.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crosstie_router::Refusal;

use super::{Eviction, Pool, Share};

/// Input above this size may not take the last quarter of a share.
const LARGE_INPUT: usize = 256 << 10;
/// A connection's pace is judged over at least this long.
const PACE_MS: u64 = 1000;
/// While others wait, a connection must move bytes at a pace that would free its room in this time.
const FINISH_WITHIN_MS: u64 = 30_000;
/// While others wait, a connection has this long for each step of its login, and so long in all.
const STRANGER_GRACE_MS: u64 = 2000;
const LONGEST_GRACE_MS: u64 = 10_000;

/// Why a connection cannot have more room for input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoRoom {
    /// It may try again. Those who hold room and do not use it have been told to make way.
    ForNow,
    /// No message above this size fits into the worker.
    Above(usize),
}

/// What a connection is charged: its descriptor, a fixed cost, and the input that it holds.
pub struct Seat {
    share: Arc<Share>,
    fixed_bytes: u32,
    /// What it counts for among the connections.
    places: u8,
    /// How many of its logins the worker is judging.
    judged: u16,
    input_bytes: usize,
    /// Whether its input is the one that is held beyond the pool.
    has_overdraft: bool,
    /// Whether it has had to wait for room since its pace was last judged.
    has_waited: bool,
    opened_ms: u64,
    /// When the worker last left the next step of its login to the client.
    grace_from_ms: u64,
    /// The bytes that it has moved since `paced_from_ms`.
    moved: usize,
    paced_from_ms: u64,
}

impl Seat {
    /// A place in a share, whether or not there is room. Whoever accepts connections first waits
    /// for the strangers' share to have some.
    pub fn new(share: &Arc<Share>, now_ms: u64) -> Self {
        share.change(Pool::Connections, 0, 1);
        Self {
            share: share.clone(),
            fixed_bytes: 0,
            places: 1,
            judged: 0,
            input_bytes: 0,
            has_overdraft: false,
            has_waited: false,
            opened_ms: now_ms,
            grace_from_ms: now_ms,
            moved: 0,
            paced_from_ms: now_ms,
        }
    }

    /// Whose share it is charged to.
    #[inline]
    pub fn share(&self) -> &Arc<Share> {
        &self.share
    }

    /// Whether its connection has yet to log in.
    #[inline]
    pub fn is_stranger(&self) -> bool {
        self.share.number().is_none()
    }

    /// Has a connection that has not logged in count for more than one, since its protocols have
    /// buffers of their own.
    pub fn widen(&mut self, places: u8) {
        if self.is_stranger() {
            self.share.change(Pool::Connections, self.places.into(), places.into());
            self.places = places;
        }
    }

    /// Says that the worker is judging a login, so that the wait is not the client's fault.
    pub fn begin_judging(&mut self) {
        self.judged = self.judged.saturating_add(1);
    }

    /// Says that it has its verdict.
    pub fn end_judging(&mut self, now_ms: u64) {
        self.judged = self.judged.saturating_sub(1);
        self.grace_from_ms = now_ms;
    }

    /// Moves the connection to the tenant that it has logged in to, unless that has no room for a
    /// connection of this cost.
    pub fn settle(&mut self, share: &Arc<Share>, fixed_bytes: u32) -> Result<(), Refusal> {
        if Arc::ptr_eq(share, &self.share) {
            return Ok(());
        }
        share.check_room(Pool::Connections, 1)?;
        share.check_room(Pool::Held, fixed_bytes as usize)?;
        let input = self.input_bytes;
        self.vacate();
        self.share = share.clone();
        self.fixed_bytes = fixed_bytes;
        self.places = 1;
        share.change(Pool::Connections, 0, 1);
        share.change(Pool::Held, 0, fixed_bytes as usize);
        self.set_input(input);
        Ok(())
    }

    fn vacate(&mut self) {
        self.set_input(0);
        self.share.change(Pool::Connections, self.places.into(), 0);
        self.share.change(Pool::Held, self.fixed_bytes as usize, 0);
    }

    /// The room that it has for input.
    #[inline]
    pub fn input(&self) -> usize {
        self.input_bytes
    }

    /// Takes room for `bytes` of input in all, before they are read.
    pub fn grow_input(&mut self, bytes: usize, now_ms: u64) -> Result<(), NoRoom> {
        if bytes <= self.input_bytes {
            return Ok(());
        }
        let Self { share, .. } = &*self;
        if bytes > share.largest_message() {
            return Err(NoRoom::Above(share.largest_message()));
        }
        let kept = if bytes > LARGE_INPUT { share.most(Pool::Input) / 4 } else { 0 };
        if !self.has_overdraft && bytes - self.input_bytes + kept > share.room(Pool::Input) {
            if self.is_stranger() || share.pools.is_overdrawn.swap(true, Relaxed) {
                share.want(Pool::Input);
                self.has_waited = true;
                return Err(NoRoom::ForNow);
            }
            share.change(Pool::Input, self.input_bytes, 0);
            self.has_overdraft = true;
        }
        if self.input_bytes == 0 {
            self.restart_pace(now_ms);
        }

        self.set_input(bytes);
        Ok(())
    }

    /// Counts input that is held already, or gives room back.
    #[inline]
    pub fn set_input(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.input_bytes, bytes);
        if !self.has_overdraft {
            self.share.change(Pool::Input, before, bytes);
        } else if bytes < before && bytes <= LARGE_INPUT {
            self.share.change(Pool::Input, 0, bytes);
            self.share.pools.is_overdrawn.store(false, Relaxed);
            self.has_overdraft = false;
        }
    }

    /// Notes that the connection has read or written this much.
    #[inline]
    pub fn note_progress(&mut self, bytes: usize) {
        self.moved = self.moved.saturating_add(bytes);
    }

    /// Begins to judge its pace anew, as when the worker itself has held the connection up.
    #[inline]
    pub fn restart_pace(&mut self, now_ms: u64) {
        self.moved = 0;
        self.paced_from_ms = now_ms;
    }

    /// Refuses if the connection must end, because it sits on room that others are waiting for.
    pub fn check_in_the_way(&mut self, now_ms: u64) -> Result<(), Refusal> {
        let is_slow = self.judge_pace(now_ms);
        let Self { share, .. } = &*self;
        let holds_wanted_input = || {
            share.is_wanted(Pool::Input, now_ms)
                && (self.has_overdraft || share.is_greedy(Pool::Input))
        };
        let cause = if is_slow && holds_wanted_input() {
            Eviction::Unfinished
        } else if self.is_seat_wanted(now_ms) && self.has_outstayed(now_ms) {
            Eviction::Stranger
        } else {
            return Ok(());
        };
        Err(share.count_eviction(cause))
    }

    fn has_outstayed(&self, now_ms: u64) -> bool {
        self.judged == 0 && now_ms >= self.grace_from_ms + STRANGER_GRACE_MS
            || now_ms >= self.opened_ms + LONGEST_GRACE_MS
    }

    /// Whether it has not logged in, and other connections are waiting to be accepted.
    pub fn is_seat_wanted(&self, now_ms: u64) -> bool {
        self.is_stranger() && self.share.is_wanted(Pool::Connections, now_ms)
    }

    fn judge_pace(&mut self, now_ms: u64) -> bool {
        let elapsed = now_ms.saturating_sub(self.paced_from_ms);
        if self.input_bytes > 0 && elapsed < PACE_MS {
            return false;
        }
        let needed = self.input_bytes as u64 * elapsed / FINISH_WITHIN_MS;
        // One that waits is held up by the worker. A tenant's will get the overdraft in its turn, but
        // strangers have none, and could wait for each other for good.
        let can_wait = !self.is_stranger() || self.input_bytes < LARGE_INPUT / 64;
        let has_waited = std::mem::take(&mut self.has_waited);
        let is_excused = has_waited && can_wait && !self.has_overdraft || self.judged > 0;
        let is_slow = (self.moved as u64) < needed && !is_excused;
        self.restart_pace(now_ms);
        is_slow
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.vacate();
    }
}
