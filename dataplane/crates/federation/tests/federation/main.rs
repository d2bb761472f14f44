//! Domains, their views and their stores, without a network.

mod admission;
mod backup;
mod formats;
mod pieces;
mod properties;
mod store;
mod sync;
mod views;

use std::collections::BTreeSet;
use std::fs::OpenOptions;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crosstie_federation::store::{Following, Settings, Store, StoreError};
use crosstie_federation::{
    DomainId, Key, Kind, Manifest, Policy, Record, Registry, RootKey, Terms, Unresolved, Visibility,
};
use tempfile::TempDir;

fn root(seed: u8) -> RootKey {
    RootKey::from_seed([seed; 32])
}

fn id(seed: u8) -> DomainId {
    root(seed).public().domain()
}

fn terms(seed: u8) -> Terms {
    Terms::new(root(seed).public(), Policy::default().hash())
}

/// Domain 0's, with these others admitted.
fn registry(peers: &[u8]) -> Registry {
    let mut registry = Registry::new(id(0));
    for &seed in peers {
        let domain = registry.declare(terms(seed)).unwrap();
        registry.admit(domain, &Manifest::sign(&root(seed), 1, Policy::default())).unwrap();
    }
    registry
}

fn key(text: &str) -> Key {
    Key::of(text.as_bytes())
}

fn keys(texts: &[&str]) -> BTreeSet<Key> {
    texts.iter().map(|text| key(text)).collect()
}

fn artifact(text: &str, logseq: u64) -> Record {
    Record::new(Kind::Artifact, key(text), text.len() as u64, logseq)
}

fn tombstone(text: &str, logseq: u64) -> Record {
    Record::new(Kind::Tombstone, key(text), 0, logseq)
}

/// A store, and the folder that it is in.
struct Site {
    store: Store,
    folder: TempDir,
}

impl std::ops::Deref for Site {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl Site {
    fn new() -> Self {
        Self::at(tempfile::tempdir().unwrap())
    }

    fn at(folder: TempDir) -> Self {
        Self { store: Store::open(folder.path(), &Settings::default()).unwrap(), folder }
    }

    fn restart(self) -> Self {
        self.close();
        Self::at(self.folder)
    }

    fn copy(&self) -> Self {
        Self::at(copy_of(self.folder.path()))
    }

    fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    fn blob(&self, key: &Key) -> PathBuf {
        self.path("blobs").join(key.to_string().replace(':', "-"))
    }

    fn try_add(&self, bytes: impl AsRef<[u8]>, to: Visibility) -> Result<Key, StoreError> {
        let mut upload = self.upload()?;
        upload.write(bytes.as_ref())?;
        self.put(upload.finish()?, Kind::Artifact, None, to)
    }

    fn add(&self, bytes: impl AsRef<[u8]>, to: Visibility) -> Key {
        self.try_add(bytes, to).unwrap()
    }

    fn get(&self, key: &Key) -> Result<Vec<u8>, Unresolved> {
        let read = self.resolve(key).and_then(|blob| {
            (0..blob.outline().pieces())
                .map(|index| blob.piece(index))
                .collect::<Result<Vec<_>, _>>()
        });
        match read {
            Ok(pieces) => Ok(pieces.concat()),
            Err(StoreError::Unresolved(why)) => Err(why),
            Err(other) => panic!("{other}"),
        }
    }

    fn knows(&self, text: &str) -> bool {
        self.get(&key(text)) != Err(Unresolved::NotFound)
    }

    fn invitation(&self) -> Following {
        let manifest = self.summary().unwrap().manifest;
        Following::new(Terms::new(manifest.root_key(), manifest.policy_hash()))
    }

    /// Takes all that `publisher` has, two entries at a time, as the log of `domain`.
    fn pull_as(&self, domain: DomainId, publisher: &Site) -> Result<(), StoreError> {
        loop {
            let (manifest, batch) = publisher.published(self.progress(domain)?.head.logseq, 2)?;
            self.absorb(domain, &manifest, &batch)?;
            if batch.logseq == batch.latest {
                return Ok(());
            }
        }
    }

    fn pull(&self, publisher: &Site) -> Result<(), StoreError> {
        self.pull_as(publisher.domain(), publisher)
    }

    fn join(&self, publisher: &Site) {
        self.follow(&publisher.invitation()).unwrap();
        self.pull(publisher).unwrap();
    }

    fn digest(&self) -> crosstie_federation::Digest {
        self.summary().unwrap().digest
    }
}

fn copy_of(folder: &Path) -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    let copied =
        std::process::Command::new("cp").arg("-R").arg(folder.join(".")).arg(copy.path()).status();
    assert!(copied.unwrap().success());
    copy
}

fn flip(path: &Path, offset: u64) {
    let file = OpenOptions::new().read(true).write(true).open(path).unwrap();
    let mut byte = [0];
    file.read_exact_at(&mut byte, offset).unwrap();
    file.write_all_at(&[byte[0] ^ 1], offset).unwrap();
}

fn resize(path: &Path, change: i64) {
    let file = OpenOptions::new().write(true).open(path).unwrap();
    file.set_len(file.metadata().unwrap().len().strict_add_signed(change)).unwrap();
}

/// Bytes in which no piece is like another.
fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
}
