//! The directory in which a worker keeps its key and its last accepted snapshot.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crosstie::worker::NodeKey;
use crosstie_crds::Envelope;
use crosstie_crds::snapshot::{Address, Snapshot};
use crosstie_storage::replace_file;

use super::stored_key;

const SNAPSHOT: &str = "snapshot.json";
const KEY: &str = "key.json";

/// Locked for as long as it is open.
pub struct DataDir {
    path: PathBuf,
    /// The open directory, which holds the lock.
    _lock: File,
}

impl DataDir {
    pub fn open(path: &Path) -> io::Result<Self> {
        let open = || {
            DirBuilder::new().recursive(true).mode(0o700).create(path)?;
            let directory = File::open(path)?;
            directory.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::Error::other("another process is using it"),
                TryLockError::Error(error) => error,
            })?;
            Ok(Self { path: std::path::absolute(path)?, _lock: directory })
        };
        open().map_err(|error| about(path, "cannot use the data directory", &error))
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The stored snapshot, if there is a sound one of this origin.
    pub fn load(&self, origin: &str) -> Option<Envelope> {
        let path = self.path.join(SNAPSHOT);
        match fs::read(&path).and_then(|bytes| Envelope::decode(&bytes).map_err(io::Error::other)) {
            Ok(envelope) => Some(envelope).filter(|envelope| envelope.origin == origin),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => {
                tracing::warn!(path = %path.display(), %error, "ignoring the stored snapshot");
                None
            }
        }
    }

    pub fn store(&self, envelope: &Envelope) {
        self.store_encoded(&envelope.encode());
    }

    /// If that fails, the previous snapshot goes too: a restart must not bring back what was revoked.
    pub fn store_encoded(&self, envelope: &[u8]) {
        if let Err(error) = self.replace(SNAPSHOT, envelope) {
            tracing::error!(%error, "the snapshot is in force, but will not survive a restart");
            let _ = fs::remove_file(self.path.join(SNAPSHOT));
        }
    }

    /// This worker's key, which is made on first use and never leaves the directory.
    pub fn key(&self) -> io::Result<NodeKey> {
        let path = self.path.join(KEY);
        match fs::read(&path).and_then(|bytes| stored_key::decode(&bytes)) {
            Ok(key) => return Ok(key),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                tracing::warn!(path = %path.display(), %error, "ignoring the stored key");
            }
            Err(error) => return Err(about(&path, "cannot read", &error)),
        }
        tracing::info!("making this worker's key");
        let key = NodeKey::generate()?;
        self.replace(KEY, &stored_key::encode(&key))?;
        Ok(key)
    }

    /// A crash leaves the old content or the new. Only the owner may read it.
    fn replace(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let path = self.path.join(name);
        let draft = self.path.join(format!("{name}.new"));
        replace_file(&path, &draft, content).map_err(|error| about(&path, "cannot write", &error))
    }
}

fn about(path: &Path, action: &str, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{action} {}: {error}", path.display()))
}

/// Starts relative socket paths at `base`, and ends all of them with `suffix`.
pub fn anchor_sockets(snapshot: &Snapshot, base: &Path, suffix: &str) -> Snapshot {
    let mut snapshot = snapshot.clone();
    for transport in &mut snapshot.transports {
        if let Address::Unix(path) = &mut transport.address {
            *path = format!("{}{suffix}", base.join(&*path).display());
        }
    }
    snapshot
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_kept_unless_it_is_damaged_and_a_later_releases_is_not_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let data = DataDir::open(folder.path()).unwrap();
        let first = data.key().unwrap().public_key();
        assert_eq!(data.key().unwrap().public_key(), first);

        fs::write(folder.path().join(KEY), "{").unwrap();
        assert_ne!(data.key().unwrap().public_key(), first);

        fs::write(folder.path().join(KEY), r#"{"version": 2}"#).unwrap();
        assert!(data.key().unwrap_err().to_string().contains("format version 2"));
    }
}
