//! Whether a foreign domain's records may come in.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Bounds, Filter, Manifest, PolicyHash, PublicKey};

/// What one domain requires of another. They say nothing of that one's own partners.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Terms {
    /// The root key that it must have.
    pub root_key: PublicKey,
    /// The policy that it must have.
    pub policy_hash: PolicyHash,
    /// Which of its records are wanted.
    pub filter: Filter,
    /// How much of its log is replayed.
    pub bounds: Bounds,
}

impl Terms {
    /// Pins a key and a policy, with no filter and no bounds.
    pub fn new(root_key: PublicKey, policy_hash: PolicyHash) -> Self {
        Self { root_key, policy_hash, filter: Filter::default(), bounds: Bounds::default() }
    }
}

/// How admission ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Decision {
    /// All that it publishes comes in.
    Accepted,
    /// A filter or bounds keep some of it out of the view.
    AcceptedWithLimits,
    /// It has yet to show a manifest for these terms.
    #[default]
    Deferred,
    /// Nothing more comes in. What came before stays.
    Rejected(Objection),
}

impl Decision {
    /// Whether records may come in.
    pub fn admits(self) -> bool {
        matches!(self, Self::Accepted | Self::AcceptedWithLimits)
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rejected(_) => f.write_str("Rejected"),
            _ => fmt::Debug::fmt(self, f),
        }
    }
}

/// What is wrong with a manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Objection {
    /// It is not as its key signed it.
    #[error("the manifest does not match its signature")]
    Forged,
    /// It has this key instead of the pinned one.
    #[error("the peer's root key is {0}, which is not the pinned one")]
    KeyChanged(PublicKey),
    /// It has this policy instead of the pinned one.
    #[error("the peer's policy hash is {0}, which is not the pinned one")]
    PolicyChanged(PolicyHash),
    /// It does not follow the one that was admitted.
    #[error("the peer's manifest does not follow version {0}, which was admitted")]
    Superseded(u64),
}

/// Where a domain stands. A host stores it, so that the epoch goes on rising after a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Admission {
    /// The decision in force.
    pub decision: Decision,
    /// Rises whenever that, or the admitted manifest, changes.
    pub epoch: u64,
    /// The last manifest that was admitted.
    pub manifest: Option<Manifest>,
    /// The pin that the decision was made under.
    pinned: Option<PolicyHash>,
}

impl Admission {
    /// The admission that follows from a manifest.
    pub(crate) fn shown(&self, terms: &Terms, manifest: &Manifest) -> Self {
        match self.objection(terms, manifest) {
            Some(objection) => self.next(terms, Decision::Rejected(objection), None),
            None => self.next(terms, extent(terms, manifest), Some(manifest)),
        }
    }

    /// The admission that follows from new terms, before the domain has been heard again.
    pub(crate) fn under(&self, terms: &Terms) -> Self {
        let same_pin = self.pinned == Some(terms.policy_hash);
        let decision = match (self.decision, &self.manifest) {
            (Decision::Rejected(_), _) if same_pin => self.decision,
            (_, Some(manifest)) if self.objection(terms, manifest).is_none() => {
                extent(terms, manifest)
            }
            _ => Decision::Deferred,
        };
        self.next(terms, decision, None)
    }

    fn objection(&self, terms: &Terms, manifest: &Manifest) -> Option<Objection> {
        let admitted = self.manifest.as_ref();
        if admitted != Some(manifest) && !manifest.is_authentic() {
            Some(Objection::Forged)
        } else if manifest.root_key() != terms.root_key {
            Some(Objection::KeyChanged(manifest.root_key()))
        } else if manifest.policy_hash() != terms.policy_hash {
            Some(Objection::PolicyChanged(manifest.policy_hash()))
        } else {
            let later =
                admitted.filter(|old| *old != manifest && old.version() >= manifest.version());
            later.map(|old| Objection::Superseded(old.version()))
        }
    }

    fn next(&self, terms: &Terms, decision: Decision, admitted: Option<&Manifest>) -> Self {
        let manifest = admitted.or(self.manifest.as_ref()).cloned();
        let changed = self.epoch == 0 || decision != self.decision || manifest != self.manifest;
        let epoch = self.epoch.saturating_add(changed.into());
        Self { decision, epoch, manifest, pinned: Some(terms.policy_hash) }
    }
}

fn extent(terms: &Terms, manifest: &Manifest) -> Decision {
    let offered = manifest.policy().filter();
    if terms.bounds == Bounds::default() && offered.and(&terms.filter) == offered {
        Decision::Accepted
    } else {
        Decision::AcceptedWithLimits
    }
}
