//! Named, versioned variables, with atomic batches, leased locks and a log of recent changes.
//!
//! Each batch that changes something raises the *revision* by one, and that is the *version* of
//! every variable that it sets. No variable has version 0.

mod batch;
mod leases;
mod log;

use std::sync::atomic::Ordering;

pub use batch::{Applied, Batch, Operation};
pub use leases::MAX_LEASE;

use crate::cell::Cell;
use crate::directory::{Kind, Root};
use crate::protocol::words;
use crate::raw::table::Table;
use crate::raw::{LENGTH, ROOT};
use crate::{Error, Result, Segment, Transaction, View};

/// The most bytes in a variable's value.
pub const MAX_VALUE: usize = 1 << 20;

const VALUES: &str = "crosstie.variables";
const LEASES: &str = "crosstie.locks";
const TYPE: &str = "Variables";

// After the root of the table of values.
const REVISION: usize = ROOT;
const LAST_TOKEN: usize = ROOT + 1;
const LOG: usize = ROOT + 2;

/// A copy of a variable.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Variable {
    /// Its bytes.
    pub value: Vec<u8>,
    /// The revision that set it.
    pub version: u64,
}

impl Variable {
    /// A variable with these contents.
    pub fn new(value: Vec<u8>, version: u64) -> Self {
        Self { value, version }
    }
}

/// What one batch changed, or with `reset` everything that there is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// The revision that it leads to.
    pub revision: u64,
    /// Whether the variables that it does not name do not exist.
    pub reset: bool,
    /// Each name with its new contents, or with none if it was deleted.
    pub changes: Vec<(String, Option<Variable>)>,
}

/// A handle to a segment's variables.
#[derive(Clone, Copy, Debug)]
pub struct Variables {
    values: Root,
    leases: Root,
}

impl Variables {
    /// The segment's variables, made empty at revision 0 if it has none. Their log takes a 64th of
    /// the segment, and at most 1 MiB.
    pub fn open(tx: &mut Transaction<'_>) -> Result<Self> {
        match Self::find(tx) {
            Err(Error::NotFound) => {
                let capacity = 1 << (tx.segment.size() / 64 / 8).min(1 << 17).ilog2();
                let values = tx.create(VALUES, TYPE, Kind::Table, LOG + log::FIELDS + capacity)?;
                tx.set_index(values.at + LOG + log::CAPACITY, capacity)?;
                Ok(Self { values, leases: tx.create(LEASES, TYPE, Kind::Table, ROOT)? })
            }
            found => found,
        }
    }

    /// The segment's variables, which must have been opened before.
    pub fn find(view: &View<'_>) -> Result<Self> {
        Ok(Self { values: view.find_typed(VALUES, TYPE)?, leases: view.find_typed(LEASES, TYPE)? })
    }

    /// The revision of the last change.
    #[inline]
    pub fn revision(&self, view: &View<'_>) -> Result<u64> {
        counter(view, self.values.locate(view)? + REVISION)
    }

    /// How many variables there are.
    pub fn count(&self, view: &View<'_>) -> Result<usize> {
        view.index(self.values.locate(view)? + LENGTH)
    }

    /// A copy of a variable.
    pub fn get(&self, view: &View<'_>, name: &str) -> Result<Option<Variable>> {
        let mut value = Vec::new();
        Ok(self.get_into(view, name, &mut value)?.map(|version| Variable { value, version }))
    }

    /// Replaces the contents of `value` with a variable's, and returns its version.
    #[inline]
    pub fn get_into(
        &self,
        view: &View<'_>,
        name: &str,
        value: &mut Vec<u8>,
    ) -> Result<Option<u64>> {
        value.clear();
        let Some(cell) = self.table(view)?.get(view, name.as_bytes())? else { return Ok(None) };
        let version = load(view, cell, value)?;
        view.validate().map(|()| Some(version))
    }

    /// Every variable whose name starts with `prefix`, in no order.
    pub fn list(&self, view: &View<'_>, prefix: &str) -> Result<Update> {
        let mut changes = Vec::new();
        self.table(view)?.each(view, |name, cell| {
            let (name, mut value) = (view.decode::<String>(name)?, Vec::new());
            if name.starts_with(prefix) {
                let version = load(view, cell, &mut value)?;
                changes.push((name, Some(Variable { value, version })));
            }
            Ok(true)
        })?;
        Ok(Update { revision: self.revision(view)?, reset: true, changes })
    }

    /// Each batch after `revision`, with only the names that start with `prefix`. If the log no
    /// longer reaches that far, it is the [`list`](Self::list) instead.
    pub fn updates(&self, view: &View<'_>, revision: u64, prefix: &str) -> Result<Vec<Update>> {
        let now = self.revision(view)?;
        match log::Log::at(view, self.values.at + LOG)?.read(view, revision, now, prefix)? {
            Some(updates) => Ok(updates),
            None => Ok(vec![self.list(view, prefix)?]),
        }
    }

