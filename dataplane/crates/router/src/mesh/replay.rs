//! The events that a peer has not confirmed, kept to be sent again on its next link.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crate::region::Observation;

#[derive(Debug, Default)]
pub(super) struct Replay {
    /// The number of the oldest event.
    first: u64,
    /// For each event, how many of `inline` are its own, and the rest of it if that is shared.
    events: VecDeque<(usize, Option<Observation>)>,
    inline: VecDeque<u8>,
    shared_bytes: usize,
}

impl Replay {
    pub(super) fn first(&self) -> u64 {
        self.first
    }

    /// Numbers an event, and keeps as many of the newest as fit in `limit` bytes.
    pub(super) fn push(&mut self, inline: &[u8], shared: Option<&Observation>, limit: usize) {
        if self.events.try_reserve(1).and_then(|()| self.inline.try_reserve(inline.len())).is_err()
        {
            self.abandon();
            self.first += 1;
            return;
        }
        self.events.push_back((inline.len(), shared.cloned()));
        self.inline.extend(inline);
        self.shared_bytes += shared.map_or(0, |shared| shared.bytes().len());
        self.shed(limit);
    }

    pub(super) fn bytes(&self) -> usize {
        self.inline.len() + self.shared_bytes
    }

    /// Lets go of the oldest events until the rest fit in `limit` bytes.
    pub(super) fn shed(&mut self, limit: usize) {
        while self.bytes() > limit {
            self.confirm(self.first + 1);
        }
    }

    /// Frees the room that a burst has left behind.
    pub(super) fn trim(&mut self) {
        self.inline.shrink_to(2 * self.inline.len());
        self.events.shrink_to(2 * self.events.len());
    }

    /// Lets go of the events before `sequence`.
    pub(super) fn confirm(&mut self, sequence: u64) {
        let count = sequence.saturating_sub(self.first).min(self.events.len() as u64);
        let mut inline = 0;
        for (length, shared) in self.events.drain(..count as usize) {
            inline += length;
            self.shared_bytes -= shared.map_or(0, |shared| shared.bytes().len());
        }
        self.inline.drain(..inline);
        self.first += count;
    }

    /// Lets go of everything, and returns how many events that was.
    pub(super) fn abandon(&mut self) -> u64 {
        let count = self.events.len() as u64;
        *self = Self { first: self.first + count, ..Self::default() };
        count
    }

    pub(super) fn each(
        &self,
        buffer: &mut Vec<u8>,
        mut visit: impl FnMut(&[u8], Option<&Observation>),
    ) {
        let mut bytes = self.inline.iter().copied();
        for (length, shared) in &self.events {
            buffer.clear();
            buffer.extend(bytes.by_ref().take(*length));
            visit(buffer, shared.as_ref());
        }
    }
}
