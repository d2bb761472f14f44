//! Changes to a domain's own artifacts.
//!
//! Every stored artifact has an internal record, and a published one besides while it is published.

use std::collections::BTreeSet;
use std::fs;

use super::error::{Result, StoreError};
use super::files::{self, Scratch};
use super::{BLOBS, DRAFTS, Own, Store, Upload, Uploaded, blob};
use crate::Visibility::{self, Internal, Published};
use crate::chain::Extension;
use crate::{Digest, DomainId, Head, Key, Kind, Record};

/// Room that is kept for tombstones, so that a full disk can still be cleared.
const RESERVE: (&str, usize) = ("reserve", 256 << 10);

impl Store {
    /// Starts an artifact.
    pub fn upload(&self) -> Result<Upload> {
        let limit = self.with_own(|own| Ok(own.ledger.manifest().policy().max_artifact_bytes))?;
        Upload::within(&self.folder.join(DRAFTS), limit)
    }

    /// Stores an upload, and with `Published` publishes it too. If the store has its key already,
    /// the new bytes replace the old, which mends any damage.
    ///
    /// # Panics
    /// If the kind is `Tombstone`.
    pub fn put(
        &self,
        uploaded: Uploaded,
        kind: Kind,
        source: Option<DomainId>,
        visibility: Visibility,
    ) -> Result<Key> {
        assert_ne!(kind, Kind::Tombstone, "a tombstone has no bytes");
        let (key, size) = (uploaded.outline.key(), uploaded.outline.size());
        self.with_own(|own| {
            let held = self.own_records(&key, Internal);
            let same = held.iter().find(|record| record.kind == kind).copied();
            let record = same.unwrap_or(Record { source, ..Record::new(kind, key, size, 0) });
            let internal = own.extend(Internal, same.is_none().then_some(record))?;
            let published = self.publication(own, (visibility == Published).then_some(record))?;

            let doubt = self.doubt(&key);
            let named = uploaded.draft.name(&self.folder.join(BLOBS), &key)?;
            if let Err(error) =
                files::sync_parent(&named).and_then(|()| self.append(own, Internal, internal))
            {
                if held.is_empty() {
                    let _ = files::remove(&named);
                }
                return Err(error);
            }
            drop(doubt);
            own.stored_bytes += if held.is_empty() { size } else { 0 };
            self.append(own, Published, published).map(|()| key)
        })
    }

    /// Publishes all of these stored artifacts, or none.
    pub fn publish(&self, keys: &BTreeSet<Key>) -> Result<()> {
        self.with_own(|own| {
            let published = self.publication(own, self.stored(keys)?)?;
            self.append(own, Published, published)
        })
    }

    /// Withdraws these artifacts from partners. They stay in the store.
    pub fn retract(&self, keys: &BTreeSet<Key>) -> Result<()> {
        self.with_own(|own| self.stored(keys).and_then(|_| self.bury(own, Published, keys)))
    }

    /// Deletes these artifacts. One that is published is retracted if `reach` is `Published`, and
    /// is otherwise refused.
    pub fn remove(&self, keys: &BTreeSet<Key>, reach: Visibility) -> Result<()> {
        self.with_own(|own| {
            let is_published = |key: &&Key| !self.own_records(key, Published).is_empty();
            if let Some(key) = keys.iter().find(is_published).filter(|_| reach == Internal) {
                return Err(StoreError::Published(*key));
            }
            let mut records = self.stored(keys)?;
            records.dedup_by_key(|record| record.key);
            let _doubts: Vec<_> = keys.iter().map(|key| self.doubt(key)).collect();
            self.bury(own, Published, keys)?;
            self.bury(own, Internal, keys)?;
            own.stored_bytes -= records.iter().map(|record| record.size).sum::<u64>();
            let blobs = self.folder.join(BLOBS);
            keys.iter().try_for_each(|key| files::remove(&blob::path(&blobs, key)))?;
            self.keep_reserve();
            Ok(())
        })
    }