    /// Sets one variable, and returns its version.
    pub fn set(&self, tx: &mut Transaction<'_>, name: &str, value: &[u8]) -> Result<u64> {
        check(name, value)?;
        let mut edit = Edit::begin(self, tx)?;
        edit.put(tx, name, Some(value))?;
        edit.finish(tx)
    }

    /// Repeats the next batch of the variables that these mirror.
    pub fn replay(&self, tx: &mut Transaction<'_>, update: &Update) -> Result<()> {
        let mut edit = Edit::begin(self, tx)?;
        if update.reset || update.revision != edit.revision {
            return Err(Error::Invalid("the update does not follow from this revision"));
        }
        for (name, variable) in &update.changes {
            let value = variable.as_ref().map(|variable| &variable.value[..]);
            check(name, value.unwrap_or_default()).map_err(|error| tx.fail(error))?;
            edit.put(tx, name, value)?;
        }
        edit.finish(tx).map(drop)
    }

    /// Makes the variables those of a [`list`](Self::list). It takes many transactions, so it is for
    /// a segment that is not shared yet.
    pub fn overwrite(&self, segment: &Segment, list: &Update) -> Result<()> {
        let mut cursor = 0;
        while let Some(()) = segment
            .write(|tx| Ok(self.table(tx)?.pop(tx, &mut cursor)?.map(|cell| tx.discard(cell))))?
        {
        }
        for (name, variable) in &list.changes {
            let Some(Variable { value, version }) = variable else { continue };
            check(name, value)?;
            segment.write(|tx| self.store(tx, name, value, *version))?;
        }
        segment.write(|tx| self.restart(tx, list.revision))
    }

    /// Goes on from `revision` with an empty log, and gives later fencing tokens above it too.
    pub fn restart(&self, tx: &mut Transaction<'_>, revision: u64) -> Result<()> {
        let root = self.values.locate(tx)?;
        log::Log::at(tx, root + LOG)?.cut(tx)?;
        tx.set(root + REVISION, revision)?;
        tx.set(root + LAST_TOKEN, counter(tx, root + LAST_TOKEN).unwrap_or(0).max(revision))
    }

    #[inline]
    fn table(&self, view: &View<'_>) -> Result<Table> {
        Table::at(view, self.values.locate(view)?)
    }

    /// A value's block starts with its version.
    fn store(
        &self,
        tx: &mut Transaction<'_>,
        name: &str,
        value: &[u8],
        version: u64,
    ) -> Result<()> {
        let mut table = self.table(tx)?;
        let (at, block) = tx.allocate(1 + value.len().div_ceil(8))?;
        block[0].store(version, Ordering::Relaxed);
        words::store(&block[1..], value);
        table.insert(tx, name.as_bytes(), Cell::in_block(at, 8 + value.len())).map(drop)
    }
}

/// The changes that make one revision.
struct Edit<'a> {
    variables: &'a Variables,
    log: log::Log,
    revision: u64,
}

impl<'a> Edit<'a> {
    fn begin(variables: &'a Variables, view: &View<'_>) -> Result<Self> {
        let revision = variables.revision(view)? + 1;
        Ok(Self { variables, log: log::Log::at(view, variables.values.at + LOG)?, revision })
    }

    fn put(&mut self, tx: &mut Transaction<'_>, name: &str, value: Option<&[u8]>) -> Result<()> {
        match value {
            Some(value) => self.variables.store(tx, name, value, self.revision)?,
            None => match self.variables.table(tx)?.remove(tx, name.as_bytes())? {
                Some(cell) => tx.discard(cell),
                None => return Ok(()),
            },
        }
        self.log.add(tx, name, value)
    }

    /// Returns the revision, which has not risen if nothing changed.
    fn finish(self, tx: &mut Transaction<'_>) -> Result<u64> {
        if !self.log.seal(tx)? {
            return Ok(self.revision - 1);
        }
        tx.set(self.variables.values.at + REVISION, self.revision).map(|()| self.revision)
    }
}

/// Appends a value's bytes, and returns its version.
#[inline]
fn load(view: &View<'_>, cell: Cell, value: &mut Vec<u8>) -> Result<u64> {
    let Some((at, length @ 8..)) = cell.block() else {
        return Err(Error::Corrupt("a variable has no version"));
    };
    words::append(view.slice(at + 1, length.div_ceil(8) - 1)?, length - 8, value);
    view.get(at)
}

/// A revision or a token. They stay below 2^53, which JavaScript can hold.
#[inline]
fn counter(view: &View<'_>, at: usize) -> Result<u64> {
    match view.get(at)? {
        value if value < 1 << 53 => Ok(value),
        _ => Err(Error::Corrupt("a revision or token is out of range")),
    }
}

fn check(name: &str, value: &[u8]) -> Result<()> {
    if !(1..=255).contains(&name.len()) {
        return Err(Error::Invalid("a name must have 1 to 255 bytes"));
    }
    // In WAMP's JSON, such a string stands for bytes.
    if name.starts_with('\0') {
        return Err(Error::Invalid("a name must not start with U+0000"));
    }
    if value.len() > MAX_VALUE {
        return Err(Error::Invalid("a value must have at most 1 MiB"));
    }
    Ok(())
}
