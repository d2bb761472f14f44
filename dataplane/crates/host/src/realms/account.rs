//! One realm's entries in its tenant's share of the worker's memory.

use std::sync::Arc;

use crosstie_router::Realm;

use crate::budget::{Charge, Pool, Share};

/// Charges are rounded up to this, so that most messages change no counter that threads share.
const STEP: usize = 4 << 10;
/// The most deliveries that are made at once. They take about a quarter of a millisecond.
const MAX_SLICE: usize = 4096;
const MIN_SLICE: usize = 16;
/// The most that one delivery of a large fan-out adds to a queue, since larger payloads are shared.
const DELIVERY_BYTES: usize = 512;

pub(super) struct Account {
    share: Arc<Share>,
    held: Charge,
    queued: Charge,
    /// What the realm's queues may grow to under the present taking of its lock.
    queue_allowance: usize,
}

impl Account {
    pub(super) fn new(share: &Arc<Share>) -> Self {
        Self {
            share: share.clone(),
            held: share.force(Pool::Held, 0),
            queued: share.force(Pool::Queues, 0),
            queue_allowance: 0,
        }
    }

    /// Lets the realm grow by what its tenant has left.
    #[inline]
    pub(super) fn allow(&mut self, realm: &mut Realm) {
        let queue_room = self.share.room(Pool::Queues);
        self.queue_allowance = self.queued.amount() + queue_room;
        let limits = realm.limits_mut();
        // Shadows are taken without room, so the limit must not simply follow what is held.
        let excess = self.share.used(Pool::Held).saturating_sub(self.share.most(Pool::Held));
        limits.held_bytes =
            (self.held.amount() + self.share.room(Pool::Held)).saturating_sub(excess);
        limits.transcoded_bytes = self.share.largest_message() / 2;
        limits.slice = (queue_room / DELIVERY_BYTES).clamp(MIN_SLICE, MAX_SLICE);
    }

    /// Charges what the realm holds now.
    #[inline]
    pub(super) fn count(&mut self, realm: &Realm) {
        let memory = realm.memory();
        self.held.set(memory.held.next_multiple_of(STEP));
        let queued = memory.queued.next_multiple_of(STEP);
        let has_grown = queued > self.queued.amount();
        self.queued.set(queued);
        if has_grown {
            self.share.note_queues();
        }
    }

    #[inline]
    pub(super) fn has_full_queues(&self, realm: &Realm) -> bool {
        realm.memory().queued > self.queue_allowance
    }
}
