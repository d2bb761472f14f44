//! What one log comes to.
//!
//! For each key and kind a table keeps the record with the highest logseq, tombstones too. Taking a
//! maximum does not depend on order or repeats, so neither does the table. Keys are hashes, and
//! spread evenly over its buckets; a change sorts and hashes only the buckets that it touches.

use std::collections::BTreeSet;

use super::Tally;
use crate::registry::Log;
use crate::{Denial, Digest, Filter, Key, Kind, Record};

const BUCKET_BITS: u32 = 10;
pub(super) const BUCKETS: usize = 1 << BUCKET_BITS;

pub(super) fn bucket_of(key: &Key) -> usize {
    (key.prefix() >> (64 - BUCKET_BITS)) as usize
}

pub(super) struct Table {
    pub(super) revision: u64,
    filter: Filter,
    /// How many of the log's records and refutations have been taken.
    taken: (usize, usize),
    /// Each sorted by key and kind.
    buckets: Vec<Vec<Record>>,
    /// Of each bucket; zero if nothing in it stands.
    hashes: Vec<[u8; 32]>,
    /// Of each bucket: the records that pass, and those that are denied.
    counts: Vec<(u32, u32)>,
    pub(super) refuted: BTreeSet<(Key, u64)>,
    pub(super) tally: Tally,
}

impl Table {
    pub(super) fn empty(log: &Log) -> Self {
        let mut table = Self {
            revision: log.revision,
            filter: log.filter.clone(),
            taken: (0, 0),
            buckets: vec![Vec::new(); BUCKETS],
            hashes: vec![[0; 32]; BUCKETS],
            counts: vec![(0, 0); BUCKETS],
            refuted: BTreeSet::new(),
            tally: Tally { records: 0, denied: 0, digest: Digest([0; 32]) },
        };
        table.total();
        table
    }

    pub(super) fn catch_up(&mut self, log: &Log) {
        let fresh = &log.records[self.taken.0..];
        self.refuted.extend(&log.refuted[self.taken.1..]);
        self.taken = (log.records.len(), log.refuted.len());
        if fresh.is_empty() {
            return;
        }
        let within = || fresh.iter().filter(|record| log.bounds.contain(record));
        let mut added = [0; BUCKETS];
        within().for_each(|record| added[bucket_of(&record.key)] += 1);
        let touched = || added.iter().enumerate().filter(|(_, added)| **added > 0);
        touched().for_each(|(index, added)| self.buckets[index].reserve_exact(*added));
        within().for_each(|record| self.buckets[bucket_of(&record.key)].push(*record));
        let mut scratch = Vec::new();
        for (index, _) in touched() {
            reduce(&mut self.buckets[index]);
            self.hash(index, &mut scratch);
        }
        self.total();
    }

    fn hash(&mut self, index: usize, scratch: &mut Vec<u8>) {
        scratch.clear();
        let (mut passed, mut denied) = (0, 0);
        for (record, denial) in self.bucket(index) {
            let mut bytes = record.encode();
            // A record's own encoding leaves this byte zero.
            bytes[3] = denial.map_or(0, |denial| denial as u8);
            scratch.extend_from_slice(&bytes);
            *(if denial.is_some() { &mut denied } else { &mut passed }) += 1;
        }
        self.hashes[index] =
            if scratch.is_empty() { [0; 32] } else { blake3::hash(scratch).into() };
        self.counts[index] = (passed, denied);
    }

    fn total(&mut self) {
        let digest = blake3::derive_key("crosstie federation 1 table", self.hashes.as_flattened());
        self.tally = Tally {
            records: self.counts.iter().map(|counts| u64::from(counts.0)).sum(),
            denied: self.counts.iter().map(|counts| u64::from(counts.1)).sum(),
            digest: Digest(digest),
        };
    }

    /// The records of a bucket that no tombstone shadows.
    pub(super) fn bucket(&self, index: usize) -> impl Iterator<Item = (&Record, Option<Denial>)> {
        self.buckets[index].chunk_by(|a, b| a.key == b.key).flat_map(|same| self.standing(same))
    }

    /// The records of a key that no tombstone shadows.
    pub(super) fn find(&self, key: &Key) -> impl Iterator<Item = (&Record, Option<Denial>)> {
        let bucket = &self.buckets[bucket_of(key)];
        let from = &bucket[bucket.partition_point(|record| record.key < *key)..];
        self.standing(&from[..from.iter().take_while(|record| record.key == *key).count()])
    }

    fn standing<'a>(
        &'a self,
        same_key: &'a [Record],
    ) -> impl Iterator<Item = (&'a Record, Option<Denial>)> {
        let tombstone = same_key.last().filter(|last| last.kind == Kind::Tombstone);
        let unshadowed = move |record: &&Record| tombstone.is_none_or(|t| t.logseq < record.logseq);
        same_key.iter().filter(unshadowed).map(|record| (record, self.filter.deny(record)))
    }
}

/// Sorts, and keeps the last record of each key and kind. The sort is quick on what is already in order.
fn reduce(bucket: &mut Vec<Record>) {
    bucket.sort_by(|a, b| a.key.prefix().cmp(&b.key.prefix()).then_with(|| a.cmp(b)));
    bucket.dedup_by(|later, kept| {
        let same = later.key == kept.key && later.kind == kept.kind;
        if same {
            *kept = *later;
        }
        same
    });
}
