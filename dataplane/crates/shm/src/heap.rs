//! The allocator: free lists by size, with boundary tags for coalescing, all inside the segment.
//!
//! A block is a tag word and then its contents. A free block holds its list's links, and ends with
//! its size. No two free blocks touch, and none touches the top. Every change is journalled.

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering;

use crate::layout::{BACKED, BIN_COUNT, BINS, BITMAP, HEAP, STEP, TOP};
use crate::{Error, Result, Transaction, View};

const USED: u64 = 1;
const AFTER_FREE: u64 = 2;
const NEXT: usize = 1;
const PREVIOUS: usize = 2;
const MIN_BLOCK: usize = 4;
const BAD_BLOCK: Error = Error::Corrupt("a block's tag is wrong");

/// Returns the offset of at least `words` of contents.
pub(crate) fn allocate(tx: &mut Transaction<'_>, words: usize) -> Result<usize> {
    if words >= tx.words.len() {
        return Err(Error::Full);
    }
    let need = (words + 1).max(MIN_BLOCK);
    let own = tx.index(BINS + bin(need))?;
    if own != 0 && size(tx, own)? >= need {
        return carve(tx, own, need);
    }
    let lists = u128::from(tx.get(BITMAP)?) | u128::from(tx.get(BITMAP + 1)?) << 64;
    let larger = lists & (!1 << bin(need));
    if larger != 0 {
        let block = tx.index(BINS + larger.trailing_zeros() as usize)?;
        return carve(tx, block, need);
    }
    let top = tx.index(TOP)?;
    if top + need > tx.words.len() {
        return search(tx, own, need);
    }
    if top + need > tx.index(BACKED)? {
        grow(tx, top, top + need)?;
    }
    tx.set_all([(TOP, (top + need) as u64), (top, tag(need) | USED)])?;
    Ok(top + 1)
}

/// Frees the block whose contents start at `contents`.
pub(crate) fn release(tx: &mut Transaction<'_>, contents: usize) -> Result<()> {
    let mut start = contents - 1;
    let own = tx.get(start)?;
    if own & USED == 0 || start < HEAP {
        return Err(BAD_BLOCK);
    }
    let mut end = start + size(tx, start)?;
    if own & AFTER_FREE != 0 {
        start = start.checked_sub(tx.index(start - 1)?).ok_or(BAD_BLOCK)?;
        unlink(tx, start)?;
    }
    if end == tx.index(TOP)? {
        return tx.set_index(TOP, start);
    }
    let next = tx.get(end)?;
    if next & USED == 0 {
        end += unlink(tx, end)?;
    } else {
        tx.set(end, next | AFTER_FREE)?;
    }
    link(tx, start, end - start)
}

/// Checks every tag and list. Returns the offset and length of each used block's contents, in order.
pub(crate) fn walk(view: &View<'_>) -> Result<Vec<(usize, usize)>> {
    let (mut used, mut free) = (Vec::new(), Vec::new());
    let (mut at, mut after_free, top) = (HEAP, false, view.index(TOP)?);
    while at < top {
        let (tag, size) = (view.get(at)?, size(view, at)?);
        let is_free = tag & USED == 0;
        let bad_end = is_free && (after_free || view.index(at + size - 1)? != size);
        if bad_end || (tag & AFTER_FREE != 0) != after_free {
            return Err(BAD_BLOCK);
        }
        if is_free {
            free.push(at)
        } else {
            used.push((at + 1, size - 1))
        }
        (at, after_free) = (at + size, is_free);
    }
    let mut listed = 0;
    let mut sound = at == top && !after_free;
    for list in 0..BIN_COUNT {
        let (mut previous, mut block) = (0, view.index(BINS + list)?);
        sound &= (view.get(BITMAP + list / 64)? >> (list % 64) & 1 == 1) == (block != 0);
        while block != 0 && sound {
            listed += 1;
            sound = listed <= free.len()
                && free.binary_search(&block).is_ok()
                && bin(size(view, block)?) == list
                && view.index(block + PREVIOUS)? == previous;
            (previous, block) = (block, view.index(block + NEXT)?);
        }
    }
    if sound && listed == free.len() {
        Ok(used)
    } else {
        Err(Error::Corrupt("a free list is wrong"))
    }
}

