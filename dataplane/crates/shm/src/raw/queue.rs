//! A circular array of cells that doubles when it is full.

use std::sync::atomic::Ordering;

use super::{BLOCK, CAPACITY, LENGTH};
use crate::cell::{CELL, Cell};
use crate::{Error, Result, Transaction, View};

const FRONT: usize = 5;
const SMALLEST: usize = 8;

pub(crate) struct Queue {
    root: usize,
    pub(crate) length: usize,
    pub(crate) block: usize,
    pub(crate) capacity: usize,
    front: usize,
}

impl Queue {
    #[inline]
    pub(crate) fn at(view: &View<'_>, root: usize) -> Result<Self> {
        let (length, capacity) = (view.index(root + LENGTH)?, view.index(root + CAPACITY)?);
        if length > capacity {
            return Err(Error::Corrupt("a sequence is longer than its block"));
        }
        let (block, front) = (view.index(root + BLOCK)?, view.index(root + FRONT)?);
        Ok(Self { root, length, block, capacity, front })
    }

    /// The offset of the cell at `index`.
    #[inline]
    pub(crate) fn slot(&self, index: usize) -> usize {
        self.block + ((self.front + index) & self.capacity.saturating_sub(1)) * CELL
    }

    #[inline]
    pub(crate) fn get(&self, view: &View<'_>, index: usize) -> Result<Option<Cell>> {
        (index < self.length).then(|| view.cell(self.slot(index))).transpose()
    }

    /// Visits the cells from `first` on, while `visit` says to.
    pub(crate) fn each(
        &self,
        view: &View<'_>,
        first: usize,
        mut visit: impl FnMut(Cell) -> Result<bool>,
    ) -> Result<()> {
        let mut budget = view.budget();
        for index in first..self.length {
            let cell = view.cell(self.slot(index))?;
            budget.spend(cell.weight())?;
            if !visit(cell)? {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn push_back(&mut self, tx: &mut Transaction<'_>, cell: Cell) -> Result<()> {
        self.lengthen(tx)?;
        tx.set_cell(self.slot(self.length - 1), cell)
    }

    pub(crate) fn push_front(&mut self, tx: &mut Transaction<'_>, cell: Cell) -> Result<()> {
        self.lengthen(tx)?;
        self.turn(tx, self.capacity - 1)?;
        tx.set_cell(self.slot(0), cell)
    }

    #[inline]
    pub(crate) fn pop_back(&mut self, tx: &mut Transaction<'_>) -> Result<Option<Cell>> {
        let Some(cell) = self.get(tx, self.length.wrapping_sub(1))? else { return Ok(None) };
        self.shorten(tx)?;
        Ok(Some(cell))
    }

    #[inline]
    pub(crate) fn pop_front(&mut self, tx: &mut Transaction<'_>) -> Result<Option<Cell>> {
        let Some(cell) = self.get(tx, 0)? else { return Ok(None) };
        self.turn(tx, 1)?;
        self.shorten(tx)?;
        Ok(Some(cell))
    }

    #[inline]
    fn turn(&mut self, tx: &mut Transaction<'_>, by: usize) -> Result<()> {
        self.front = (self.front + by) & (self.capacity - 1);
        tx.set_index(self.root + FRONT, self.front)
    }

    #[inline]
    fn lengthen(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        if self.length == self.capacity {
            self.grow(tx)?;
        }
        self.length += 1;
        tx.set_index(self.root + LENGTH, self.length)
    }

    #[inline]
    fn shorten(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        self.length -= 1;
        if self.length == 0 && self.capacity > SMALLEST {
            self.move_to(tx, 0, 0)?;
        }
        tx.set_index(self.root + LENGTH, self.length)
    }

    #[cold]
    fn grow(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        let capacity = (self.capacity * 2).max(SMALLEST);
        let (block, words) = tx.allocate(capacity * CELL)?;
        for (index, new) in words.chunks_exact(CELL).take(self.length).enumerate() {
            let Cell([low, high]) = tx.cell(self.slot(index))?;
            new[0].store(low, Ordering::Relaxed);
            new[1].store(high, Ordering::Relaxed);
        }
        self.move_to(tx, block, capacity)
    }

    fn move_to(&mut self, tx: &mut Transaction<'_>, block: usize, capacity: usize) -> Result<()> {
        tx.free(self.block);
        (self.block, self.capacity, self.front) = (block, capacity, 0);
        tx.set_index(self.root + BLOCK, block)?;
        tx.set_index(self.root + CAPACITY, capacity)?;
        tx.set(self.root + FRONT, 0)
    }
}