    /// Ends a snapshot of the published log, unless nothing was published since the last. Gives the
    /// log's head, and the digest of what is published there.
    pub fn seal(&self) -> Result<(Head, Digest)> {
        self.with_own(|own| {
            let log = own.ledger.log(Published);
            if log.seals.last() != Some(&log.head.logseq) {
                let mut extension = Extension::of(log.head);
                extension.seal()?;
                self.append(own, Published, extension)?;
            }
            let tally = self.view(|view| view.tally(self.domain, Published));
            Ok((own.ledger.log(Published).head, tally.ok_or(StoreError::Closed)?.digest))
        })
    }

    fn own_records(&self, key: &Key, visibility: Visibility) -> Vec<Record> {
        self.view(|view| view.own(key, visibility).collect())
    }

    fn stored(&self, keys: &BTreeSet<Key>) -> Result<Vec<Record>> {
        let each = keys.iter().map(|key| {
            Some(self.own_records(key, Internal))
                .filter(|held| !held.is_empty())
                .ok_or(StoreError::NotOwn(*key))
        });
        Ok(each.collect::<Result<Vec<_>>>()?.concat())
    }

    fn publication(
        &self,
        own: &Own,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Extension> {
        let policy = own.ledger.manifest().policy().filter();
        let is_new = |record: &Record| {
            self.own_records(&record.key, Published).iter().all(|old| old.kind != record.kind)
        };
        let fresh: Vec<_> = records.into_iter().filter(is_new).collect();
        match fresh.iter().find_map(|record| Some((record.key, policy.deny(record)?))) {
            Some((key, denial)) => Err(StoreError::Forbidden(key, denial)),
            None => own.extend(Published, fresh),
        }
    }

    fn bury(&self, own: &mut Own, visibility: Visibility, keys: &BTreeSet<Key>) -> Result<()> {
        let attempt = |own: &mut Own| {
            let mut extension = Extension::of(own.ledger.log(visibility).head);
            for key in keys.iter().filter(|key| !self.own_records(key, visibility).is_empty()) {
                extension.record(Record::new(Kind::Tombstone, *key, 0, 0))?;
            }
            self.append(own, visibility, extension)
        };
        match attempt(own) {
            Err(error) if error.is_disk_full() => {
                files::remove(&self.folder.join(RESERVE.0)).and_then(|()| attempt(own))
            }
            done => done,
        }
    }

    fn append(&self, own: &mut Own, visibility: Visibility, extension: Extension) -> Result<()> {
        own.ledger.logs[visibility as usize].append(&extension)?;
        if !extension.records.is_empty() {
            self.revise(|registry| registry.take((self.domain, visibility), extension.records));
        }
        Ok(())
    }

    /// Marks bytes that a crash could leave without a record. Only marked ones are ever cleared
    /// away, so a lost log does not take the artifacts with it.
    fn doubt(&self, key: &Key) -> Scratch {
        let mark = Scratch(blob::path(&self.folder.join(DRAFTS), key));
        // Without the mark, a crash only wastes room.
        let _ = files::create(&mark.0);
        mark
    }

    pub(super) fn clear_drafts(&self) -> Result<()> {
        for (name, path) in files::list(&self.folder.join(DRAFTS))? {
            if let Some(key) =
                blob::key_of(&name).filter(|key| self.own_records(key, Internal).is_empty())
            {
                files::remove(&blob::path(&self.folder.join(BLOBS), &key))?;
            }
            files::remove(&path)?;
        }
        self.keep_reserve();
        Ok(())
    }

    fn keep_reserve(&self) {
        let (path, length) = (self.folder.join(RESERVE.0), RESERVE.1);
        if !path.metadata().is_ok_and(|found| found.len() == length as u64) {
            // On a full disk it is tried again after the next removal.
            let _ = fs::write(path, vec![0xff; length]);
        }
    }
}

impl Own {
    fn extend(
        &self,
        visibility: Visibility,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Extension> {
        let mut extension = Extension::of(self.ledger.log(visibility).head);
        records.into_iter().try_for_each(|record| extension.record(record))?;
        if !extension.entries.is_empty() && extension.head.logseq > self.max_records {
            return Err(StoreError::LogFull(self.max_records));
        }
        Ok(extension)
    }
}
