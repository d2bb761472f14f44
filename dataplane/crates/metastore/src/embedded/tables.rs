//! The file's format, and its transactions.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError, RwLock};

use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, Table, TableDefinition};

use crate::{Error, MAX_CHILDREN, MAX_QUEUE_ITEMS, path};

const VERSION: u64 = 1;
/// `version`, and `bytes`: the cost of all rows.
const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
/// By parent and name, so that the children of a key lie together.
const KEYS: TableDefinition<(&str, &str), &[u8]> = TableDefinition::new("keys");
/// By queue and position.
const ITEMS: TableDefinition<(&str, u64), &[u8]> = TableDefinition::new("items");

const ROW_BYTES: usize = 32;
const CACHE_BYTES: usize = 4 << 20;

type Quota = Box<dyn FnMut(u64) -> Result<(), String> + Send>;

pub(super) struct Tables {
    file: PathBuf,
    /// Absent from a failure until the next use.
    database: RwLock<Option<Database>>,
    quota: Mutex<Quota>,
}

/// The tables, within a write.
struct Change<'a> {
    keys: Table<'a, (&'static str, &'static str), &'static [u8]>,
    items: Table<'a, (&'static str, u64), &'static [u8]>,
    bytes: u64,
}

impl Tables {
    pub(super) fn open(file: &Path, mut quota: Quota) -> Result<Self, Error> {
        let unfit = |cause: String| Error::Storage(format!("{}: {cause}", file.display()));
        let database = Database::builder().set_cache_size(CACHE_BYTES).create(file);
        let database = database.map_err(|error| match error {
            DatabaseError::DatabaseAlreadyOpen => {
                Error::Unavailable(format!("{} is in use", file.display()))
            }
            _ => unfit(error.to_string()),
        })?;
        let transaction = database.begin_write().map_err(storage)?;
        {
            let mut meta = transaction.open_table(META).map_err(storage)?;
            let version = meta.insert("version", VERSION).map_err(storage)?.map(|old| old.value());
            if let Some(other) = version.filter(|&version| version != VERSION) {
                return Err(unfit(format!("its format is {other}; this release reads {VERSION}")));
            }
            // What is already stored cannot be refused.
            let _ = quota(meta.get("bytes").map_err(storage)?.map_or(0, |bytes| bytes.value()));
            transaction.open_table(KEYS).map_err(storage)?;
            transaction.open_table(ITEMS).map_err(storage)?;
        }
        transaction.commit().map_err(storage)?;
        Ok(Self {
            file: file.into(),
            database: RwLock::new(Some(database)),
            quota: Mutex::new(quota),
        })
    }

    /// After one failure of the disk, redb refuses to go on until the file is opened again.
    fn with<T>(&self, work: impl FnOnce(&Database) -> Result<T, Error>) -> Result<T, Error> {
        let exclusive = || self.database.write().unwrap_or_else(PoisonError::into_inner);
        let outcome = loop {
            if let Some(database) = &*self.database.read().unwrap_or_else(PoisonError::into_inner) {
                break work(database);
            }
            let mut database = exclusive();
            if database.is_none() {
                let opened = Database::builder().set_cache_size(CACHE_BYTES).open(&self.file);
                *database = Some(opened.map_err(storage)?);
            }
        };
        if let Err(Error::Storage(_)) = outcome {
            *exclusive() = None;
        }
        outcome
    }

    pub(super) fn get(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.with(|database| {
            let keys = database.begin_read().map_err(storage)?.open_table(KEYS).map_err(storage)?;
            let value = keys.get(path::split(path)).map_err(storage)?;
            Ok(value.map(|value| value.value().to_vec()).unwrap_or_default())
        })
    }

    pub(super) fn children(&self, path: &str) -> Result<Vec<String>, Error> {
        self.with(|database| {
            let keys = database.begin_read().map_err(storage)?.open_table(KEYS).map_err(storage)?;
            children(&keys, path)
        })
    }

    pub(super) fn set(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        self.write(|change| {
            change.make(path)?;
            let old = change.keys.insert(path::split(path), value).map_err(storage)?;
            change.bytes += value.len() as u64;
            change.bytes -= old.map_or(0, |old| old.value().len() as u64);
            Ok(())
        })
    }

    pub(super) fn delete(&self, path: &str) -> Result<(), Error> {
        self.write(|change| change.remove(path))
    }

