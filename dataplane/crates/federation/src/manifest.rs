//! What a domain promises about its published records, and its signed statement of that.

use std::collections::BTreeSet;

use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};

use crate::hex::hex_value;
use crate::{Filter, Kind, MAX_ARTIFACT_BYTES, PublicKey, RootKey, Signature};

hex_value!(
    /// Names a [`Policy`]. Partners pin it.
    PolicyHash, "sha256:", 32
);

/// What a domain may publish. Both it and its partners hold its records to this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Policy {
    /// The kinds of record.
    pub scope: BTreeSet<Kind>,
    /// The largest artifact.
    pub max_artifact_bytes: u64,
    /// Whether it may publish what it took from another domain.
    pub relays: bool,
    /// Anything else that partners agree to, such as a licence's name.
    pub terms: String,
}

impl Default for Policy {
    /// The widest there is.
    fn default() -> Self {
        Self {
            scope: Kind::CONTENT.iter().copied().collect(),
            max_artifact_bytes: MAX_ARTIFACT_BYTES,
            relays: true,
            terms: String::new(),
        }
    }
}

impl Policy {
    /// SHA-256 of every field, in order: lists sorted, and lists and text after their length.
    pub fn hash(&self) -> PolicyHash {
        let mut bytes = b"crosstie federation 1 policy\0".to_vec();
        bytes.push(self.scope.len() as u8);
        bytes.extend(self.scope.iter().map(|kind| *kind as u8));
        bytes.extend(self.max_artifact_bytes.to_be_bytes());
        bytes.push(self.relays.into());
        bytes.extend((self.terms.len() as u64).to_be_bytes());
        bytes.extend(self.terms.as_bytes());
        PolicyHash(digest(&SHA256, &bytes).as_ref().as_chunks().0[0])
    }

    /// Passes just what the policy allows.
    pub(crate) fn filter(&self) -> Filter {
        Filter {
            kinds: self.scope.clone(),
            max_bytes: self.max_artifact_bytes,
            relayed: self.relays,
            denied_keys: BTreeSet::new(),
        }
    }
}

/// A domain's signed statement of who it is. A new policy takes a new version.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Manifest {
    id: String,
    version: u64,
    root_key: PublicKey,
    policy_hash: PolicyHash,
    policy: Policy,
    signature: Signature,
}

impl Manifest {
    /// Signs a version.
    pub fn sign(key: &RootKey, version: u64, policy: Policy) -> Self {
        let (root_key, policy_hash) = (key.public(), policy.hash());
        let (id, signature) = (root_key.domain().to_string(), Signature([0; 64]));
        let unsigned = Self { id, version, root_key, policy_hash, policy, signature };
        Self { signature: key.sign(&unsigned.statement()), ..unsigned }
    }

    /// Whether all of it is as its own root key signed it.
    pub fn is_authentic(&self) -> bool {
        self.id == self.root_key.domain().to_string()
            && self.policy_hash == self.policy.hash()
            && self.root_key.signed(&self.statement(), &self.signature)
    }

    fn statement(&self) -> Vec<u8> {
        let context = b"crosstie federation 1 manifest\0";
        let version = self.version.to_be_bytes();
        [&context[..], self.id.as_bytes(), &version, &self.root_key.0, &self.policy_hash.0].concat()
    }

    /// Rises with each change of policy.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The key that signs it and the domain's log.
    pub fn root_key(&self) -> PublicKey {
        self.root_key
    }

    /// The hash of its policy.
    pub fn policy_hash(&self) -> PolicyHash {
        self.policy_hash
    }

    /// What the domain may publish.
    pub fn policy(&self) -> &Policy {
        &self.policy
    }
}
