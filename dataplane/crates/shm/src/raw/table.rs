//! A hash table with linear probing, at most three quarters full. Removal shifts entries back, so
//! there are no tombstones.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{BLOCK, CAPACITY, LENGTH, Visit};
use crate::cell::Cell;
use crate::protocol::words::pack;
use crate::view::Budget;
use crate::{Error, Result, Transaction, View};

/// A slot is the key's hash, or 0 when it is empty, then the key and the value.
pub(crate) const SLOT: usize = 5;
const KEY: usize = 1;
const VALUE: usize = 3;
const SMALLEST: usize = 8;
const NO_GAP: Error = Error::Corrupt("a hash table has no empty slot");

pub(crate) struct Table {
    root: usize,
    seed: u64,
    pub(crate) block: usize,
    pub(crate) capacity: usize,
}

impl Table {
    #[inline]
    pub(crate) fn at(view: &View<'_>, root: usize) -> Result<Self> {
        let (block, capacity) = (view.index(root + BLOCK)?, view.index(root + CAPACITY)?);
        Ok(Self { root, seed: view.get(root)?, block, capacity })
    }

    #[inline]
    pub(crate) fn get(&self, view: &View<'_>, key: &[u8]) -> Result<Option<Cell>> {
        match self.probe(view, key)? {
            (_, Ok(index)) => view.cell(self.slot(index) + VALUE).map(Some),
            (_, Err(_)) => Ok(None),
        }
    }

    /// True if the key is new. An old value is freed.
    pub(crate) fn insert(
        &mut self,
        tx: &mut Transaction<'_>,
        key: &[u8],
        value: Cell,
    ) -> Result<bool> {
        let (hash, mut index) = match self.probe(tx, key)? {
            (_, Ok(index)) => {
                return tx.replace_cell(self.slot(index) + VALUE, value).map(|()| false);
            }
            (hash, Err(index)) => (hash, index),
        };
        let length = tx.index(self.root + LENGTH)? + 1;
        if length * 4 > self.capacity * 3 {
            self.grow(tx)?;
            index = gap(tx.slice(self.block, self.capacity * SLOT)?, hash, &mut tx.budget())?;
        }
        let key = tx.store(key)?;
        tx.set(self.slot(index), hash)?;
        tx.set_cell(self.slot(index) + KEY, key)?;
        tx.set_cell(self.slot(index) + VALUE, value)?;
        tx.set_index(self.root + LENGTH, length)?;
        Ok(true)
    }

    /// Returns the value, which the caller must free.
    pub(crate) fn remove(&mut self, tx: &mut Transaction<'_>, key: &[u8]) -> Result<Option<Cell>> {
        self.probe(tx, key)?.1.ok().map(|index| self.vacate(tx, index)).transpose()
    }

    /// Removes the first entry from `cursor` on, and returns its value to be freed.
    pub(crate) fn pop(
        &mut self,
        tx: &mut Transaction<'_>,
        cursor: &mut usize,
    ) -> Result<Option<Cell>> {
        for _ in 0..self.capacity {
            *cursor &= self.capacity - 1;
            if tx.get(self.slot(*cursor))? != 0 {
                return self.vacate(tx, *cursor).map(Some);
            }
            *cursor += 1;
        }
        Ok(None)
    }

