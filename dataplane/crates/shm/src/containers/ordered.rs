//! Containers that keep their keys in order.

use std::ops::{Bound, RangeBounds};

use super::Like;
use crate::cell::Cell;
use crate::directory::Shape;
use crate::raw::tree::{self, Target};
use crate::{Ordered, Result, Transaction, Value, View};

container! {
    /// A B-tree.
    SharedBTreeMap<K: Ordered, V: Value>, Tree
}

impl<K: Ordered, V: Value> SharedBTreeMap<K, V> {
    length!();

    /// A copy of the value under `key`.
    pub fn get(&self, view: &View<'_>, key: &(impl Like<K> + ?Sized)) -> Result<Option<V>> {
        let found = tree::find(view, self.root.locate(view)?, key.encode().as_ref())?;
        found.map(|at| view.decode(view.cell(at)?)).transpose()
    }

    /// Sets the value under `key`. True if the key is new.
    pub fn insert(
        &self,
        tx: &mut Transaction<'_>,
        key: &(impl Like<K> + ?Sized),
        value: &(impl Like<V> + ?Sized),
    ) -> Result<bool> {
        let (root, value) = (self.root.locate(tx)?, tx.encode(value)?);
        tree::insert(tx, root, key.encode().as_ref(), value)
    }

    /// Removes `key`, and returns its value.
    pub fn remove(
        &self,
        tx: &mut Transaction<'_>,
        key: &(impl Like<K> + ?Sized),
    ) -> Result<Option<V>> {
        Ok(self.take(tx, Target::Key(key.encode().as_ref()))?.map(|(_, value)| value))
    }

    /// A copy of the entry with the least key.
    pub fn first(&self, view: &View<'_>) -> Result<Option<(K, V)>> {
        self.edge(view, false)
    }

    /// A copy of the entry with the greatest key.
    pub fn last(&self, view: &View<'_>) -> Result<Option<(K, V)>> {
        self.edge(view, true)
    }

    /// Removes the entry with the least key.
    pub fn pop_first(&self, tx: &mut Transaction<'_>) -> Result<Option<(K, V)>> {
        self.take(tx, Target::First)
    }

    /// Removes the entry with the greatest key.
    pub fn pop_last(&self, tx: &mut Transaction<'_>) -> Result<Option<(K, V)>> {
        self.take(tx, Target::Last)
    }

    /// Copies of the first `limit` entries whose keys are in `range`, in order.
    pub fn range(
        &self,
        view: &View<'_>,
        range: impl RangeBounds<K>,
        limit: usize,
    ) -> Result<Vec<(K, V)>> {
        let (start, end) = (range.start_bound().map(K::encode), range.end_bound().map(K::encode));
        let (root, mut found) = (self.root.locate(view)?, Vec::new());
        tree::each(view, root, start.as_ref().map(AsRef::as_ref), |key: Cell, value: Cell| {
            let wanted = found.len() < limit
                && match &end {
                    Bound::Included(end) => view.compare(key, end.as_ref())?.is_le(),
                    Bound::Excluded(end) => view.compare(key, end.as_ref())?.is_lt(),
                    Bound::Unbounded => true,
                };
            if wanted {
                found.push((view.decode(key)?, view.decode(value)?));
            }
            Ok(wanted)
        })?;
        Ok(found)
    }

    fn edge(&self, view: &View<'_>, last: bool) -> Result<Option<(K, V)>> {
        let entry = tree::edge(view, self.root.locate(view)?, last)?;
        entry.map(|(key, value)| Ok((view.decode(key)?, view.decode(value)?))).transpose()
    }

    fn take(&self, tx: &mut Transaction<'_>, target: Target<'_>) -> Result<Option<(K, V)>> {
        let Some((key, value)) = tree::remove(tx, self.root.locate(tx)?, target)? else {
            return Ok(None);
        };
        let (key, value) = (tx.take(key), tx.take(value));
        Ok(Some((key?, value?)))
    }
}

container! {
    /// A B-tree of keys alone.
    SharedBTreeSet<K: Ordered>, Tree
}

impl<K: Ordered> SharedBTreeSet<K> {
    length!();

    /// Whether it holds `key`.
    pub fn contains(&self, view: &View<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        Ok(self.map().get(view, key)?.is_some())
    }

    /// Adds `key`. True if it is new.
    pub fn insert(&self, tx: &mut Transaction<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        self.map().insert(tx, key, &())
    }

    /// Removes `key`. True if it was there.
    pub fn remove(&self, tx: &mut Transaction<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        Ok(self.map().remove(tx, key)?.is_some())
    }

    /// A copy of the least key.
    pub fn first(&self, view: &View<'_>) -> Result<Option<K>> {
        Ok(self.map().first(view)?.map(|(key, ())| key))
    }

    /// A copy of the greatest key.
    pub fn last(&self, view: &View<'_>) -> Result<Option<K>> {
        Ok(self.map().last(view)?.map(|(key, ())| key))
    }

    /// Removes the least key.
    pub fn pop_first(&self, tx: &mut Transaction<'_>) -> Result<Option<K>> {
        Ok(self.map().pop_first(tx)?.map(|(key, ())| key))
    }

    /// Removes the greatest key.
    pub fn pop_last(&self, tx: &mut Transaction<'_>) -> Result<Option<K>> {
        Ok(self.map().pop_last(tx)?.map(|(key, ())| key))
    }

    /// Copies of the first `limit` keys in `range`, in order.
    pub fn range(
        &self,
        view: &View<'_>,
        range: impl RangeBounds<K>,
        limit: usize,
    ) -> Result<Vec<K>> {
        Ok(self.map().range(view, range, limit)?.into_iter().map(|(key, ())| key).collect())
    }

    fn map(&self) -> SharedBTreeMap<K, ()> {
        SharedBTreeMap::from_root(self.root)
    }
}
