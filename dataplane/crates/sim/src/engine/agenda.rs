//! The events and wake-ups that a server has yet to run.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::envelope::{NO_HEADERS, header_bytes};
use crate::{Address, Headers, Link};

/// What an entry is counted as, besides its bulk.
const ENTRY_BYTES: usize = 80;
/// The slot of a wake-up.
const NO_EVENT: u32 = u32::MAX;

const INLINE_BYTES: usize = 32;

/// An event, as its target gets it.
#[derive(Debug)]
pub struct Event<'t> {
    pub(super) link: &'t Link,
    /// Rises with the order of sending, among the events of one link.
    arrival: u64,
    /// The data, if they fit. Most events then take one cache line and no allocation.
    inline: [u8; INLINE_BYTES],
    length: usize,
    bulk: Option<Box<Bulk>>,
}

#[derive(Debug)]
struct Bulk {
    data: Vec<u8>,
    headers: Headers,
}

impl Bulk {
    fn bytes(&self) -> usize {
        self.data.len() + header_bytes(&self.headers)
    }
}

impl<'t> Event<'t> {
    /// The simproc that sent it.
    pub fn sender(&self) -> &'t Address {
        self.link.sender()
    }

    /// As the serializer wrote it. [`NodeController::unpack`](crate::NodeController::unpack) reads it.
    #[inline]
    pub fn data(&self) -> &[u8] {
        self.bulk.as_ref().map_or_else(|| &self.inline[..self.length], |bulk| &bulk.data)
    }

    /// Empty unless the sender gave some.
    #[inline]
    pub fn headers(&self) -> &Headers {
        self.bulk.as_ref().map_or(&NO_HEADERS, |bulk| &bulk.headers)
    }
}

#[derive(Default)]
pub(super) struct Agenda<'t> {
    /// The epoch's bits, the target's rank and the event's slot. Epochs are never negative, so
    /// their bits sort as they do.
    entries: BinaryHeap<Reverse<u128>>,
    slots: Vec<Event<'t>>,
    free: Vec<u32>,
    arrivals: u64,
    pub(super) bytes: usize,
}

impl<'t> Agenda<'t> {
    /// The next epoch and rank.
    #[inline]
    pub(super) fn next(&self) -> Option<(f64, u32)> {
        let &Reverse(entry) = self.entries.peek()?;
        Some((f64::from_bits((entry >> 64) as u64), (entry >> 32) as u32))
    }

    #[inline]
    pub(super) fn add_event(&mut self, link: &'t Link, epoch: f64, data: &[u8], headers: &Headers) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(Event { link, arrival: 0, inline: [0; _], length: 0, bulk: None });
            self.slots.len() as u32 - 1
        });
        self.arrivals += 1;
        // Written in place: moving an event that was just made would wait for its stores.
        let event = &mut self.slots[slot as usize];
        (event.link, event.arrival, event.length) = (link, self.arrivals, data.len());
        if data.len() <= INLINE_BYTES && headers.is_empty() {
            event.inline[..data.len()].copy_from_slice(data);
        } else {
            let bulk = Bulk { data: data.into(), headers: headers.clone() };
            self.bytes += event.bulk.insert(Box::new(bulk)).bytes();
        }
        self.add(epoch, link.to, slot);
    }

    #[inline]
    pub(super) fn add_wake_up(&mut self, epoch: f64, rank: u32) {
        self.add(epoch, rank, NO_EVENT);
    }

    /// Removes all that has the next epoch and rank, adding the events to `events` in their
    /// order. Returns whether there was a wake-up.
    #[inline]
    pub(super) fn take(&mut self, events: &mut Vec<Event<'t>>) -> bool {
        let mut is_woken = false;
        while let Some(Reverse(entry)) = self.entries.pop() {
            self.bytes -= ENTRY_BYTES;
            match self.slots.get_mut(entry as u32 as usize) {
                Some(event) => {
                    self.bytes -= event.bulk.as_ref().map_or(0, |bulk| bulk.bytes());
                    self.free.push(entry as u32);
                    events.push(Event { bulk: event.bulk.take(), ..*event });
                }
                None => is_woken = true,
            }
            if self.entries.peek().is_none_or(|next| next.0 >> 32 != entry >> 32) {
                break;
            }
        }
        if events.len() > 1 {
            events.sort_unstable_by_key(|event| (event.link.precedence, event.arrival));
        }
        is_woken
    }

    #[inline]
    fn add(&mut self, epoch: f64, rank: u32, slot: u32) {
        self.bytes += ENTRY_BYTES;
        let entry = u128::from(bits(epoch)) << 64 | u128::from(rank) << 32 | u128::from(slot);
        self.entries.push(Reverse(entry));
    }
}

/// A key that sorts as the epoch does. Adding zero turns a negative zero into a positive one.
#[inline]
pub(super) fn bits(epoch: f64) -> u64 {
    (epoch + 0.0).to_bits()
}
