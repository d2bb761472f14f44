//! The memory that outlives a message: slabs, operation arenas and observations.
//!
//! Each pool has a size that the host chose, and reports [`Exhausted`] rather than abort. Debug
//! builds overwrite what is given back, so that stale data can never pass for live data.

mod arena;
mod observation;
mod slab;
#[cfg(target_os = "none")]
mod small_hash;
mod stored;

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

pub(crate) use arena::{Arena, Arenas};
pub(crate) use observation::{Observation, Observations};
pub(crate) use slab::{Key, Slab};
pub(crate) use stored::Stored;

#[cfg(target_os = "none")]
pub(crate) type Hasher = small_hash::SmallHash;
#[cfg(not(target_os = "none"))]
pub(crate) type Hasher = foldhash::fast::FixedState;
pub(crate) type Map<K, V> = hashbrown::HashMap<K, V, Hasher>;

/// A pool is full, or the allocator has no memory left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no memory left")]
#[non_exhaustive]
pub struct Exhausted;

impl From<alloc::collections::TryReserveError> for Exhausted {
    fn from(_: alloc::collections::TryReserveError) -> Self {
        Self
    }
}

impl From<hashbrown::TryReserveError> for Exhausted {
    fn from(_: hashbrown::TryReserveError) -> Self {
        Self
    }
}

impl From<smallvec::CollectionAllocErr> for Exhausted {
    fn from(_: smallvec::CollectionAllocErr) -> Self {
        Self
    }
}

const POISON: u8 = 0xdd;

/// Empties a buffer that goes back to its pool.
#[inline]
pub(crate) fn recycle(buffer: &mut Vec<u8>) {
    poison(buffer);
    buffer.clear();
}

#[inline]
fn poison(bytes: &mut [u8]) {
    if cfg!(debug_assertions) {
        bytes.fill(POISON);
    }
}

/// Copies text out of a message, into a longer-lived region.
pub(crate) fn keep(text: &str) -> Result<Box<str>, Exhausted> {
    let mut kept = String::new();
    kept.try_reserve_exact(text.len())?;
    kept.push_str(text);
    Ok(kept.into_boxed_str())
}

/// Spare items, reused latest first. Those that go unused between two trims are freed.
#[derive(Debug)]
pub(crate) struct Spares<T> {
    items: Vec<T>,
    /// The fewest there have been since the last trim.
    unused: usize,
}

impl<T> Default for Spares<T> {
    fn default() -> Self {
        Self { items: Vec::new(), unused: 0 }
    }
}

impl<T> Spares<T> {
    #[inline]
    pub(crate) fn take(&mut self) -> Option<T> {
        let item = self.items.pop();
        self.unused = self.unused.min(self.items.len());
        item
    }

    #[inline]
    pub(crate) fn put(&mut self, item: T) {
        if self.items.try_reserve(1).is_ok() {
            self.items.push(item);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    /// Frees the unused items, and those that `oversized` picks.
    pub(crate) fn trim(&mut self, oversized: impl Fn(&T) -> bool) {
        self.items.drain(..self.unused);
        self.items.retain(|item| !oversized(item));
        self.unused = self.items.len();
    }
}

/// A spare buffer above this size is freed at the next trim, even if it is in steady use.
pub(crate) const LARGE_BUFFER: usize = 4 << 20;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn debug_builds_overwrite_what_is_given_back() {
        let mut bytes = *b"secret";
        poison(&mut bytes);
        assert_eq!(bytes == [POISON; 6], cfg!(debug_assertions));
    }

    #[test]
    fn spares_that_go_unused_between_two_trims_are_freed() {
        let mut spares = Spares::default();
        (0..5).for_each(|item| spares.put(item));
        spares.trim(|_| false);
        let used = spares.take().unwrap();
        spares.put(used);
        spares.trim(|_| false);
        assert_eq!(spares.items, [4]);
    }
}
