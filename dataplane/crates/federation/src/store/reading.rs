//! What a store gives out: to its own users, to partners, and to a backup.

use std::fs::File;
use std::io::Take;

use super::error::{Result, StoreError};
use super::{Archive, Audit, BLOBS, Blob, Catalog, DRAFTS, Download, Store};
use crate::Visibility::{Internal, Published};
use crate::{
    Batch, Digest, DomainId, Entry, Head, Held, Key, Manifest, Outline, Place, Record, Unresolved,
};

/// A store at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Its manifest.
    pub manifest: Manifest,
    /// The end of its published log.
    pub published: Head,
    /// The lengths of its two logs, summed.
    pub log_entries: u64,
    /// Its records that stand, whether published or not.
    pub records: u64,
    /// Those of them that are published.
    pub published_records: u64,
    /// The sizes of its own artifacts, summed.
    pub stored_bytes: u64,
    /// What its cache takes on the disk.
    pub cached_bytes: u64,
    /// Of its whole view.
    pub digest: Digest,
}

impl Store {
    /// Opens the bytes of a key, as [`View::resolve`](crate::View::resolve) finds them.
    pub fn resolve(&self, key: &Key) -> Result<Blob> {
        let mut failure = None;
        let resolved = self.catalog().view.resolve(key, |place| {
            let held = match place {
                Place::Store => Blob::open(&self.folder.join(BLOBS), key, place),
                Place::Cache => self.cache.read(key),
            };
            held.map_err(|error| failure = Some(error)).unwrap_or(Held::Missing)
        });
        failure.map_or_else(|| Ok(resolved?), Err)
    }

    /// Opens the bytes of a key for a partner, who cannot tell an internal or a fetched artifact
    /// from one that does not exist.
    pub fn resolve_published(&self, key: &Key) -> Result<Blob> {
        let catalog = self.catalog();
        catalog.view.own(key, Published).next().ok_or(Unresolved::NotFound)?;
        match Blob::open(&self.folder.join(BLOBS), key, Place::Store)? {
            Held::Intact(blob) => Ok(blob),
            Held::Missing | Held::Corrupt => Err(Unresolved::Damaged(Place::Store).into()),
        }
    }

    /// The manifest, and up to `most` entries of the published log after a logseq.
    pub fn published(&self, after: u64, most: u64) -> Result<(Manifest, Batch)> {
        self.with_own(|own| {
            let (ledger, log) = (&own.ledger, own.ledger.log(Published));
            let latest = log.head.logseq;
            let after = after.min(latest);
            let to = latest.min(after + most.clamp(1, Batch::MAX_ENTRIES));
            let (entries, hash) = log.read(after, to)?;
            Ok((ledger.manifest().clone(), Batch::sign(&ledger.key, entries, to, hash, latest)))
        })
    }

    /// Makes room in the cache for an artifact whose outline a partner has given, unless it cannot fit.
    pub fn download(&self, outline: &Outline) -> Result<Option<Download>> {
        self.cache.download(&self.folder.join(DRAFTS), outline.size())
    }

    /// Looks at up to `most` of a partner's records after a logseq. Gives the last logseq that it
    /// looked at, and the records that are live but whose bytes are not here.
    pub fn unfetched(&self, domain: DomainId, after: u64, most: usize) -> (u64, Vec<Record>) {
        let Catalog { registry, view } = &*self.catalog();
        let records = registry.logs.get(&(domain, Published)).map_or(&[][..], |log| &log.records);
        let later = &records[records.partition_point(|record| record.logseq <= after)..];
        let later = &later[..later.len().min(most)];
        let wanted = later.iter().filter(|record| {
            view.find(&record.key).any(|entry| entry.is_live() && entry.record == **record)
                && view.own(&record.key, Internal).next().is_none()
                && !self.cache.has(&record.key)
        });
        (later.last().map_or(after, |last| last.logseq), wanted.copied().collect())
    }

    /// Whether the cache could take an artifact of this size, and drop nothing.
    pub fn has_room_for(&self, size: u64) -> bool {
        self.cache.has_room_for(size)
    }

    /// Drops an artifact from the cache.
    pub fn evict(&self, key: &Key) -> Result<()> {
        self.cache.evict(key)
    }

    /// Rejects the entries that give this artifact another size.
    pub fn confirm(&self, outline: &Outline) {
        if self.view(|view| view.true_size(&outline.key())).is_none() {
            self.revise(|registry| registry.confirm(outline.key(), outline.size()));
        }
    }

    /// Rejects an entry whose domain gave other bytes, until the store is next opened.
    pub fn refute(&self, entry: &Entry) {
        self.revise(|registry| registry.refute(entry));
    }

    /// How it stands.
    pub fn summary(&self) -> Result<Summary> {
        self.with_own(|own| {
            let view = &self.catalog().view;
            let count = |log| view.tally(self.domain, log).map_or(0, |tally| tally.records);
            Ok(Summary {
                manifest: own.ledger.manifest().clone(),
                published: own.ledger.log(Published).head,
                log_entries: own.ledger.logs.iter().map(|log| log.head.logseq).sum(),
                records: count(Internal),
                published_records: count(Published),
                stored_bytes: own.stored_bytes,
                cached_bytes: self.cache.bytes(),
                digest: view.digest(),
            })
        })
    }

    /// The [`LEDGER_FILES`](super::LEDGER_FILES) as of one moment. The first holds the root key.
    pub fn export(&self) -> Result<[Take<File>; 3]> {
        self.with_own(|own| own.ledger.export())
    }

    /// [`Archive::audit`] of this store, which may go on changing meanwhile.
    pub fn audit(&self, progress: impl FnMut(u64, u64) -> bool) -> Result<Audit> {
        let heads = self.with_own(|own| Ok(own.ledger.logs.each_ref().map(|log| log.head)))?;
        let archive = Archive::open(&self.folder)?;
        if !archive.extends(&heads)? {
            let path = self.folder.join(super::ledger::FOLDER);
            return Err(StoreError::damaged(&path, "a log has lost entries"));
        }
        let mut audit = archive.audit(progress)?;
        audit.damaged.retain(|key| self.view(|view| view.own(key, Internal).next().is_some()));
        Ok(audit)
    }
}
