//! What a domain says about a key, and the 64 bytes in which it is hashed, stored and sent.

use std::fmt;
use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};

use crate::{DomainId, Key};

pub(crate) const ENTRY_BYTES: usize = 64;
pub(crate) type Encoded = [u8; ENTRY_BYTES];

const BLAKE3: u8 = 1;
/// The first byte of a log entry that ends a snapshot.
const SEAL: u8 = 5;

/// The sorts of record. Execution receipts and graph edges are artifacts too, and are named by the
/// keys of their bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// Any bytes.
    Artifact = 1,
    /// An execution receipt (PER).
    #[serde(rename = "PER")]
    Per = 2,
    /// An edge of a provenance graph (TGK).
    #[serde(rename = "TGKEdge")]
    TgkEdge = 3,
    /// Shadows the key's records up to its own logseq, in its own log only.
    Tombstone = 4,
}

impl Kind {
    /// The kinds that have bytes.
    pub const CONTENT: &[Self] = &[Self::Artifact, Self::Per, Self::TgkEdge];
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Artifact => "Artifact",
            Self::Per => "PER",
            Self::TgkEdge => "TGKEdge",
            Self::Tombstone => "Tombstone",
        })
    }
}

/// Which of a domain's two logs a record is in. Each counts its own logseq, so that partners learn
/// nothing of the internal one, not even its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Visibility {
    /// It never leaves the domain.
    Internal = 0,
    /// Partners may read it.
    Published = 1,
}

/// One statement of a domain about a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Record {
    /// What it is about.
    pub key: Key,
    /// What it says.
    pub kind: Kind,
    /// Its place in its log, from 1.
    pub logseq: u64,
    /// The first snapshot that has it, from 1.
    pub snapshot: u32,
    /// The length of the bytes.
    pub size: u64,
    /// Its log.
    pub visibility: Visibility,
    /// The domain from which its own domain took the bytes, if it says so.
    pub source: Option<DomainId>,
}

impl Record {
    /// A published record of the first snapshot, with no source.
    pub fn new(kind: Kind, key: Key, size: u64, logseq: u64) -> Self {
        let visibility = Visibility::Published;
        Self { key, kind, logseq, snapshot: 1, size, visibility, source: None }
    }

    pub(crate) fn encode(&self) -> Encoded {
        let mut bytes = [0; ENTRY_BYTES];
        bytes[..3].copy_from_slice(&[self.kind as u8, self.visibility as u8, BLAKE3]);
        bytes[4..8].copy_from_slice(&self.snapshot.to_be_bytes());
        bytes[8..16].copy_from_slice(&self.logseq.to_be_bytes());
        bytes[16..24].copy_from_slice(&self.size.to_be_bytes());
        bytes[24..32].copy_from_slice(&self.source.map_or(0, |id| id.0.get()).to_be_bytes());
        bytes[32..].copy_from_slice(&self.key.0);
        bytes
    }

    /// No two byte strings give one record.
    pub(crate) fn decode(bytes: &Encoded) -> Option<Self> {
        let kinds = [Kind::Artifact, Kind::Per, Kind::TgkEdge, Kind::Tombstone];
        let visibilities = [Visibility::Internal, Visibility::Published];
        let word = |index: usize| u64::from_be_bytes(bytes.as_chunks().0[index]);
        let record = Self {
            kind: *kinds.get(usize::from(bytes[0]).checked_sub(1)?)?,
            visibility: *visibilities.get(usize::from(bytes[1]))?,
            snapshot: word(0) as u32,
            logseq: word(1),
            size: word(2),
            source: NonZeroU64::new(word(3)).map(DomainId),
            key: Key(bytes.as_chunks().0[1]),
        };
        (bytes[2..4] == [BLAKE3, 0]).then_some(record)
    }
}

/// The log entry that ends a snapshot.
pub(crate) fn seal(snapshot: u32, logseq: u64) -> Encoded {
    let mut bytes = [0; ENTRY_BYTES];
    bytes[0] = SEAL;
    bytes[4..8].copy_from_slice(&snapshot.to_be_bytes());
    bytes[8..16].copy_from_slice(&logseq.to_be_bytes());
    bytes
}

/// Of a record or a seal.
pub(crate) fn logseq_of(entry: &Encoded) -> u64 {
    u64::from_be_bytes(entry.as_chunks().0[1])
}

/// How much of one domain's log a view replays. By default, all of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bounds {
    /// The last snapshot.
    pub snapshot: Option<u32>,
    /// The last logseq.
    pub log_prefix: Option<u64>,
}

impl Bounds {
    /// Both are inclusive, and a record must be within both.
    pub fn new(snapshot: Option<u32>, log_prefix: Option<u64>) -> Self {
        Self { snapshot, log_prefix }
    }

    pub(crate) fn contain(&self, record: &Record) -> bool {
        self.snapshot.is_none_or(|last| record.snapshot <= last)
            && self.log_prefix.is_none_or(|last| record.logseq <= last)
    }
}