    pub(crate) fn each(&self, view: &View<'_>, mut visit: impl Visit) -> Result<()> {
        let mut budget = view.budget();
        for slot in view.slice(self.block, self.capacity * SLOT)?.chunks_exact(SLOT) {
            if slot[0].load(Ordering::Relaxed) != 0 {
                let (key, value) = (Cell::load(&slot[KEY..]), Cell::load(&slot[VALUE..]));
                budget.spend(key.weight() + value.weight())?;
                if !visit(key, value)? {
                    break;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn slot(&self, index: usize) -> usize {
        self.block + index * SLOT
    }

    /// The key's hash, and its slot or else the empty one where it belongs.
    #[inline]
    fn probe(&self, view: &View<'_>, key: &[u8]) -> Result<(u64, Result<usize, usize>)> {
        let inline = Cell::inline(key);
        let hash = hash(self.seed, key, inline);
        for step in 0..self.capacity {
            let index = (hash as usize).wrapping_add(step) & (self.capacity - 1);
            let slot = view.slice(self.slot(index), SLOT)?;
            let found = match slot[0].load(Ordering::Relaxed) {
                0 => return Ok((hash, Err(index))),
                other if other != hash => false,
                _ if inline.is_some() => inline == Some(Cell::load(&slot[KEY..])),
                _ => view.compare(Cell::load(&slot[KEY..]), key)?.is_eq(),
            };
            if found {
                return Ok((hash, Ok(index)));
            }
        }
        if self.capacity == 0 { Ok((hash, Err(0))) } else { Err(NO_GAP) }
    }

    fn vacate(&mut self, tx: &mut Transaction<'_>, mut hole: usize) -> Result<Cell> {
        let value = tx.cell(self.slot(hole) + VALUE)?;
        tx.discard(tx.cell(self.slot(hole) + KEY)?);
        let (mask, start) = (self.capacity - 1, hole);
        for index in (1..self.capacity).map(|step| (start + step) & mask) {
            let hash = tx.get(self.slot(index))?;
            if hash == 0 {
                break;
            }
            if index.wrapping_sub(hash as usize) & mask >= index.wrapping_sub(hole) & mask {
                for word in 0..SLOT {
                    tx.set(self.slot(hole) + word, tx.get(self.slot(index) + word)?)?;
                }
                hole = index;
            }
        }
        tx.set(self.slot(hole), 0)?;
        let length = tx.index(self.root + LENGTH)?.saturating_sub(1);
        tx.set_index(self.root + LENGTH, length)?;
        if length == 0 {
            self.move_to(tx, 0, 0)?;
        }
        Ok(value)
    }

    #[cold]
    fn grow(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        let old = tx.slice(self.block, self.capacity * SLOT)?;
        let capacity = (self.capacity * 2).max(SMALLEST).next_power_of_two();
        let (block, new) = tx.allocate_zeroed(capacity * SLOT)?;
        let mut budget = tx.budget();
        for slot in old.chunks_exact(SLOT) {
            let hash = slot[0].load(Ordering::Relaxed);
            if hash != 0 {
                for (to, from) in new[gap(new, hash, &mut budget)? * SLOT..].iter().zip(slot) {
                    to.store(from.load(Ordering::Relaxed), Ordering::Relaxed);
                }
            }
        }
        self.move_to(tx, block, capacity)
    }

    fn move_to(&mut self, tx: &mut Transaction<'_>, block: usize, capacity: usize) -> Result<()> {
        tx.free(self.block);
        (self.block, self.capacity) = (block, capacity);
        tx.set_index(self.root + BLOCK, block)?;
        tx.set_index(self.root + CAPACITY, capacity)
    }
}

/// The first empty slot for `hash`. The budget stops forged hashes from making growth quadratic.
fn gap(slots: &[AtomicU64], hash: u64, budget: &mut Budget) -> Result<usize> {
    let mask = slots.len() / SLOT - 1;
    let mut index = hash as usize & mask;
    while slots[index * SLOT].load(Ordering::Relaxed) != 0 {
        budget.spend(1)?;
        index = (index + 1) & mask;
    }
    Ok(index)
}

/// Part of the format, so it cannot come from a library that may change it. Never 0.
#[inline]
fn hash(seed: u64, key: &[u8], inline: Option<Cell>) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    let salt = seed.rotate_left(32) ^ ODD;
    let mixed = match inline {
        Some(Cell([low, high])) => fold(low ^ seed, high ^ salt),
        None => key.chunks(16).fold(seed ^ key.len() as u64, |state, chunk| {
            let (low, high) = chunk.split_at(chunk.len().min(8));
            fold(pack(low) ^ state, pack(high) ^ salt)
        }),
    };
    fold(mixed, ODD) | 1 << 63
}
