//! From a key to its bytes, or to the reason why not.

use super::{Entry, Standing, View};
use crate::{Denial, Key};

/// Where a host keeps bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// With the domain's own artifacts.
    Store,
    /// With those that were fetched.
    Cache,
}

/// What a host found there.
#[derive(Debug)]
pub enum Held<B> {
    /// The bytes, or a way to read them.
    Intact(B),
    /// Nothing.
    Missing,
    /// Bytes that do not match the key.
    Corrupt,
}

/// Why a key gives no bytes.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unresolved {
    /// The view has no entry.
    #[error("NOT_FOUND: no domain in the view has this key")]
    NotFound,
    /// Only these foreign entries have it, and its bytes have not been fetched.
    #[error("FOUND_REMOTE_NO_BYTES: another domain has this key, but its bytes are not here")]
    RemoteNoBytes(Vec<Entry>),
    /// The bytes that are held there are damaged or lost.
    #[error("INTEGRITY_ERROR: the stored bytes are lost, or do not match their key")]
    Damaged(Place),
    /// Every domain that claims the key has been shown wrong.
    #[error("INTEGRITY_ERROR: the domain that claims this key gave other bytes")]
    Refuted,
    /// A denial is recorded, and nothing else has the key.
    #[error("POLICY_DENIED: {0}")]
    PolicyDenied(Denial),
}

impl View {
    /// Asks `held` for the bytes if the view has the key. It fetches nothing, and changes nothing.
    pub fn resolve<B>(
        &self,
        key: &Key,
        held: impl FnOnce(Place) -> Held<B>,
    ) -> Result<B, Unresolved> {
        let (live, others): (Vec<_>, Vec<_>) = self.find(key).partition(Entry::is_live);
        if live.is_empty() {
            let denial = others.iter().find_map(|entry| match entry.standing {
                Standing::Denied(denial) => Some(Unresolved::PolicyDenied(denial)),
                _ => None,
            });
            let otherwise =
                if others.is_empty() { Unresolved::NotFound } else { Unresolved::Refuted };
            return Err(denial.unwrap_or(otherwise));
        }
        let is_own = live.iter().any(|entry| entry.domain == self.local);
        let place = if is_own { Place::Store } else { Place::Cache };
        match held(place) {
            Held::Intact(bytes) => Ok(bytes),
            Held::Missing if !is_own => Err(Unresolved::RemoteNoBytes(live)),
            Held::Missing | Held::Corrupt => Err(Unresolved::Damaged(place)),
        }
    }
}
