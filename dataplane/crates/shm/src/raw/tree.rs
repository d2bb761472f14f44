//! A B-tree whose nodes hold 7 to 15 entries, with every leaf at one depth.
//!
//! Searches read nodes in place. A change copies a node out, and journals the words that differ.

use std::ops::Bound;
use std::sync::atomic::Ordering;

use smallvec::SmallVec;

use super::{BLOCK, LENGTH, Visit};
use crate::cell::{CELL, Cell};
use crate::view::Budget;
use crate::{Error, Result, Transaction, View};

const MOST: usize = 15;
const FEWEST: usize = MOST / 2;
/// A node is its count, its entries and its children. A leaf's first child is 0.
const ENTRIES: usize = 1;
const CHILDREN: usize = ENTRIES + MOST * 2 * CELL;
pub(crate) const NODE: usize = CHILDREN + MOST + 1;
const MAX_DEPTH: usize = 12;
const MISSHAPEN: Error = Error::Corrupt("a tree is out of shape");

type Entry = (Cell, Cell);

#[derive(Clone, Copy)]
pub(crate) enum Target<'a> {
    Key(&'a [u8]),
    First,
    Last,
}

/// The offset of the value under `key`.
pub(crate) fn find(view: &View<'_>, root: usize, key: &[u8]) -> Result<Option<usize>> {
    let mut node = view.index(root + BLOCK)?;
    for _ in 0..MAX_DEPTH {
        if node == 0 {
            return Ok(None);
        }
        match search(view, node, key)? {
            Ok(index) => return Ok(Some(entry_at(node, index) + CELL)),
            Err(index) => node = child(view, node, index)?,
        }
    }
    Err(MISSHAPEN)
}

/// The first entry, or with `last` the last.
pub(crate) fn edge(view: &View<'_>, root: usize, last: bool) -> Result<Option<Entry>> {
    let (mut node, mut found) = (view.index(root + BLOCK)?, None);
    for _ in 0..MAX_DEPTH {
        if node == 0 {
            return Ok(found);
        }
        let end = if last { count(view, node)? } else { 0 };
        found = Some(entry(view, node, end.saturating_sub(1))?);
        node = child(view, node, end)?;
    }
    Err(MISSHAPEN)
}

/// True if the key is new. An old value is freed.
pub(crate) fn insert(
    tx: &mut Transaction<'_>,
    root: usize,
    key: &[u8],
    value: Cell,
) -> Result<bool> {
    if let Some(at) = find(tx, root, key)? {
        return tx.replace_cell(at, value).map(|()| false);
    }
    let (top, entry) = (tx.index(root + BLOCK)?, (tx.store(key)?, value));
    if let Some((entry, right)) = insert_below(tx, top, key, entry, 0)? {
        let children = [top, right].into_iter().filter(|child| *child != 0).collect();
        let at = Node { entries: [entry].into_iter().collect(), children }.create(tx)?;
        tx.set_index(root + BLOCK, at)?;
    }
    tx.set_index(root + LENGTH, tx.index(root + LENGTH)? + 1)?;
    Ok(true)
}

/// Returns the entry, which the caller must free.
pub(crate) fn remove(
    tx: &mut Transaction<'_>,
    root: usize,
    target: Target<'_>,
) -> Result<Option<Entry>> {
    let top = tx.index(root + BLOCK)?;
    let Some(entry) = remove_below(tx, top, target, 0)? else { return Ok(None) };
    if count(tx, top)? == 0 {
        tx.set_index(root + BLOCK, child(tx, top, 0)?)?;
        tx.free(top);
    }
    tx.set_index(root + LENGTH, tx.index(root + LENGTH)?.saturating_sub(1))?;
    Ok(Some(entry))
}

/// Visits the entries from `start` on, in order.
pub(crate) fn each(
    view: &View<'_>,
    root: usize,
    start: Bound<&[u8]>,
    mut visit: impl Visit,
) -> Result<()> {
    walk(view, view.index(root + BLOCK)?, start, &mut visit, &mut view.budget(), 0).map(drop)
}

