//! A domain on a disk. Every call blocks, and any may be made from several threads at once.
//!
//! ```text
//! ledger/     the root key and manifest, the internal log, the published log
//! blobs/      the domain's own artifacts
//! peers/ID/   a copy of each admitted domain's published log
//! cache/      what was fetched from those
//! drafts/     unfinished work, cleared at each start
//! ```
//!
//! Bytes are durable before their record is written, and a record is durable before it is
//! acknowledged or shown to anybody. Locks are taken in the order `own`, `peers`, `catalog`.

mod archive;
mod blob;
mod cache;
mod error;
mod files;
mod ledger;
mod log;
mod own;
mod peers;
mod reading;
mod salvage;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};

pub use archive::{Archive, Audit, Transfer};
pub use blob::{Blob, Upload, Uploaded};
use cache::Cache;
pub use cache::Download;
use error::Result;
pub use error::StoreError;
pub use ledger::LEDGER_FILES;
use ledger::Ledger;
use log::Mode;
pub use peers::{Following, Progress};
pub use reading::Summary;

use crate::{DomainId, Policy, Registry, View, Visibility};

const BLOBS: &str = "blobs";
const DRAFTS: &str = "drafts";

/// What a store is held to.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// What may be published. Its size limit holds for internal artifacts too.
    pub policy: Policy,
    /// The length of each of the two logs, past which they take only tombstones.
    pub max_records: u64,
    /// The most that the cache holds.
    pub cache_bytes: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { policy: Policy::default(), max_records: 1_000_000, cache_bytes: 256 << 20 }
    }
}

/// One domain's artifacts, and its view of the federation. One process may have a folder open.
pub struct Store {
    folder: PathBuf,
    domain: DomainId,
    /// Absent once it is closed, as is `peers`.
    own: Mutex<Option<Own>>,
    peers: Mutex<Option<peers::Replicas>>,
    catalog: RwLock<Catalog>,
    cache: Arc<Cache>,
}

struct Own {
    ledger: Ledger,
    max_records: u64,
    stored_bytes: u64,
}

struct Catalog {
    registry: Registry,
    view: View,
}

impl Store {
    /// Opens a store as a crash may have left it, or makes a new domain with a new root key.
    pub fn open(folder: &Path, settings: &Settings) -> Result<Self> {
        for part in [BLOBS, DRAFTS, peers::FOLDER] {
            files::make_folder(&folder.join(part))?;
        }
        let path = folder.join(ledger::FOLDER);
        if !error::At::at(path.try_exists(), &path)? {
            Ledger::create(&path, &folder.join(DRAFTS), &settings.policy)?;
        }
        let (ledger, [internal, published]) = Ledger::open(&path, Mode::Own)?;
        let domain = ledger.key.public().domain();
        let mut registry = Registry::new(domain);
        registry.take((domain, Visibility::Internal), internal);
        registry.take((domain, Visibility::Published), published);
        let view = View::build(&registry);
        let mut last = None;
        let held = view
            .entries(None)
            .filter(|entry| last.replace(entry.record.key) != Some(entry.record.key));
        let stored_bytes = held.map(|entry| entry.record.size).sum();
        let store = Self {
            folder: folder.into(),
            domain,
            own: Mutex::new(Some(Own { ledger, max_records: 0, stored_bytes })),
            peers: Mutex::new(Some(peers::Replicas::new())),
            catalog: RwLock::new(Catalog { registry, view }),
            cache: Cache::open(folder.join("cache"))?,
        };
        store.clear_drafts()?;
        store.configure(settings)?;
        Ok(store)
    }

    /// Changes its settings. Another policy takes a new manifest, which partners must pin afresh.
    pub fn configure(&self, settings: &Settings) -> Result<()> {
        self.cache.set_limit(settings.cache_bytes)?;
        self.with_own(|own| {
            own.max_records = settings.max_records;
            own.ledger.set_policy(&settings.policy)
        })
    }

    /// Waits for the writes in progress and refuses further ones, so that the folder may be opened again.
    pub fn close(&self) {
        lock(&self.own).take();
        lock(&self.peers).take();
    }

    /// Its own domain.
    pub fn domain(&self) -> DomainId {
        self.domain
    }

    /// Looks at its view. Changes wait meanwhile.
    pub fn view<T>(&self, look: impl FnOnce(&View) -> T) -> T {
        look(&self.catalog().view)
    }

    fn with_own<T>(&self, work: impl FnOnce(&mut Own) -> Result<T>) -> Result<T> {
        work(lock(&self.own).as_mut().ok_or(StoreError::Closed)?)
    }

    fn catalog(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the registry, and leaves the view for later.
    fn record<T>(&self, change: impl FnOnce(&mut Registry) -> T) -> T {
        change(&mut self.catalog.write().unwrap_or_else(PoisonError::into_inner).registry)
    }

    /// Changes the registry, and the view with it.
    fn revise<T>(&self, change: impl FnOnce(&mut Registry) -> T) -> T {
        let catalog = &mut *self.catalog.write().unwrap_or_else(PoisonError::into_inner);
        let result = change(&mut catalog.registry);
        catalog.view.refresh(&catalog.registry);
        result
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
