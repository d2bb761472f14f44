//! Containers of values in a row.

use super::Like;
use crate::raw::queue::Queue;
use crate::{Error, Result, Transaction, Value, View};

container! {
    /// An array that grows at its end.
    SharedVec<T: Value>, Queue
}

container! {
    /// A queue with two ends, which any number of processes may push to and pop from.
    SharedDeque<T: Value>, Queue
}

macro_rules! indexed {
    () => {
        length!();

        /// A copy of the element at `index`.
        #[inline]
        pub fn get(&self, view: &View<'_>, index: usize) -> Result<Option<T>> {
            self.queue(view)?.get(view, index)?.map(|cell| view.decode(cell)).transpose()
        }

        /// Replaces the element at `index`.
        pub fn set(
            &self,
            tx: &mut Transaction<'_>,
            index: usize,
            value: &(impl Like<T> + ?Sized),
        ) -> Result<()> {
            let queue = self.queue(tx)?;
            if index >= queue.length {
                return Err(Error::Invalid("the index is past the last element"));
            }
            let cell = tx.encode(value)?;
            tx.replace_cell(queue.slot(index), cell)
        }

        /// Drops the elements after the first `length`.
        pub fn truncate(&self, tx: &mut Transaction<'_>, length: usize) -> Result<()> {
            let mut queue = self.queue(tx)?;
            while queue.length > length {
                let cell = queue.pop_back(tx)?;
                tx.discard(cell.unwrap_or_default());
            }
            Ok(())
        }

        /// A copy of every element.
        pub fn to_vec(&self, view: &View<'_>) -> Result<Vec<T>> {
            let mut all = Vec::new();
            self.queue(view)?.each(view, 0, |cell| {
                all.push(view.decode(cell)?);
                Ok(true)
            })?;
            Ok(all)
        }

        #[inline]
        fn queue(&self, view: &View<'_>) -> Result<Queue> {
            Queue::at(view, self.root.locate(view)?)
        }
    };
}

impl<T: Value> SharedVec<T> {
    indexed!();

    /// Appends an element.
    #[inline]
    pub fn push(&self, tx: &mut Transaction<'_>, value: &(impl Like<T> + ?Sized)) -> Result<()> {
        let (mut queue, cell) = (self.queue(tx)?, tx.encode(value)?);
        queue.push_back(tx, cell)
    }

    /// Removes the last element.
    #[inline]
    pub fn pop(&self, tx: &mut Transaction<'_>) -> Result<Option<T>> {
        self.queue(tx)?.pop_back(tx)?.map(|cell| tx.take(cell)).transpose()
    }

    /// Removes the element at `index`, and puts the last in its place.
    pub fn swap_remove(&self, tx: &mut Transaction<'_>, index: usize) -> Result<Option<T>> {
        let mut queue = self.queue(tx)?;
        let Some(removed) = queue.get(tx, index)? else { return Ok(None) };
        tx.set_cell(queue.slot(index), tx.cell(queue.slot(queue.length - 1))?)?;
        queue.pop_back(tx)?;
        tx.take(removed).map(Some)
    }
}

impl<T: Value> SharedDeque<T> {
    indexed!();

    /// Adds an element after the last.
    #[inline]
    pub fn push_back(
        &self,
        tx: &mut Transaction<'_>,
        value: &(impl Like<T> + ?Sized),
    ) -> Result<()> {
        let (mut queue, cell) = (self.queue(tx)?, tx.encode(value)?);
        queue.push_back(tx, cell)
    }

    /// Adds an element before the first.
    pub fn push_front(
        &self,
        tx: &mut Transaction<'_>,
        value: &(impl Like<T> + ?Sized),
    ) -> Result<()> {
        let (mut queue, cell) = (self.queue(tx)?, tx.encode(value)?);
        queue.push_front(tx, cell)
    }

    /// Removes the last element.
    pub fn pop_back(&self, tx: &mut Transaction<'_>) -> Result<Option<T>> {
        self.queue(tx)?.pop_back(tx)?.map(|cell| tx.take(cell)).transpose()
    }

    /// Removes the first element.
    #[inline]
    pub fn pop_front(&self, tx: &mut Transaction<'_>) -> Result<Option<T>> {
        self.queue(tx)?.pop_front(tx)?.map(|cell| tx.take(cell)).transpose()
    }
}
