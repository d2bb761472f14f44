//! Containers that find a key by its hash.

use super::Like;
use crate::cell::Cell;
use crate::directory::Shape;
use crate::raw::table::Table;
use crate::{Result, Transaction, Value, View};

container! {
    /// A hash table.
    SharedHashMap<K: Value, V: Value>, Table
}

impl<K: Value, V: Value> SharedHashMap<K, V> {
    length!();

    /// A copy of the value under `key`.
    #[inline]
    pub fn get(&self, view: &View<'_>, key: &(impl Like<K> + ?Sized)) -> Result<Option<V>> {
        self.table(view)?
            .get(view, key.encode().as_ref())?
            .map(|cell| view.decode(cell))
            .transpose()
    }

    /// Whether there is a value under `key`.
    pub fn contains_key(&self, view: &View<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        let found = self.table(view)?.get(view, key.encode().as_ref())?.is_some();
        view.validate().map(|()| found)
    }

    /// Sets the value under `key`. True if the key is new.
    #[inline]
    pub fn insert(
        &self,
        tx: &mut Transaction<'_>,
        key: &(impl Like<K> + ?Sized),
        value: &(impl Like<V> + ?Sized),
    ) -> Result<bool> {
        let (mut table, value) = (self.table(tx)?, tx.encode(value)?);
        table.insert(tx, key.encode().as_ref(), value)
    }

    /// Removes `key`, and returns its value.
    pub fn remove(
        &self,
        tx: &mut Transaction<'_>,
        key: &(impl Like<K> + ?Sized),
    ) -> Result<Option<V>> {
        self.table(tx)?.remove(tx, key.encode().as_ref())?.map(|cell| tx.take(cell)).transpose()
    }

    /// A copy of every entry, in no order.
    pub fn to_vec(&self, view: &View<'_>) -> Result<Vec<(K, V)>> {
        let mut all = Vec::new();
        self.table(view)?.each(view, |key: Cell, value: Cell| {
            all.push((view.decode(key)?, view.decode(value)?));
            Ok(true)
        })?;
        Ok(all)
    }

    #[inline]
    fn table(&self, view: &View<'_>) -> Result<Table> {
        Table::at(view, self.root.locate(view)?)
    }
}

container! {
    /// A hash table of keys alone.
    SharedHashSet<K: Value>, Table
}

impl<K: Value> SharedHashSet<K> {
    length!();

    /// Whether it holds `key`.
    pub fn contains(&self, view: &View<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        self.map().contains_key(view, key)
    }

    /// Adds `key`. True if it is new.
    pub fn insert(&self, tx: &mut Transaction<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        self.map().insert(tx, key, &())
    }

    /// Removes `key`. True if it was there.
    pub fn remove(&self, tx: &mut Transaction<'_>, key: &(impl Like<K> + ?Sized)) -> Result<bool> {
        Ok(self.map().remove(tx, key)?.is_some())
    }

    /// A copy of every key, in no order.
    pub fn to_vec(&self, view: &View<'_>) -> Result<Vec<K>> {
        Ok(self.map().to_vec(view)?.into_iter().map(|(key, ())| key).collect())
    }

    fn map(&self) -> SharedHashMap<K, ()> {
        SharedHashMap::from_root(self.root)
    }
}
