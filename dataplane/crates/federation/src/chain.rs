//! A log as a hash chain, and the signed batches in which a partner follows it.

use crate::record::{self, ENTRY_BYTES, Encoded};
use crate::{
    Digest, DomainId, MAX_ARTIFACT_BYTES, PublicKey, Record, RootKey, Signature, Visibility,
};

/// The end of a log. Its hash covers every entry, and the domain whose log it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Head {
    /// The number of entries.
    pub logseq: u64,
    /// The number of snapshots that are sealed.
    pub snapshot: u32,
    /// The last entry's hash.
    pub hash: Digest,
    visibility: Visibility,
}

/// Why entries do not continue a log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Break {
    /// Entries are missing.
    #[error("the log has a gap: entry {expected} is missing")]
    Gap {
        /// The first that is.
        expected: u64,
    },
    /// The log is shorter than it was.
    #[error("the log was rewound: it ends at {offered}, and had reached {held}")]
    Rewound {
        /// Where it had got to.
        held: u64,
        /// Where it ends now.
        offered: u64,
    },
    /// The log has other entries than it had.
    #[error("the log has forked: it no longer begins with the {held} entries that it had")]
    Forked {
        /// Where it had got to.
        held: u64,
    },
    /// An entry is not one that this log may hold.
    #[error("entry {0} of the log is malformed, internal, or from a later release")]
    Malformed(u64),
    /// The batch is not the domain's.
    #[error("the log is not signed by the pinned key")]
    Unsigned,
}

/// Consecutive entries of a published log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Batch {
    /// 64 bytes each; none if the reader has them all.
    pub entries: Vec<u8>,
    /// The log's length after them.
    pub logseq: u64,
    /// Its hash there.
    pub hash: Digest,
    /// The log's whole length.
    pub latest: u64,
    /// Of the three fields above.
    pub signature: Signature,
}

impl Batch {
    /// The most entries that a store puts in one batch, which is then 1 MiB.
    pub const MAX_ENTRIES: u64 = 16_384;

    /// A batch as it was received.
    pub fn new(
        entries: Vec<u8>,
        logseq: u64,
        hash: Digest,
        latest: u64,
        signature: Signature,
    ) -> Self {
        Self { entries, logseq, hash, latest, signature }
    }

    pub(crate) fn sign(
        key: &RootKey,
        entries: Vec<u8>,
        logseq: u64,
        hash: Digest,
        latest: u64,
    ) -> Self {
        Self::new(entries, logseq, hash, latest, key.sign(&statement(logseq, &hash, latest)))
    }
}

fn statement(logseq: u64, hash: &Digest, latest: u64) -> Vec<u8> {
    let context = b"crosstie federation 1 head\0";
    [&context[..], &logseq.to_be_bytes(), &hash.0, &latest.to_be_bytes()].concat()
}

/// What continues a log, with the hash of each entry.
pub(crate) struct Extension {
    pub(crate) head: Head,
    pub(crate) entries: Vec<(Encoded, Digest)>,
    pub(crate) records: Vec<Record>,
    /// The logseq of each seal.
    pub(crate) seals: Vec<u64>,
}

impl Extension {
    pub(crate) fn of(head: Head) -> Self {
        Self { head, entries: Vec::new(), records: Vec::new(), seals: Vec::new() }
    }

    /// Adds a record at the end, whatever place it had before.
    pub(crate) fn record(&mut self, record: Record) -> Result<(), Break> {
        let (logseq, snapshot) = self.head.next();
        self.push(&Record { logseq, snapshot, visibility: self.head.visibility, ..record }.encode())
    }

    pub(crate) fn seal(&mut self) -> Result<(), Break> {
        let (logseq, snapshot) = self.head.next();
        self.push(&record::seal(snapshot, logseq))
    }

    /// Its first entries alone. `start` is the head that it continues.
    pub(crate) fn prefix(&self, start: Head, count: usize) -> Result<Self, Break> {
        let mut prefix = Self::of(start);
        self.entries.iter().take(count).try_for_each(|(entry, _)| prefix.push(entry))?;
        Ok(prefix)
    }

    fn push(&mut self, entry: &Encoded) -> Result<(), Break> {
        match self.head.advance(entry)? {
            Some(record) => self.records.push(record),
            None => self.seals.push(self.head.logseq),
        }
        self.entries.push((*entry, self.head.hash));
        Ok(())
    }
}

impl Head {
    pub(crate) fn empty(domain: DomainId, visibility: Visibility) -> Self {
        let name = [&domain.0.get().to_be_bytes()[..], &[visibility as u8]].concat();
        let hash = Digest(blake3::derive_key("crosstie federation 1 log", &name));
        Self { logseq: 0, snapshot: 0, hash, visibility }
    }

    fn next(&self) -> (u64, u32) {
        (self.logseq + 1, self.snapshot.saturating_add(1))
    }

    /// Moves past one entry, and gives its record unless it is a seal.
    pub(crate) fn advance(&mut self, entry: &Encoded) -> Result<Option<Record>, Break> {
        let (logseq, snapshot) = self.next();
        if record::logseq_of(entry) != logseq {
            return Err(Break::Gap { expected: logseq });
        }
        let record = Record::decode(entry).filter(|record| {
            (record.snapshot, record.visibility) == (snapshot, self.visibility)
                && record.size <= MAX_ARTIFACT_BYTES
        });
        if record.is_none() {
            if *entry != record::seal(snapshot, logseq) {
                return Err(Break::Malformed(logseq));
            }
            self.snapshot = snapshot;
        }
        self.logseq = logseq;
        self.hash = Digest(blake3::keyed_hash(&self.hash.0, entry).into());
        Ok(record)
    }

    /// Checks that a batch is signed, and continues this log and no other.
    pub(crate) fn follow(&self, batch: &Batch, key: &PublicKey) -> Result<Extension, Break> {
        if !key.signed(&statement(batch.logseq, &batch.hash, batch.latest), &batch.signature) {
            return Err(Break::Unsigned);
        }
        if batch.logseq < self.logseq {
            return Err(Break::Rewound { held: self.logseq, offered: batch.logseq });
        }
        let mut extension = Extension::of(*self);
        let (entries, rest) = batch.entries.as_chunks::<ENTRY_BYTES>();
        for entry in entries {
            match extension.push(entry) {
                // A fork may have sealed more or fewer snapshots, which shows before its hash does.
                Err(Break::Malformed(_)) if self.is_of_another_history(entry) => {
                    return Err(Break::Forked { held: self.logseq });
                }
                pushed => pushed?,
            }
        }
        let reached = extension.head;
        if !rest.is_empty() || reached.logseq > batch.logseq || batch.latest < batch.logseq {
            return Err(Break::Malformed(reached.logseq + 1));
        }
        // A reader that is sent nothing, though there is more, would ask again without end.
        if reached.logseq < batch.logseq || entries.is_empty() && batch.latest > batch.logseq {
            return Err(Break::Gap { expected: reached.logseq + 1 });
        }
        if reached.hash != batch.hash {
            return Err(Break::Forked { held: self.logseq });
        }
        Ok(extension)
    }

    fn is_of_another_history(&self, entry: &Encoded) -> bool {
        let sealed = u32::from_be_bytes(entry.as_chunks().0[1]).saturating_sub(1);
        self.logseq > 0 && Self { snapshot: sealed, ..*self }.advance(entry).is_ok()
    }
}