/// Every node's offset. It fails unless the tree is balanced.
pub(crate) fn nodes(view: &View<'_>, root: usize) -> Result<Vec<usize>> {
    let mut all = Vec::from_iter(Some(view.index(root + BLOCK)?).filter(|top| *top != 0));
    let (mut level, mut budget) = (0..all.len(), view.budget());
    while !level.is_empty() {
        let leaves = child(view, all[level.start], 0)? == 0;
        for index in level.clone() {
            budget.spend(NODE)?;
            let node = Node::load(view, all[index])?;
            if node.children.is_empty() != leaves || (index > 0 && node.entries.len() < FEWEST) {
                return Err(MISSHAPEN);
            }
            all.extend(node.children);
        }
        level = level.end..all.len();
    }
    Ok(all)
}

fn walk(
    view: &View<'_>,
    node: usize,
    mut start: Bound<&[u8]>,
    visit: &mut impl Visit,
    budget: &mut Budget,
    depth: usize,
) -> Result<bool> {
    if node == 0 {
        return Ok(true);
    }
    let depth = deeper(depth)?;
    budget.spend(NODE - MOST * 2 * CELL)?;
    let first = match start {
        Bound::Unbounded => 0,
        Bound::Included(key) => search(view, node, key)?.unwrap_or_else(|index| index),
        Bound::Excluded(key) => search(view, node, key)?.map_or_else(|index| index, |at| at + 1),
    };
    let count = count(view, node)?;
    for index in first..count {
        if !walk(view, child(view, node, index)?, start, visit, budget, depth)? {
            return Ok(false);
        }
        start = Bound::Unbounded;
        let (key, value) = entry(view, node, index)?;
        budget.spend(key.weight() + value.weight())?;
        if !visit(key, value)? {
            return Ok(false);
        }
    }
    walk(view, child(view, node, count)?, start, visit, budget, depth)
}

/// Returns what the node above must take in: an entry, and the node to its right.
fn insert_below(
    tx: &mut Transaction<'_>,
    at: usize,
    key: &[u8],
    new: Entry,
    depth: usize,
) -> Result<Option<(Entry, usize)>> {
    if at == 0 {
        return Ok(Some((new, 0)));
    }
    let index = search(tx, at, key)?.err().ok_or(MISSHAPEN)?;
    let below = child(tx, at, index)?;
    let Some((entry, right)) = insert_below(tx, below, key, new, deeper(depth)?)? else {
        return Ok(None);
    };
    let mut node = Node::load(tx, at)?;
    if index > node.entries.len() || node.children.is_empty() != (right == 0) {
        return Err(MISSHAPEN);
    }
    node.entries.insert(index, entry);
    if right != 0 {
        node.children.insert(index + 1, right);
    }
    let split = (node.entries.len() > MOST).then(|| node.split());
    node.store(tx, at)?;
    split.map(|(middle, right)| Ok((middle, right.create(tx)?))).transpose()
}

/// It may leave the node at `at` one entry short, for the node above to mend.
fn remove_below(
    tx: &mut Transaction<'_>,
    at: usize,
    target: Target<'_>,
    depth: usize,
) -> Result<Option<Entry>> {
    if at == 0 {
        return Ok(None);
    }
    let leaf = child(tx, at, 0)? == 0;
    let place = match target {
        Target::Key(key) => search(tx, at, key)?,
        Target::First if leaf => Ok(0),
        Target::First => Err(0),
        Target::Last if leaf => Ok(count(tx, at)?.saturating_sub(1)),
        Target::Last => Err(count(tx, at)?),
    };
    let (Ok(index) | Err(index)) = place;
    let below = child(tx, at, index)?;
    let removed = match place {
        Ok(_) if leaf => {
            let mut node = Node::load(tx, at)?;
            let removed = *node.entries.get(index).ok_or(MISSHAPEN)?;
            node.entries.remove(index);
            return node.store(tx, at).map(|()| Some(removed));
        }
        Ok(_) => {
            let removed = entry(tx, at, index)?;
            let before = remove_below(tx, below, Target::Last, deeper(depth)?)?.ok_or(MISSHAPEN)?;
            tx.set_cell(entry_at(at, index), before.0)?;
            tx.set_cell(entry_at(at, index) + CELL, before.1)?;
            Some(removed)
        }
        Err(_) => remove_below(tx, below, target, deeper(depth)?)?,
    };
    if removed.is_some() && count(tx, below)? < FEWEST {
        mend(tx, at, index.saturating_sub(1))?;
    }
    Ok(removed)
}

