//! Changes to files that a crash leaves done or not done.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::{At, Result, StoreError};

const VERSION: u32 = 1;

/// Makes a folder and its parents, durably and for their owner only.
pub(super) fn make_folder(path: &Path) -> Result<()> {
    if path.as_os_str().is_empty() || path.is_dir() {
        return Ok(());
    }
    path.parent().map(make_folder).transpose()?;
    DirBuilder::new().recursive(true).mode(0o700).create(path).at(path)?;
    sync_parent(path)
}

pub(super) fn create(path: &Path) -> Result<File> {
    OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path).at(path)
}

/// Makes a new name durable.
pub(super) fn sync_parent(path: &Path) -> Result<()> {
    crosstie_storage::sync_parent(path).at(path.parent().unwrap_or(path))
}

pub(super) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    crosstie_storage::replace_file(path, &path.with_extension("new"), bytes).at(path)
}

/// A path in `folder` that no other draft of a running process has.
pub(super) fn unique_path(folder: &Path) -> PathBuf {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    folder.join(format!("{}-{count}", std::process::id()))
}

/// Removes a file or a folder, if there is one.
pub(super) fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.at(path),
    }
}

/// The entries of a folder whose names are text.
pub(super) fn list(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let named = |entry: fs::DirEntry| Some((entry.file_name().into_string().ok()?, entry.path()));
    Ok(entries.at(folder)?.into_iter().filter_map(named).collect())
}

/// A path that is removed unless it has been renamed by then.
pub(super) struct Scratch(pub(super) PathBuf);

impl Scratch {
    pub(super) fn within(folder: &Path) -> Self {
        Self(unique_path(folder))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // What is left is cleared when the store is next opened.
        let _ = remove(&self.0);
    }
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

pub(super) fn write_json(path: &Path, content: &impl Serialize) -> Result<()> {
    let text = serde_json::to_vec_pretty(&Versioned { format: VERSION, content });
    replace(path, &text.map_err(io::Error::other).at(path)?)
}

pub(super) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = fs::read(path).at(path)?;
    // The parser's own message could quote a secret.
    let damaged = |_| StoreError::damaged(path, "it is not the JSON that was expected");
    if serde_json::from_slice::<Versioned<()>>(&text).map_err(damaged)?.format != VERSION {
        return Err(StoreError::Version(path.into()));
    }
    Ok(serde_json::from_slice::<Versioned<T>>(&text).map_err(damaged)?.content)
}