/// One list for each size below 32 words, and then four for each power of two.
#[inline]
fn bin(size: usize) -> usize {
    let power = (size | 32).ilog2() as usize;
    let large = (32 + (power - 5) * 4 + (size >> (power - 2) & 3)).min(BIN_COUNT - 1);
    select_unpredictable(size < 32, size, large)
}

#[inline]
fn tag(size: usize) -> u64 {
    (size as u64) << 2
}

#[inline]
fn size(view: &View<'_>, block: usize) -> Result<usize> {
    match view.get(block)? >> 2 {
        size if (MIN_BLOCK as u64..=view.words.len() as u64).contains(&size) => Ok(size as usize),
        _ => Err(BAD_BLOCK),
    }
}

/// Takes `need` words from the start of a free block.
#[inline(always)]
fn carve(tx: &mut Transaction<'_>, block: usize, need: usize) -> Result<usize> {
    let size = unlink(tx, block)?;
    let rest = size.checked_sub(need).ok_or(BAD_BLOCK)?;
    // The links and the last word are journalled because the new owner overwrites them without that.
    let (next, previous) = ((block + NEXT, 0), (block + PREVIOUS, 0));
    if rest >= MIN_BLOCK {
        tx.set_all([(block, tag(need) | USED), next, previous])?;
        link(tx, block + need, rest)?;
    } else {
        let after = (block + size, tx.get(block + size)? & !AFTER_FREE);
        tx.set_all([(block, tag(size) | USED), next, previous, (block + size - 1, 0), after])?;
    }
    Ok(block + 1)
}

/// The last resort: the rest of the list whose first block was too small.
#[cold]
fn search(tx: &mut Transaction<'_>, mut block: usize, need: usize) -> Result<usize> {
    let mut budget = tx.budget();
    while block != 0 {
        if size(tx, block)? >= need {
            return carve(tx, block, need);
        }
        budget.spend(MIN_BLOCK)?;
        block = tx.index(block + NEXT)?;
    }
    Err(Error::Full)
}

/// Every attachment has the whole file mapped, so the others need not hear of this.
#[cold]
fn grow(tx: &Transaction<'_>, top: usize, needed: usize) -> Result<()> {
    let end = (needed + needed / 8).next_multiple_of(STEP).min(tx.words.len());
    tx.segment.inner.memory.back(top, end - top)?;
    tx.words[BACKED].store(end as u64, Ordering::Relaxed);
    Ok(())
}

#[inline(always)]
fn link(tx: &mut Transaction<'_>, block: usize, size: usize) -> Result<()> {
    let list = bin(size);
    let first = tx.index(BINS + list)?;
    let bit = (BITMAP + list / 64, tx.get(BITMAP + list / 64)? | 1 << (list % 64));
    tx.set_all([
        (block, tag(size)),
        (block + NEXT, first as u64),
        (block + PREVIOUS, 0),
        (block + size - 1, size as u64),
        (BINS + list, block as u64),
        select_unpredictable(first == 0, bit, (first + PREVIOUS, block as u64)),
    ])
}

/// Returns the block's size.
#[inline(always)]
fn unlink(tx: &mut Transaction<'_>, block: usize) -> Result<usize> {
    let size = size(tx, block)?;
    let list = bin(size);
    let (next, previous) = (tx.index(block + NEXT)?, tx.index(block + PREVIOUS)?);
    let emptied = u64::from(previous == 0) << (list % 64);
    let bit = (BITMAP + list / 64, tx.get(BITMAP + list / 64)? & !emptied);
    tx.set_all([
        (select_unpredictable(previous == 0, BINS + list, previous + NEXT), next as u64),
        select_unpredictable(next == 0, bit, (next + PREVIOUS, previous as u64)),
    ])?;
    Ok(size)
}
