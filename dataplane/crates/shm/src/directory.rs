//! Containers by name. The directory maps each name to a root's offset and the container's type.

use std::sync::atomic::Ordering;

use crate::cell::Cell;
use crate::layout::{DIRECTORY, NEXT_IDENTITY};
use crate::raw::queue::Queue;
use crate::raw::table::Table;
use crate::raw::tree::{self, Target};
use crate::raw::{BLOCK, KIND, LENGTH, ROOT};
use crate::{Error, Result, Segment, Transaction, View, ring};

/// Starts the names of the containers that hold variables.
const RESERVED: &str = "crosstie.";

/// One of this crate's containers. A handle is a few words that any attachment to the segment, or
/// to its successors, can use.
pub trait Container: Shape {}

/// Not exported, which keeps other crates from implementing [`Container`].
pub trait Shape: Sized {
    const KIND: Kind;
    fn type_name() -> String;
    fn from_root(root: Root) -> Self;
}

/// What a root's fields mean.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Cell = 1,
    Text,
    Queue,
    Table,
    Tree,
    Ring,
}

impl Kind {
    pub(crate) fn of(view: &View<'_>, root: usize) -> Result<Self> {
        let code = view.get(root + KIND)?;
        [Self::Cell, Self::Text, Self::Queue, Self::Table, Self::Tree, Self::Ring]
            .into_iter()
            .find(|kind| *kind as u64 == code)
            .ok_or(Error::Corrupt("a container is of no known kind"))
    }
}

/// Where a container is, and the identity that tells it from whatever is there later.
#[derive(Clone, Copy, Debug)]
pub struct Root {
    pub(crate) at: usize,
    identity: u64,
}

impl Root {
    #[inline]
    pub(crate) fn locate(self, view: &View<'_>) -> Result<usize> {
        match view.words.get(self.at) {
            Some(word) if word.load(Ordering::Relaxed) == self.identity => Ok(self.at),
            _ => Err(Error::NotFound),
        }
    }
}

impl Segment {
    /// The container with this name, made empty if there is none and this attachment may write.
    pub fn open<C: Container>(&self, name: &str) -> Result<C> {
        match self.read(|view| view.find(name)) {
            Err(Error::NotFound) if self.check_writable().is_ok() => self.write(|tx| tx.open(name)),
            found => found,
        }
    }

    /// Removes a container and frees its memory. False if there was none.
    ///
    /// A large one is emptied over several transactions, so others may see it shrink.
    pub fn remove(&self, name: &str) -> Result<bool> {
        if name.starts_with(RESERVED) {
            return Err(Error::Invalid("names that start with `crosstie.` are reserved"));
        }
        let mut cursor = 0;
        loop {
            let step = self.write(|tx| {
                let Some((root, _)) = tx.lookup(name)? else { return Ok(Some(false)) };
                if !shed(tx, root.at, &mut cursor)? {
                    return Ok(None);
                }
                let entry = Table::at(tx, DIRECTORY)?.remove(tx, name.as_bytes())?;
                tx.discard(entry.unwrap_or_default());
                tx.set(root.at, 0)?;
                tx.free(root.at);
                Ok(Some(true))
            })?;
            if let Some(removed) = step {
                return Ok(removed);
            }
        }
    }
}

impl View<'_> {
    /// The container with this name, which must exist and be of this type.
    pub fn find<C: Container>(&self, name: &str) -> Result<C> {
        self.find_typed(name, &C::type_name()).map(C::from_root)
    }

    /// The name and type of each container, sorted.
    pub fn containers(&self) -> Result<Vec<(String, String)>> {
        let mut all = Vec::new();
        Table::at(self, DIRECTORY)?.each(self, |name, entry| {
            all.push((self.decode(name)?, self.entry(entry)?.1));
            Ok(true)
        })?;
        all.sort();
        Ok(all)
    }

    pub(crate) fn find_typed(&self, name: &str, type_name: &str) -> Result<Root> {
        match self.lookup(name)? {
            Some((root, found)) if found == type_name => Ok(root),
            Some((_, found)) => Err(Error::WrongType(found.into())),
            None => Err(Error::NotFound),
        }
    }

    fn lookup(&self, name: &str) -> Result<Option<(Root, String)>> {
        let entry = Table::at(self, DIRECTORY)?.get(self, name.as_bytes())?;
        entry.map(|entry| self.entry(entry)).transpose()
    }

    pub(crate) fn entry(&self, entry: Cell) -> Result<(Root, String)> {
        let parsed = self.with_bytes(entry, |bytes| {
            let (at, type_name) = bytes.split_first_chunk()?;
            Some((u32::from_le_bytes(*at) as usize, str::from_utf8(type_name).ok()?.to_owned()))
        })?;
        let (at, type_name) = parsed.ok_or(Error::Corrupt("a directory entry is malformed"))?;
        Ok((Root { at, identity: self.get(at)? }, type_name))
    }
}

impl Transaction<'_> {
    /// The container with this name, made empty if there is none.
    pub fn open<C: Container>(&mut self, name: &str) -> Result<C> {
        match self.find(name) {
            Err(Error::NotFound) => {
                self.create(name, &C::type_name(), C::KIND, ROOT).map(C::from_root)
            }
            found => found,
        }
    }

    pub(crate) fn create(
        &mut self,
        name: &str,
        type_name: &str,
        kind: Kind,
        words: usize,
    ) -> Result<Root> {
        if !(1..=255).contains(&name.len()) {
            return Err(Error::Invalid("a container's name must have 1 to 255 bytes"));
        }
        // An odd step gives every identity once, and keeps them unlike small numbers and each other.
        let identity = self.get(NEXT_IDENTITY)?.wrapping_add(0x9e37_79b9_7f4a_7c15);
        // It is not journalled: a handle from a transaction that was undone must match nothing.
        self.words[NEXT_IDENTITY].store(identity, Ordering::Relaxed);
        let (at, root) = self.allocate_zeroed(words)?;
        root[KIND].store(kind as u64, Ordering::Relaxed);
        self.set(at, identity)?;
        let entry = self.store(&[&(at as u32).to_le_bytes(), type_name.as_bytes()].concat())?;
        Table::at(self, DIRECTORY)?.insert(self, name.as_bytes(), entry)?;
        Ok(Root { at, identity })
    }
}

/// Frees what one transaction can of a container's contents. True when only the root is left.
fn shed(tx: &mut Transaction<'_>, root: usize, cursor: &mut usize) -> Result<bool> {
    let kind = Kind::of(tx, root)?;
    while !tx.is_large() {
        let value = match kind {
            Kind::Cell => return tx.replace_cell(root + LENGTH, Cell::default()).map(|()| true),
            Kind::Ring => return ring::shed(tx, root),
            Kind::Text => None,
            Kind::Queue => Queue::at(tx, root)?.pop_back(tx)?,
            Kind::Table => Table::at(tx, root)?.pop(tx, cursor)?,
            Kind::Tree => tree::remove(tx, root, Target::Last)?.map(|(key, value)| {
                tx.discard(key);
                value
            }),
        };
        let Some(value) = value else {
            tx.free(tx.index(root + BLOCK)?);
            return Ok(true);
        };
        tx.discard(value);
    }
    Ok(false)
}
