//! The undo journal, which is also the readers' sequence counter.
//!
//! One state word holds the number of finished transactions and the length of the journal. A
//! word's old value is in the journal before the word changes, and one store commits. So a writer
//! can die between any two instructions, and a reader knows whether a write overlapped it.

use super::sync::{AtomicU64, Ordering, fence};

const LENGTH_BITS: u32 = 26;

/// How many entries, of two words each, the journal has in `state`.
#[inline]
pub(crate) fn length(state: u64) -> usize {
    (state & ((1 << LENGTH_BITS) - 1)) as usize
}

/// How many transactions had finished in `state`. It wraps.
#[inline]
pub(crate) fn sequence(state: u64) -> u64 {
    state >> LENGTH_BITS
}

/// The state, before a read. It works on read-only memory.
#[inline]
pub(crate) fn observe(state: &AtomicU64) -> u64 {
    let seen = state.load(Ordering::Relaxed);
    fence(Ordering::Acquire);
    seen
}

/// Whether everything loaded since `observe` returned `seen` belongs to that state.
#[inline]
pub(crate) fn unchanged(state: &AtomicU64, seen: u64) -> bool {
    fence(Ordering::Acquire);
    state.load(Ordering::Relaxed) == seen
}

/// Saves each offset and its old value in the next `entries`. Those words may be changed afterwards.
#[inline(always)]
pub(crate) fn record<const N: usize>(
    state: &AtomicU64,
    now: &mut u64,
    entries: &[AtomicU64],
    old: [(usize, u64); N],
) {
    for (index, (at, value)) in old.into_iter().enumerate() {
        entries[index * 2].store(at as u64, Ordering::Relaxed);
        entries[index * 2 + 1].store(value, Ordering::Relaxed);
    }
    *now += N as u64;
    state.store(*now, Ordering::Release);
    fence(Ordering::Release);
}

/// Empties the journal, which makes the words as they stand the next state.
#[inline]
pub(crate) fn finish(state: &AtomicU64, now: u64) -> u64 {
    let next = (sequence(now) + 1) << LENGTH_BITS;
    state.store(next, Ordering::Release);
    // The next transaction's entries must not be seen under this one's length.
    fence(Ordering::Release);
    next
}

/// Puts the old values back. It can be cut short and run again.
pub(crate) fn undo(words: &[AtomicU64], journal: &[AtomicU64], state: u64) {
    for entry in journal.chunks_exact(2).take(length(state)).rev() {
        if let Some(word) = words.get(entry[0].load(Ordering::Relaxed) as usize) {
            word.store(entry[1].load(Ordering::Relaxed), Ordering::Relaxed);
        }
    }
}
