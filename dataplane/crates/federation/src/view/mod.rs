//! The union of a domain's own records and those that it has admitted.

mod resolve;
mod table;

use std::collections::BTreeMap;

pub use resolve::{Held, Place, Unresolved};
use table::{BUCKETS, Table, bucket_of};

use crate::registry::LogId;
use crate::{Denial, Digest, DomainId, Key, Record, Registry, Visibility};

/// What a [`Registry`]'s records come to, within each domain's bounds.
pub struct View {
    local: DomainId,
    tables: BTreeMap<LogId, Table>,
    sizes: BTreeMap<Key, u64>,
    confirmations: usize,
}

/// A record that no tombstone shadows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Whose it is.
    pub domain: DomainId,
    /// Just as it was ingested.
    pub record: Record,
    /// Whether it counts.
    pub standing: Standing,
}

/// Whether an entry counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Standing {
    /// It resolves.
    Live,
    /// A filter, or its domain's own policy, keeps it out.
    Denied(Denial),
    /// Bytes have shown it to be false.
    Rejected,
}

/// The sum of one log's part in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tally {
    /// Entries that pass the filter.
    pub records: u64,
    /// Entries that do not.
    pub denied: u64,
    /// Covers both sorts. A publisher and a partner that denies nothing get the same.
    pub digest: Digest,
}

impl View {
    /// Builds it from nothing.
    pub fn build(registry: &Registry) -> Self {
        let (tables, sizes) = (BTreeMap::new(), BTreeMap::new());
        let mut view = Self { local: registry.local, tables, sizes, confirmations: 0 };
        view.refresh(registry);
        view
    }

    /// Makes it what [`build`](Self::build) would give, at the cost of only what changed.
    ///
    /// # Panics
    /// It may, if this is not the registry that it was built from.
    pub fn refresh(&mut self, registry: &Registry) {
        let logs = &registry.logs;
        self.tables.retain(|id, table| logs.get(id).is_some_and(|l| l.revision == table.revision));
        for (id, log) in logs {
            self.tables.entry(*id).or_insert_with(|| Table::empty(log)).catch_up(log);
        }
        self.sizes.extend(registry.confirmed[self.confirmations..].iter().copied());
        self.confirmations = registry.confirmed.len();
    }

    /// Covers every entry, its origin, and any denial. It leaves out rejections, which depend on
    /// what has been fetched: so the same logs, bounds and filters give the same digest anywhere.
    pub fn digest(&self) -> Digest {
        let mut hasher = blake3::Hasher::new_derive_key("crosstie federation 1 view");
        for ((domain, visibility), Table { tally, .. }) in &self.tables {
            if tally.records + tally.denied > 0 {
                hasher.update(&domain.0.get().to_be_bytes()).update(&[*visibility as u8]);
                hasher.update(&tally.digest.0);
            }
        }
        Digest(hasher.finalize().into())
    }

    /// The part of one log.
    pub fn tally(&self, domain: DomainId, visibility: Visibility) -> Option<Tally> {
        self.tables.get(&(domain, visibility)).map(|table| table.tally)
    }

    /// The entries of a key, by domain, visibility and kind.
    pub fn find(&self, key: &Key) -> impl Iterator<Item = Entry> {
        self.tables.iter().flat_map(move |((domain, _), table)| {
            table.find(key).map(move |found| self.entry(*domain, table, found))
        })
    }

    /// The entries whose keys come after this one, or all, by key and then as [`find`](Self::find) has them.
    pub fn entries(&self, after: Option<Key>) -> impl Iterator<Item = Entry> {
        (after.as_ref().map_or(0, bucket_of)..BUCKETS).flat_map(move |index| {
            let mut entries = Vec::new();
            for ((domain, _), table) in &self.tables {
                let later = table.bucket(index).filter(|(record, _)| Some(record.key) > after);
                entries.extend(later.map(|found| self.entry(*domain, table, found)));
            }
            entries.sort_by_key(|entry| entry.record.key);
            entries
        })
    }

    /// The live entries in the order of replay: by logseq, then by kind, key and domain.
    pub fn replay(&self) -> Vec<Entry> {
        let mut live: Vec<_> = self.entries(None).filter(Entry::is_live).collect();
        live.sort_by_key(|entry| (entry.record.logseq, entry.record.kind));
        live
    }

    fn entry(&self, domain: DomainId, table: &Table, found: (&Record, Option<Denial>)) -> Entry {
        let (record, denial) = (*found.0, found.1);
        let is_false = || {
            table.refuted.contains(&(record.key, record.logseq))
                || self.true_size(&record.key).is_some_and(|size| size != record.size)
        };
        let standing = match denial {
            Some(denial) => Standing::Denied(denial),
            None if domain != self.local && is_false() => Standing::Rejected,
            None => Standing::Live,
        };
        Entry { domain, record, standing }
    }

    /// A domain makes its own records from the bytes, so they are as good as a confirmation.
    pub(crate) fn true_size(&self, key: &Key) -> Option<u64> {
        let own = |visibility| self.own(key, visibility).next().map(|record| record.size);
        let confirmed = self.sizes.get(key).copied();
        confirmed.or_else(|| own(Visibility::Internal)).or_else(|| own(Visibility::Published))
    }

    /// The local domain's records of a key in one of its logs.
    pub(crate) fn own(&self, key: &Key, visibility: Visibility) -> impl Iterator<Item = Record> {
        self.tables[&(self.local, visibility)].find(key).map(|(record, _)| *record)
    }
}

impl Entry {
    /// Whether it resolves.
    pub fn is_live(&self) -> bool {
        self.standing == Standing::Live
    }
}