    pub(super) fn enqueue(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        self.write(|change| {
            change.make(path)?;
            let (first, next) = positions(&change.items, path)?;
            if next - first >= MAX_QUEUE_ITEMS as u64 {
                return Err(Error::queue_full());
            }
            change.items.insert((path, next), value).map_err(storage)?;
            change.bytes += cost(path, value);
            Ok(())
        })
    }

    pub(super) fn dequeue(&self, path: &str) -> Result<Vec<u8>, Error> {
        // A look first, since even a write that changes nothing waits for the disk.
        let ends = self.with(|database| {
            let reading = database.begin_read().map_err(storage)?;
            positions(&reading.open_table(ITEMS).map_err(storage)?, path)
        });
        if ends? == (0, 0) {
            return Ok(Vec::new());
        }
        self.write(|change| change.take(path))
    }

    fn write<T>(&self, edit: impl FnOnce(&mut Change) -> Result<T, Error>) -> Result<T, Error> {
        self.with(|database| self.transact(database, edit))
    }

    fn transact<T>(
        &self,
        database: &Database,
        edit: impl FnOnce(&mut Change) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut quota = self.quota.lock().unwrap_or_else(PoisonError::into_inner);
        let transaction = database.begin_write().map_err(storage)?;
        let mut meta = transaction.open_table(META).map_err(storage)?;
        let before = meta.get("bytes").map_err(storage)?.map_or(0, |bytes| bytes.value());
        let mut change = Change {
            keys: transaction.open_table(KEYS).map_err(storage)?,
            items: transaction.open_table(ITEMS).map_err(storage)?,
            bytes: before,
        };
        let result = edit(&mut change)?;
        meta.insert("bytes", change.bytes).map_err(storage)?;
        match quota(change.bytes) {
            Err(cause) if change.bytes > before => return Err(Error::Full(cause)),
            _ => drop((change, meta)),
        }
        transaction.commit().map_err(storage).inspect_err(|_| drop(quota(before)))?;
        Ok(result)
    }
}

impl Change<'_> {
    fn make(&mut self, path: &str) -> Result<(), Error> {
        for path in path::lineage(path) {
            let key = path::split(path);
            if self.keys.get(key).map_err(storage)?.is_some() {
                continue;
            }
            let siblings = self.keys.range((key.0, "")..(key.0, LAST_NAME)).map_err(storage)?;
            if siblings.count() >= MAX_CHILDREN {
                return Err(Error::too_many_children());
            }
            self.keys.insert(key, &[][..]).map_err(storage)?;
            self.bytes += cost(path, &[]);
        }
        Ok(())
    }

    fn remove(&mut self, path: &str) -> Result<(), Error> {
        for child in children(&self.keys, path)? {
            self.remove(&path::join(path, &child))?;
        }
        while !self.take(path)?.is_empty() {}
        let old = self.keys.remove(path::split(path)).map_err(storage)?;
        self.bytes -= old.map_or(0, |old| cost(path, old.value()));
        Ok(())
    }

    fn take(&mut self, path: &str) -> Result<Vec<u8>, Error> {
        let (first, _) = positions(&self.items, path)?;
        let Some(item) = self.items.remove((path, first)).map_err(storage)? else {
            return Ok(Vec::new());
        };
        self.bytes -= cost(path, item.value());
        Ok(item.value().to_vec())
    }
}

/// Sorts after every name that a path may have.
const LAST_NAME: &str = "\u{ffff}";

fn children(
    keys: &impl ReadableTable<(&'static str, &'static str), &'static [u8]>,
    path: &str,
) -> Result<Vec<String>, Error> {
    let rows = keys.range((path, "")..(path, LAST_NAME)).map_err(storage)?;
    rows.map(|row| Ok(row.map_err(storage)?.0.value().1.to_owned())).collect()
}

/// That of the oldest item, and the one after the newest.
fn positions(
    items: &impl ReadableTable<(&'static str, u64), &'static [u8]>,
    path: &str,
) -> Result<(u64, u64), Error> {
    let rows = items.range((path, 0)..(path, u64::MAX)).map_err(storage)?;
    let mut positions = rows.map(|row| row.map(|(key, _)| key.value().1).map_err(storage));
    let Some(first) = positions.next().transpose()? else { return Ok((0, 0)) };
    Ok((first, positions.next_back().transpose()?.unwrap_or(first) + 1))
}

fn cost(path: &str, value: &[u8]) -> u64 {
    (ROW_BYTES + path.len() + value.len()) as u64
}

fn storage(error: impl Into<redb::Error>) -> Error {
    Error::Storage(error.into().to_string())
}