/// Joins the children on both sides of an entry, and splits them evenly if they do not fit in one.
fn mend(tx: &mut Transaction<'_>, at: usize, index: usize) -> Result<()> {
    let mut parent = Node::load(tx, at)?;
    let Some(&[left_at, right_at]) = parent.children.get(index..index + 2) else {
        return Err(MISSHAPEN);
    };
    let (mut left, right) = (Node::load(tx, left_at)?, Node::load(tx, right_at)?);
    if left.children.is_empty() != right.children.is_empty() {
        return Err(MISSHAPEN);
    }
    left.entries.push(parent.entries[index]);
    left.entries.extend(right.entries);
    left.children.extend(right.children);
    if left.entries.len() > MOST {
        let (middle, right) = left.split();
        parent.entries[index] = middle;
        right.store(tx, right_at)?;
    } else {
        parent.entries.remove(index);
        parent.children.remove(index + 1);
        tx.free(right_at);
    }
    left.store(tx, left_at)?;
    parent.store(tx, at)
}

/// It has no children, or one more than it has entries.
struct Node {
    entries: SmallVec<[Entry; 32]>,
    children: SmallVec<[usize; 32]>,
}

impl Node {
    fn load(view: &View<'_>, at: usize) -> Result<Self> {
        let count = count(view, at)?;
        let children = if child(view, at, 0)? == 0 { 0 } else { count + 1 };
        Ok(Self {
            entries: (0..count).map(|index| entry(view, at, index)).collect::<Result<_>>()?,
            children: (0..children)
                .map(|index| view.index(at + CHILDREN + index))
                .collect::<Result<_>>()?,
        })
    }

    fn split(&mut self) -> (Entry, Self) {
        let middle = self.entries.len() / 2;
        let entries = self.entries.drain(middle + 1..).collect();
        let children = self.children.drain(self.children.len().min(middle + 1)..).collect();
        (self.entries.remove(middle), Self { entries, children })
    }

    fn words(&self) -> impl Iterator<Item = (usize, u64)> {
        let entries = self.entries.iter().flat_map(|(key, value)| key.0.into_iter().chain(value.0));
        let children = self.children.iter().map(|child| *child as u64);
        let count = [(0, self.entries.len() as u64)];
        count.into_iter().chain((ENTRIES..).zip(entries)).chain((CHILDREN..).zip(children))
    }

    fn store(&self, tx: &mut Transaction<'_>, at: usize) -> Result<()> {
        self.words().try_for_each(|(offset, word)| match tx.get(at + offset)? == word {
            true => Ok(()),
            false => tx.set(at + offset, word),
        })
    }

    fn create(&self, tx: &mut Transaction<'_>) -> Result<usize> {
        let (at, block) = tx.allocate_zeroed(NODE)?;
        self.words().for_each(|(offset, word)| block[offset].store(word, Ordering::Relaxed));
        Ok(at)
    }
}

fn search(view: &View<'_>, node: usize, key: &[u8]) -> Result<Result<usize, usize>> {
    let (mut low, mut high) = (0, count(view, node)?);
    while low < high {
        let middle = (low + high) / 2;
        match view.compare(view.cell(entry_at(node, middle))?, key)? {
            std::cmp::Ordering::Less => low = middle + 1,
            std::cmp::Ordering::Equal => return Ok(Ok(middle)),
            std::cmp::Ordering::Greater => high = middle,
        }
    }
    Ok(Err(low))
}

fn count(view: &View<'_>, node: usize) -> Result<usize> {
    Some(view.index(node)?).filter(|count| *count <= MOST).ok_or(MISSHAPEN)
}

fn child(view: &View<'_>, node: usize, index: usize) -> Result<usize> {
    if view.get(node + CHILDREN)? == 0 { Ok(0) } else { view.index(node + CHILDREN + index) }
}

fn entry_at(node: usize, index: usize) -> usize {
    node + ENTRIES + index * 2 * CELL
}

fn entry(view: &View<'_>, node: usize, index: usize) -> Result<Entry> {
    Ok((view.cell(entry_at(node, index))?, view.cell(entry_at(node, index) + CELL)?))
}

fn deeper(depth: usize) -> Result<usize> {
    if depth < MAX_DEPTH { Ok(depth + 1) } else { Err(MISSHAPEN) }
}
