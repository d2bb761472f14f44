//! Blocks for messages that are too large for their ring.
//!
//! The ring owns them, in a list, each with the position of its record. A block is freed once the
//! head has passed that position, so one that a dead sender never announced is freed too.

use std::sync::atomic::Ordering;

use super::end::holder;
use super::{CAPACITY, DATA, HEAD, NEWEST_BLOCK, OLDEST_BLOCK, Peer, RECEIVER, SENDER};
use crate::{Error, Result, Transaction, View};

const NEXT: usize = 0;
const POSITION: usize = 1;
const CONTENTS: usize = 2;

/// Makes room for `length` bytes that the record at `position` will point to.
pub(super) fn add(
    tx: &mut Transaction<'_>,
    root: usize,
    position: u64,
    length: usize,
) -> Result<usize> {
    let (at, block) = tx.allocate(CONTENTS + length.div_ceil(8))?;
    block[NEXT].store(0, Ordering::Relaxed);
    block[POSITION].store(position, Ordering::Relaxed);
    match tx.index(root + NEWEST_BLOCK)? {
        0 => tx.set_index(root + OLDEST_BLOCK, at)?,
        newest => tx.set_index(newest + NEXT, at)?,
    }
    tx.set_index(root + NEWEST_BLOCK, at)?;
    Ok(at + CONTENTS)
}

/// Frees the blocks whose messages have been received.
pub(super) fn reap(tx: &mut Transaction<'_>, root: usize) -> Result<()> {
    let head = tx.slice(root + HEAD, 1)?[0].load(Ordering::Acquire);
    free_before(tx, root, head).map(drop)
}

/// Frees what one transaction can of a ring that is being removed. True when no block is left.
pub(crate) fn shed(tx: &mut Transaction<'_>, root: usize) -> Result<bool> {
    for side in [SENDER, RECEIVER] {
        if holder(tx.segment, tx.get(root + side)?) == Peer::Alive {
            return Err(Error::InUse);
        }
    }
    // Its messages go first, in case the removal is cut short.
    tx.set(root + HEAD, tx.get(root + super::TAIL)?)?;
    free_before(tx, root, u64::MAX)
}

/// Passes the offset and least length of the ring's own block, and of each in its list.
pub(crate) fn blocks(
    view: &View<'_>,
    root: usize,
    mut claim: impl FnMut(usize, usize) -> Result<()>,
) -> Result<()> {
    claim(root, DATA + view.index(root + CAPACITY)?)?;
    let mut block = view.index(root + OLDEST_BLOCK)?;
    while block != 0 {
        claim(block, CONTENTS)?;
        block = view.index(block + NEXT)?;
    }
    Ok(())
}

fn free_before(tx: &mut Transaction<'_>, root: usize, position: u64) -> Result<bool> {
    while !tx.is_large() {
        let oldest = tx.index(root + OLDEST_BLOCK)?;
        if oldest == 0 || tx.get(oldest + POSITION)? >= position {
            return Ok(oldest == 0);
        }
        let next = tx.index(oldest + NEXT)?;
        tx.set_index(root + OLDEST_BLOCK, next)?;
        if next == 0 {
            tx.set(root + NEWEST_BLOCK, 0)?;
        }
        tx.free(oldest);
    }
    Ok(false)
}
