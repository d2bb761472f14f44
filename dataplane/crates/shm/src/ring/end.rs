//! What both ends of a ring do: hold their place, watch the other, and wait.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::{CAPACITY, DATA, DATA_BELL, HEAD, RECEIVER, ROOM_BELL, SENDER, TAIL};
use crate::directory::Root;
use crate::layout::FIRST_ATTACHMENT;
use crate::memory::futex_in;
use crate::protocol::bell;
use crate::protocol::lane::Lane;
use crate::protocol::sync::wake;
use crate::{Error, Result, Segment};

const DROPPED: u64 = u64::MAX;
/// How often a sleeper asks whether its peer lives.
const PATIENCE: Duration = Duration::from_millis(20);
const MOST_SPINS: u32 = 1024;

/// The state of a ring's other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Peer {
    /// Nobody has taken it yet.
    Absent,
    /// Its process exists, though it may be stopped.
    Alive,
    /// It was dropped, or its process died. Another may take it.
    Gone,
}

#[derive(Debug)]
pub(super) struct End {
    pub(super) segment: Segment,
    pub(super) root: usize,
    capacity: usize,
    side: usize,
    /// How long to look before sleeping. It shrinks while looking does not pay.
    spins: u32,
}

impl End {
    pub(super) fn claim(segment: &Segment, root: Root, side: usize) -> Result<Self> {
        let (root, capacity) = segment.write(|tx| {
            let root = root.locate(tx)?;
            let capacity = tx.index(root + CAPACITY)?;
            tx.slice(root, DATA + capacity)?;
            if capacity < 32 || !capacity.is_power_of_two() {
                return Err(Error::Corrupt("a ring's capacity is wrong"));
            }
            if holder(segment, tx.get(root + side)?) == Peer::Alive {
                return Err(Error::InUse);
            }
            tx.set(root + side, segment.number().into())?;
            Ok((root, capacity))
        })?;
        Ok(Self { segment: segment.clone(), root, capacity, side, spins: MOST_SPINS })
    }

    #[inline]
    pub(super) fn lane(&self) -> Lane<'_> {
        let ring = &self.segment.heap()[self.root..][..DATA + self.capacity];
        Lane { head: &ring[HEAD], tail: &ring[TAIL], data: &ring[DATA..] }
    }

    #[inline]
    pub(super) fn bell(&self, field: usize) -> &AtomicU32 {
        futex_in(&self.segment.heap()[self.root + field])
    }

    #[inline]
    pub(super) fn parked(&self) -> &AtomicU64 {
        &self.segment.heap()[self.root + super::PARKED]
    }

    pub(super) fn peer(&self) -> Peer {
        holder(&self.segment, self.other_holder())
    }

    fn other_holder(&self) -> u64 {
        self.segment.heap()[self.root + SENDER + RECEIVER - self.side].load(Ordering::Acquire)
    }

    /// Blocks until `ready`, which the other side announces on the bell in `field`.
    pub(super) fn wait(
        &mut self,
        field: usize,
        timeout: Duration,
        ready: impl Fn(&Lane<'_>) -> bool,
    ) -> Result<()> {
        let lane = self.lane();
        let spins = if timeout.is_zero() { 0 } else { self.spins };
        if (0..spins).inspect(|_| std::hint::spin_loop()).any(|_| ready(&lane)) {
            self.spins = (self.spins * 2).min(MOST_SPINS);
            return Ok(());
        }
        self.spins = (self.spins / 2).max(16);
        let (lane, start, mut idle) = (self.lane(), Instant::now(), false);
        loop {
            self.segment.check_current()?;
            let left = timeout.saturating_sub(start.elapsed());
            // The peer is looked at first: what it did before it went still counts.
            let suspect = idle || left.is_zero() || self.other_holder() == DROPPED;
            let gone = suspect && self.peer() == Peer::Gone;
            match (ready(&lane), gone, left.is_zero()) {
                (true, ..) => return Ok(()),
                (_, true, _) => return Err(Error::PeerGone),
                (.., true) => return Err(Error::Timeout),
                _ => {}
            }
            let awake = || ready(&lane) || self.other_holder() == DROPPED;
            idle = bell::wait(self.bell(field), left.min(PATIENCE), awake);
        }
    }
}

impl Drop for End {
    fn drop(&mut self) {
        // In a retired segment, the end is about to be taken again in the successor.
        if self.segment.check_current().is_ok() {
            self.segment.heap()[self.root + self.side].store(DROPPED, Ordering::Release);
            // The ring may be removed from now on, so its bells can be woken but not written.
            wake(self.bell(DATA_BELL), 1);
            wake(self.bell(ROOM_BELL), 1);
        }
    }
}

/// What the word that names an end's holder means.
pub(super) fn holder(segment: &Segment, word: u64) -> Peer {
    if word == 0 || word < segment.heap()[FIRST_ATTACHMENT].load(Ordering::Relaxed) {
        return Peer::Absent;
    }
    match u32::try_from(word) {
        Ok(number) if segment.is_alive(number) => Peer::Alive,
        _ => Peer::Gone,
    }
}
