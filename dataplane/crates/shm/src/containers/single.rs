//! Containers of one value.

use std::sync::atomic::Ordering;

use super::Like;
use crate::cell::Cell;
use crate::protocol::words;
use crate::raw::{BLOCK, CAPACITY, LENGTH};
use crate::{Error, Result, Transaction, Value, View};

container! {
    /// One value, or none before the first is set.
    SharedBox<T: Value>, Cell
}

/// After the cell: whether it has been set.
const FILLED: usize = LENGTH + 2;

impl<T: Value> SharedBox<T> {
    /// A copy of the value.
    #[inline]
    pub fn get(&self, view: &View<'_>) -> Result<Option<T>> {
        let root = self.root.locate(view)?;
        (view.get(root + FILLED)? != 0).then(|| view.decode(view.cell(root + LENGTH)?)).transpose()
    }

    /// Replaces the value.
    #[inline]
    pub fn set(&self, tx: &mut Transaction<'_>, value: &(impl Like<T> + ?Sized)) -> Result<()> {
        let (root, cell) = (self.root.locate(tx)?, tx.encode(value)?);
        tx.replace_cell(root + LENGTH, cell)?;
        tx.set(root + FILLED, 1)
    }

    /// Takes the value out.
    pub fn take(&self, tx: &mut Transaction<'_>) -> Result<Option<T>> {
        let value = self.get(tx)?;
        tx.replace_cell(self.root.at + LENGTH, Cell::default())?;
        tx.set(self.root.at + FILLED, 0).map(|()| value)
    }
}

container! {
    /// Text that can be appended to in place.
    SharedString, Text
}

impl SharedString {
    /// Its length in bytes.
    pub fn len(&self, view: &View<'_>) -> Result<usize> {
        let root = self.root.locate(view)?;
        let length = view.get(root + LENGTH)?;
        if length > view.index(root + CAPACITY)? as u64 * 8 {
            return Err(Error::Corrupt("a string is longer than its block"));
        }
        view.validate().map(|()| length as usize)
    }

    /// Whether it has no text.
    pub fn is_empty(&self, view: &View<'_>) -> Result<bool> {
        self.len(view).map(|length| length == 0)
    }

    /// A copy of the text.
    pub fn get(&self, view: &View<'_>) -> Result<String> {
        let length = self.len(view)?;
        view.decode(Cell::in_block(view.index(self.root.at + BLOCK)?, length))
    }

    /// Replaces the text.
    pub fn set(&self, tx: &mut Transaction<'_>, text: &str) -> Result<()> {
        let root = self.root.locate(tx)?;
        tx.free(tx.index(root + BLOCK)?);
        [LENGTH, BLOCK, CAPACITY].into_iter().try_for_each(|field| tx.set(root + field, 0))?;
        self.push_str(tx, text)
    }

    /// Appends to the text.
    pub fn push_str(&self, tx: &mut Transaction<'_>, text: &str) -> Result<()> {
        let (length, root) = (self.len(tx)?, self.root.at);
        let (capacity, needed) = (tx.index(root + CAPACITY)?, (length + text.len()).div_ceil(8));
        let mut block = tx.slice(tx.index(root + BLOCK)?, capacity)?;
        if needed > capacity {
            let (at, larger) = tx.allocate(needed.max(capacity * 2))?;
            for (to, from) in larger.iter().zip(block) {
                to.store(from.load(Ordering::Relaxed), Ordering::Relaxed);
            }
            tx.free(tx.index(root + BLOCK)?);
            tx.set_index(root + BLOCK, at)?;
            tx.set_index(root + CAPACITY, larger.len())?;
            block = larger;
        }
        // Only the length is journalled: the bytes before the old length stay as they are.
        tx.set_index(root + LENGTH, length + text.len())?;
        let mut end = Vec::with_capacity(8 + text.len());
        words::append(&block[length / 8..length.div_ceil(8)], length % 8, &mut end);
        end.extend_from_slice(text.as_bytes());
        words::store(&block[length / 8..], &end);
        Ok(())
    }
}
