//! Which of an admitted domain's records are wanted.

use std::collections::BTreeSet;

use crate::{Key, Kind, Record};

/// A rule on single records. The default passes all of them, and none ever stops a tombstone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Filter {
    /// The kinds that pass.
    pub kinds: BTreeSet<Kind>,
    /// The largest size that passes.
    pub max_bytes: u64,
    /// Whether records that name a source domain pass.
    pub relayed: bool,
    /// Keys that do not pass.
    pub denied_keys: BTreeSet<Key>,
}

/// Why a record did not pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// See [`Filter::kinds`].
    #[error("its kind is not allowed")]
    Kind = 1,
    /// See [`Filter::max_bytes`].
    #[error("it is larger than is allowed")]
    Size = 2,
    /// See [`Filter::relayed`].
    #[error("it is relayed from another domain")]
    Relayed = 3,
    /// See [`Filter::denied_keys`].
    #[error("its key is denied")]
    Key = 4,
}

impl Default for Filter {
    fn default() -> Self {
        Self {
            kinds: Kind::CONTENT.iter().copied().collect(),
            max_bytes: u64::MAX,
            relayed: true,
            denied_keys: BTreeSet::new(),
        }
    }
}

impl Filter {
    pub(crate) fn deny(&self, record: &Record) -> Option<Denial> {
        if !self.kinds.contains(&record.kind) {
            Some(Denial::Kind)
        } else if record.size > self.max_bytes {
            Some(Denial::Size)
        } else if record.source.is_some() && !self.relayed {
            Some(Denial::Relayed)
        } else {
            self.denied_keys.contains(&record.key).then_some(Denial::Key)
        }
    }

    /// Passes what both pass.
    pub(crate) fn and(&self, other: &Self) -> Self {
        Self {
            kinds: &self.kinds & &other.kinds,
            max_bytes: self.max_bytes.min(other.max_bytes),
            relayed: self.relayed && other.relayed,
            denied_keys: &self.denied_keys | &other.denied_keys,
        }
    }
}
