//! Framed bytes on their way to one peer.

use alloc::vec::Vec;
use core::ops::Range;

use crate::features::SHARED_HOST;
use crate::memory::ByteCount;
use crate::region::{Exhausted, Observation, recycle};

/// What a shared payload takes in each queue.
pub(super) const SPLICE_BYTES: usize = size_of::<(usize, Observation)>();

/// Framed messages for one peer, in chunks made for a vectored write.
///
/// Small messages lie together in one buffer. A large event's payload is shared with the other
/// subscribers, and stays alive until each of them has consumed or dropped its `Output`.
#[derive(Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    /// Shared payloads, each with the position in `bytes` where it belongs.
    splices: Vec<(usize, Observation)>,
    spliced_bytes: usize,
    /// The events in `bytes` that may be dropped, oldest first.
    droppable: Vec<Range<usize>>,
    written: usize,
    /// The splices that have been written whole, and their bytes. Without these, a long queue would
    /// be walked from its start for every write.
    passed: ByteCount,
    passed_bytes: ByteCount,
}

impl Output {
    /// How many bytes are still to be written.
    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len() + self.spliced_bytes - self.written
    }

    /// Whether everything has been written.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The bytes still to be written, in order. No chunk is empty.
    #[inline]
    pub fn chunks(&self) -> impl Iterator<Item = &[u8]> {
        let last = self.splices.last().map_or(0, |(at, _)| *at);
        let (passed, splices) = self.splices.split_at(self.passed.get());
        let mut from = passed.last().map_or(0, |(at, _)| *at);
        let mut skip = self.written - from - self.passed_bytes.get();
        splices
            .iter()
            .flat_map(move |(at, shared)| {
                [&self.bytes[core::mem::replace(&mut from, *at)..*at], shared.bytes()]
            })
            .chain([&self.bytes[last..]])
            .filter_map(move |chunk| {
                let rest = chunk.get(skip..).filter(|rest| !rest.is_empty());
                skip = skip.saturating_sub(chunk.len());
                rest
            })
    }

    /// Notes that the first `count` bytes have been written.
    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.written += count.min(self.len());
        if self.is_empty() {
            return self.clear();
        }
        while SHARED_HOST
            && let Some((at, shared)) = self.splices.get(self.passed.get())
            && at + self.passed_bytes.get() + shared.bytes().len() <= self.written
        {
            self.passed.add(1);
            self.passed_bytes.add(shared.bytes().len());
        }
    }

    /// Makes sure that [`push`](Self::push) has room for `length` more bytes.
    pub fn try_reserve(&mut self, length: usize) -> Result<(), Exhausted> {
        self.reserve(length).map(drop)
    }

    /// Appends bytes of the transport's own, such as a pong.
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Moves up to `count` bytes from the front to the end of `out`.
    pub fn move_to(&mut self, out: &mut Vec<u8>, count: usize) {
        let count = count.min(self.len());
        let end = out.len() + count;
        for chunk in self.chunks() {
            if out.len() == end {
                break;
            }
            out.extend_from_slice(&chunk[..chunk.len().min(end - out.len())]);
        }
        self.consume(count);
    }

    #[inline]
    pub(crate) fn clear(&mut self) {
        self.passed.take();
        self.passed_bytes.take();
        recycle(&mut self.bytes);
        self.splices.clear();
        self.droppable.clear();
        (self.spliced_bytes, self.written) = (0, 0);
    }

    #[inline]
    pub(crate) fn has_buffer(&self) -> bool {
        self.bytes.capacity() > 0
    }

    /// The bytes of its own messages, without the payloads that it shares.
    #[inline]
    pub fn own_bytes(&self) -> usize {
        self.bytes.len() + self.splices.len() * SPLICE_BYTES
    }

    pub(crate) fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// The buffer, with room for `length` more bytes.
    #[inline]
    pub(super) fn reserve(&mut self, length: usize) -> Result<&mut Vec<u8>, Exhausted> {
        self.bytes.try_reserve(length)?;
        Ok(&mut self.bytes)
    }

    #[inline]
    pub(super) fn push_event(
        &mut self,
        framed: &[u8],
        shared: Option<(usize, &Observation)>,
        droppable: bool,
    ) -> Result<(), Exhausted> {
        let start = self.bytes.len();
        self.bytes.try_reserve(framed.len())?;
        if droppable {
            self.droppable.try_reserve(1)?;
        }
        if let Some((at, observation)) = shared {
            self.splices.try_reserve(1)?;
            self.splices.push((start + at, observation.clone()));
            self.spliced_bytes += observation.bytes().len();
        }
        self.bytes.extend_from_slice(framed);
        if droppable {
            self.droppable.push(start..self.bytes.len());
        }
        Ok(())
    }

    /// Drops the oldest droppable events until at most `target` bytes are left or none remains,
    /// and returns their number. The other messages keep their order.
    pub(crate) fn drop_oldest(&mut self, target: usize) -> usize {
        let (mut count, mut removed, mut splice) = (0, 0, 0);
        // Everything before `settled` has been moved to its new place.
        let mut settled = 0;
        while let Some(event) = self.droppable.get(count).filter(|_| self.len() - removed > target)
        {
            while let Some((at, shared)) = self.splices.get_mut(splice).filter(|s| s.0 <= event.end)
            {
                if *at > event.start {
                    self.spliced_bytes -= shared.bytes().len();
                    *at = usize::MAX;
                } else {
                    *at -= removed;
                }
                splice += 1;
            }
            self.bytes.copy_within(settled..event.start, settled - removed);
            (settled, removed, count) = (event.end, removed + event.len(), count + 1);
        }
        self.bytes.drain(settled - removed..settled);
        self.splices[splice..].iter_mut().for_each(|(at, _)| *at -= removed);
        self.splices.retain(|(at, _)| *at != usize::MAX);
        self.droppable.drain(..count);
        self.droppable
            .iter_mut()
            .for_each(|event| *event = event.start - removed..event.end - removed);
        count
    }
}
