//! Fetched artifacts, apart from the domain's own, with the least recently used dropped first.
//!
//! Nothing here waits for the disk: every read is checked, so a crash costs only a second fetch.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::blob::{self, Blob, Draft};
use super::error::{At, Result};
use super::{files, lock};
use crate::{Held, Key, Outline, Place};

/// Files are counted in whole blocks, so that the limit bounds their number too.
const BLOCK: u64 = 4096;

pub(super) struct Cache {
    folder: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    limit: u64,
    held: u64,
    /// By downloads that have yet to end.
    reserved: u64,
    uses: u64,
    /// The last use of each file, and its cost.
    files: HashMap<Key, (u64, u64)>,
    by_use: BTreeMap<u64, Key>,
}

impl State {
    fn insert(&mut self, key: Key, cost: u64) {
        self.take(&key);
        self.uses += 1;
        self.held += cost;
        self.files.insert(key, (self.uses, cost));
        self.by_use.insert(self.uses, key);
    }

    fn take(&mut self, key: &Key) -> Option<u64> {
        let (used, cost) = self.files.remove(key)?;
        self.by_use.remove(&used);
        self.held -= cost;
        Some(cost)
    }

    fn shrink(&mut self, folder: &Path) -> Result<()> {
        while self.held + self.reserved > self.limit
            && let Some((_, &oldest)) = self.by_use.first_key_value()
        {
            files::remove(&blob::path(folder, &oldest))?;
            self.take(&oldest);
        }
        Ok(())
    }
}

impl Cache {
    pub(super) fn open(folder: PathBuf) -> Result<Arc<Self>> {
        files::make_folder(&folder)?;
        let mut found = Vec::new();
        for (name, path) in files::list(&folder)? {
            let metadata = path.metadata().at(&path)?;
            let cost = metadata.len().max(1).next_multiple_of(BLOCK);
            found.extend(blob::key_of(&name).map(|key| (metadata.modified().ok(), key, cost)));
        }
        found.sort();
        let mut state = State::default();
        found.into_iter().for_each(|(_, key, cost)| state.insert(key, cost));
        Ok(Arc::new(Self { folder, state: Mutex::new(state) }))
    }

    pub(super) fn set_limit(&self, limit: u64) -> Result<()> {
        let mut state = lock(&self.state);
        state.limit = limit;
        state.shrink(&self.folder)
    }

    pub(super) fn bytes(&self) -> u64 {
        lock(&self.state).held
    }

    pub(super) fn has(&self, key: &Key) -> bool {
        lock(&self.state).files.contains_key(key)
    }

    pub(super) fn has_room_for(&self, size: u64) -> bool {
        let state = lock(&self.state);
        state.held + state.reserved + cost(size) <= state.limit
    }

    pub(super) fn read(&self, key: &Key) -> Result<Held<Blob>> {
        let held = Blob::open(&self.folder, key, Place::Cache)?;
        let mut state = lock(&self.state);
        if let Some(cost) = state.take(key).filter(|_| !matches!(held, Held::Missing)) {
            state.insert(*key, cost);
        }
        Ok(held)
    }

    pub(super) fn evict(&self, key: &Key) -> Result<()> {
        let mut state = lock(&self.state);
        files::remove(&blob::path(&self.folder, key))?;
        state.take(key);
        Ok(())
    }

    pub(super) fn download(self: &Arc<Self>, drafts: &Path, size: u64) -> Result<Option<Download>> {
        let mut state = lock(&self.state);
        if state.reserved + cost(size) > state.limit {
            return Ok(None);
        }
        state.reserved += cost(size);
        let shrunk = state.shrink(&self.folder);
        drop(state);
        let room = Room { cache: self.clone(), cost: cost(size) };
        shrunk?;
        Ok(Some(Download { draft: Draft::within(drafts)?, room }))
    }
}

fn cost(size: u64) -> u64 {
    blob::file_length(size).next_multiple_of(BLOCK)
}

struct Room {
    cache: Arc<Cache>,
    cost: u64,
}

impl Drop for Room {
    fn drop(&mut self) {
        lock(&self.cache.state).reserved -= self.cost;
    }
}

/// Checked pieces on their way into the cache. Dropping it leaves nothing behind.
pub struct Download {
    draft: Draft,
    room: Room,
}

impl Download {
    /// Takes the next piece.
    pub fn write(&mut self, piece: &[u8]) -> Result<()> {
        self.draft.write(piece)
    }

    /// Puts it in the cache, after its last piece.
    pub fn finish(mut self, outline: &Outline) -> Result<()> {
        self.draft.write(outline.nodes())?;
        let mut state = lock(&self.room.cache.state);
        self.draft.name(&self.room.cache.folder, &outline.key())?;
        state.insert(outline.key(), self.room.cost);
        state.reserved -= std::mem::take(&mut self.room.cost);
        Ok(())
    }
}
