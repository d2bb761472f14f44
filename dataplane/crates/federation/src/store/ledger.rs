//! What a domain alone knows: its root key, its manifest and its two logs.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Take};
use std::path::{Path, PathBuf};

use ring::rand::SystemRandom;
use serde::{Deserialize, Serialize};

use super::error::{At, Result, StoreError};
use super::files::{self, Scratch};
use super::log::{Log, Mode};
use crate::{Digest, Head, Key, Kind, Manifest, Policy, Record, RootKey, Visibility};

pub(super) const FOLDER: &str = "ledger";
/// The files that make up a ledger.
pub const LEDGER_FILES: [&str; 3] = ["identity.json", "internal.log", "published.log"];

#[derive(Serialize, Deserialize)]
struct Identity {
    /// The root key's seed.
    secret: Digest,
    manifest: Manifest,
}

impl Identity {
    fn read(folder: &Path) -> Result<(Self, RootKey)> {
        let path = folder.join(LEDGER_FILES[0]);
        let identity: Self = files::read_json(&path)?;
        let key = RootKey::from_seed(identity.secret.0);
        if !identity.manifest.is_authentic() || identity.manifest.root_key() != key.public() {
            return Err(StoreError::damaged(&path, "its manifest is not signed by its key"));
        }
        Ok((identity, key))
    }
}

/// The manifest of a ledger whose logs may be damaged.
pub(super) fn manifest_in(folder: &Path) -> Result<Manifest> {
    Ok(Identity::read(folder)?.0.manifest)
}

pub(super) struct Ledger {
    folder: PathBuf,
    identity: Identity,
    pub(super) key: RootKey,
    /// By visibility.
    pub(super) logs: [Log; 2],
}

impl Ledger {
    /// Makes a new domain in `folder`, by way of `drafts`.
    pub(super) fn create(folder: &Path, drafts: &Path, policy: &Policy) -> Result<()> {
        let draft = Scratch::within(drafts);
        files::make_folder(&draft.0)?;
        let seed = ring::rand::generate(&SystemRandom::new());
        let seed =
            seed.map_err(|_| io::Error::other("the system gave no entropy")).at(folder)?.expose();
        let manifest = Manifest::sign(&RootKey::from_seed(seed), 1, policy.clone());
        let [identity, logs @ ..] = LEDGER_FILES.map(|name| draft.0.join(name));
        files::write_json(&identity, &Identity { secret: Digest(seed), manifest })?;
        logs.iter().try_for_each(|log| Log::create(log))?;
        fs::rename(&draft.0, folder).at(folder)?;
        files::sync_parent(folder)
    }

    /// Also gives the records of each log.
    pub(super) fn open(folder: &Path, mode: Mode) -> Result<(Self, [Vec<Record>; 2])> {
        let [_, internal, published] = LEDGER_FILES.map(|name| folder.join(name));
        let (identity, key) = Identity::read(folder)?;
        let empty = |visibility| Head::empty(key.public().domain(), visibility);
        let internal = Log::open(&internal, empty(Visibility::Internal), mode)?;
        let published = Log::open(&published, empty(Visibility::Published), mode)?;
        let logs = [internal.0, published.0];
        Ok((Self { folder: folder.into(), identity, key, logs }, [internal.1, published.1]))
    }

    pub(super) fn manifest(&self) -> &Manifest {
        &self.identity.manifest
    }

    pub(super) fn log(&self, visibility: Visibility) -> &Log {
        &self.logs[visibility as usize]
    }

    /// Signs the next version of the manifest, unless the present one has this policy.
    pub(super) fn set_policy(&mut self, policy: &Policy) -> Result<()> {
        if self.manifest().policy() != policy {
            let version = self.manifest().version().saturating_add(1);
            let manifest = Manifest::sign(&self.key, version, policy.clone());
            let identity = Identity { secret: self.identity.secret, manifest };
            files::write_json(&self.folder.join(LEDGER_FILES[0]), &identity)?;
            self.identity = identity;
        }
        Ok(())
    }

    /// [`LEDGER_FILES`], as they are now.
    pub(super) fn export(&self) -> Result<[Take<File>; 3]> {
        let path = self.folder.join(LEDGER_FILES[0]);
        let identity = File::open(&path).at(&path)?.take(u64::MAX);
        Ok([identity, self.logs[0].export()?, self.logs[1].export()?])
    }
}

/// A record for each artifact that an internal log leaves in the store.
pub(super) fn holdings(internal: &[Record]) -> BTreeMap<Key, Record> {
    let mut held = BTreeMap::new();
    for record in internal {
        match record.kind {
            Kind::Tombstone => held.remove(&record.key),
            _ => held.insert(record.key, *record),
        };
    }
    held
}
