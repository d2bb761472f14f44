//! A queue of records from one sender to one receiver.
//!
//! A record is a header word and some bytes, and may wrap around. Each side publishes with one
//! store, so its death leaves a record either wholly there or not at all.

use super::sync::{AtomicU64, Ordering};
use super::words;

/// Positions count words since the lane was made. The length of `data` is a power of two.
pub(crate) struct Lane<'a> {
    pub(crate) head: &'a AtomicU64,
    pub(crate) tail: &'a AtomicU64,
    pub(crate) data: &'a [AtomicU64],
}

/// The words that a record of `length` bytes takes.
#[inline]
pub(crate) fn span(length: usize) -> u64 {
    1 + length.div_ceil(8) as u64
}

impl Lane<'_> {
    /// The position of the oldest record.
    #[inline]
    pub(crate) fn head(&self) -> u64 {
        self.head.load(Ordering::Acquire)
    }

    /// The position after the newest record.
    #[inline]
    pub(crate) fn tail(&self) -> u64 {
        self.tail.load(Ordering::Acquire)
    }

    /// Whether `length` bytes can be pushed at `tail`.
    #[inline]
    pub(crate) fn fits(&self, head: u64, tail: u64, length: usize) -> bool {
        tail.wrapping_sub(head).saturating_add(span(length)) <= self.data.len() as u64
    }

    /// Adds a record that fits, and returns the new tail.
    #[inline]
    pub(crate) fn push(&self, tail: u64, header: u64, bytes: &[u8]) -> u64 {
        self.data[self.index(tail)].store(header, Ordering::Relaxed);
        let (first, second) = self.body(tail, bytes.len());
        let (early, late) = bytes.split_at(bytes.len().min(first.len() * 8));
        words::store(first, early);
        words::store(second, late);
        let tail = tail.wrapping_add(span(bytes.len()));
        self.tail.store(tail, Ordering::Release);
        tail
    }

    /// The word at a position.
    #[inline]
    pub(crate) fn word(&self, position: u64) -> u64 {
        self.data[self.index(position)].load(Ordering::Relaxed)
    }

    /// Appends the bytes of the record at `head`, whose span is within the lane's size.
    #[inline]
    pub(crate) fn copy(&self, head: u64, length: usize, out: &mut Vec<u8>) {
        let (first, second) = self.body(head, length);
        words::append(first, length, out);
        if !second.is_empty() {
            words::append(second, length - first.len() * 8, out);
        }
    }

    /// Gives the record at `head` back to the sender, and returns the new head.
    #[inline]
    pub(crate) fn release(&self, head: u64, length: usize) -> u64 {
        let head = head.wrapping_add(span(length));
        self.head.store(head, Ordering::Release);
        head
    }

    #[inline]
    fn index(&self, position: u64) -> usize {
        position as usize & (self.data.len() - 1)
    }

    #[inline]
    fn body(&self, record: u64, length: usize) -> (&[AtomicU64], &[AtomicU64]) {
        let (wrapped, ahead) = self.data.split_at(self.index(record.wrapping_add(1)));
        let count = length.div_ceil(8);
        let first = count.min(ahead.len());
        (&ahead[..first], &wrapped[..count - first])
    }
}
