//! Uniform slots with generational keys: a key to a freed slot finds nothing, even after reuse.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

use super::Exhausted;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    index: u32,
    generation: u32,
}

impl Key {
    /// What a set of keys is summed from, by [`toggle`](Self::toggle).
    pub(crate) const ZERO: Self = Self { index: 0, generation: 0 };

    /// Adds `other` to a sum of keys, or takes it out again. A sum of one key is that key.
    pub(crate) fn toggle(&mut self, other: Self) {
        self.index ^= other.index;
        self.generation ^= other.generation;
    }
}

#[derive(Debug)]
struct Slot<T> {
    generation: u32,
    next_free: u32,
    value: Option<T>,
}

#[derive(Debug)]
pub(crate) struct Slab<T> {
    slots: Vec<Slot<T>>,
    first_free: u32,
    len: usize,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { slots: Vec::new(), first_free: 0, len: 0 }
    }
}

impl<T> Slab<T> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn insert(&mut self, value: T) -> Result<Key, Exhausted> {
        let index = self.first_free;
        if index as usize == self.slots.len() {
            let next_free = index.checked_add(1).ok_or(Exhausted)?;
            self.slots.try_reserve(1)?;
            self.slots.push(Slot { generation: 0, next_free, value: None });
        }
        let slot = &mut self.slots[index as usize];
        slot.value = Some(value);
        self.first_free = slot.next_free;
        self.len += 1;
        Ok(Key { index, generation: slot.generation })
    }

    #[inline]
    pub(crate) fn remove(&mut self, key: Key) -> Option<T> {
        let slot = self.slots.get_mut(key.index as usize)?;
        let value = slot.value.take_if(|_| slot.generation == key.generation)?;
        slot.generation = slot.generation.wrapping_add(1);
        slot.next_free = self.first_free;
        self.first_free = key.index;
        self.len -= 1;
        Some(value)
    }

    #[inline]
    pub(crate) fn get(&self, key: Key) -> Option<&T> {
        let slot = self.slots.get(key.index as usize)?;
        slot.value.as_ref().filter(|_| slot.generation == key.generation)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, key: Key) -> Option<&mut T> {
        let slot = self.slots.get_mut(key.index as usize)?;
        slot.value.as_mut().filter(|_| slot.generation == key.generation)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        self.slots.iter().zip(0..).filter_map(|(slot, index)| {
            Some((Key { index, generation: slot.generation }, slot.value.as_ref()?))
        })
    }
}

/// For keys that the router's own bookkeeping keeps alive. A key from a host goes through `get`.
impl<T> Index<Key> for Slab<T> {
    type Output = T;

    #[inline]
    fn index(&self, key: Key) -> &T {
        self.get(key).expect("a key outlived its slot")
    }
}

impl<T> IndexMut<Key> for Slab<T> {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut T {
        self.get_mut(key).expect("a key outlived its slot")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_key_does_not_reach_the_next_tenant_of_its_slot() {
        let mut slab = Slab::default();
        let old = slab.insert("old").unwrap();
        slab.remove(old);
        let new = slab.insert("new").unwrap();
        assert_eq!(old.index, new.index);
        assert_eq!((slab.get(old).copied(), slab.remove(old)), (None, None));
        assert_eq!(slab[new], "new");
    }
}
