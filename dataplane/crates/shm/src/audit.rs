//! Checks a whole segment: every block is free or belongs to exactly one container.

use crate::cell::{CELL, Cell};
use crate::directory::Kind;
use crate::layout::{DIRECTORY, TOP};
use crate::raw::queue::Queue;
use crate::raw::table::{SLOT, Table};
use crate::raw::{BLOCK, CAPACITY, LENGTH, ROOT, tree};
use crate::view::Budget;
use crate::{Error, Result, View, heap, ring};

/// How much of a segment is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The blocks that containers hold.
    pub blocks: usize,
    /// The bytes in those blocks.
    pub bytes: u64,
    /// The bytes from the segment's start to the end of its last block.
    pub extent: u64,
}

impl View<'_> {
    /// Checks the allocator and the shape of every container, and that no block has leaked.
    pub fn audit(&self) -> Result<Usage> {
        self.check_format()?;
        let used = heap::walk(self)?;
        let mut audit = Audit { view: self, claims: Vec::new(), budget: self.budget() };
        audit.table(DIRECTORY)?;
        Table::at(self, DIRECTORY)?
            .each(self, |_, entry| audit.container(self.entry(entry)?.0.at).map(|()| true))?;
        audit.claims.sort_unstable();
        let fits = |(claim, block): (&(usize, usize), &(usize, usize))| {
            claim.0 == block.0 && claim.1 <= block.1
        };
        if audit.claims.len() != used.len() || !audit.claims.iter().zip(&used).all(fits) {
            return Err(Error::Corrupt("a block has no owner, or more than one"));
        }
        let bytes = used.iter().map(|(_, words)| *words as u64 * 8).sum();
        Ok(Usage { blocks: used.len(), bytes, extent: self.index(TOP)? as u64 * 8 })
    }
}

struct Audit<'a> {
    view: &'a View<'a>,
    /// The offset and least length of each block that something points to.
    claims: Vec<(usize, usize)>,
    budget: Budget,
}

impl Audit<'_> {
    fn container(&mut self, root: usize) -> Result<()> {
        let view = self.view;
        match Kind::of(view, root)? {
            Kind::Cell => self.cell(view.cell(root + LENGTH)?)?,
            Kind::Text => self.claim(view.index(root + BLOCK)?, view.index(root + CAPACITY)?)?,
            Kind::Queue => {
                let queue = Queue::at(view, root)?;
                self.array(queue.block, queue.capacity, CELL)?;
                queue.each(view, 0, |cell| self.cell(cell).map(|()| true))?;
            }
            Kind::Table => self.table(root)?,
            Kind::Tree => {
                tree::nodes(view, root)?
                    .into_iter()
                    .try_for_each(|at| self.claim(at, tree::NODE))?;
                let mut count = 0;
                tree::each(view, root, std::ops::Bound::Unbounded, |key, value| {
                    self.entry(key, value, &mut count)
                })?;
                self.length(root, count)?;
            }
            Kind::Ring => return ring::blocks(view, root, |at, words| self.claim(at, words)),
        }
        self.claim(root, ROOT)
    }

    fn table(&mut self, root: usize) -> Result<()> {
        let (view, mut count) = (self.view, 0);
        let table = Table::at(view, root)?;
        self.array(table.block, table.capacity, SLOT)?;
        table.each(view, |key, value| self.entry(key, value, &mut count))?;
        self.length(root, count)
    }

    fn entry(&mut self, key: Cell, value: Cell, count: &mut usize) -> Result<bool> {
        *count += 1;
        self.cell(key)?;
        self.cell(value).map(|()| true)
    }

    fn length(&self, root: usize, count: usize) -> Result<()> {
        let right = self.view.index(root + LENGTH)? == count;
        right.then_some(()).ok_or(Error::Corrupt("a container's length is wrong"))
    }

    fn array(&mut self, block: usize, capacity: usize, stride: usize) -> Result<()> {
        if capacity != 0 && !capacity.is_power_of_two() {
            return Err(Error::Corrupt("a capacity is not a power of two"));
        }
        self.claim(block, capacity * stride)
    }

    fn cell(&mut self, cell: Cell) -> Result<()> {
        cell.block().map_or(Ok(()), |(at, length)| self.claim(at, length.div_ceil(8)))
    }

    fn claim(&mut self, at: usize, words: usize) -> Result<()> {
        if (at, words) != (0, 0) {
            self.budget.spend(words + 1)?;
            self.claims.push((at, words));
        }
        Ok(())
    }
}
