//! Atomic replacement of a file: the content goes to a draft, which is then renamed over the target.
//!
//! The caller names the draft, because the name is part of a stored format: a crash leaves the
//! draft behind, and a later release must recognise it. A draft must be on its target's file system.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// Stored files hold keys and tenants' data.
const OWNER_ONLY: u32 = 0o600;

/// Replaces `target` by way of `draft`. A crash leaves the old content or the new, and only the
/// owner may read the new.
pub fn replace_file(target: &Path, draft: &Path, content: &[u8]) -> io::Result<()> {
    let mut draft = Draft::create(draft)?;
    draft.write_all(content)?;
    draft.commit(target)
}

/// Makes the creation, renaming or removal of `path` durable, by syncing the folder that lists it.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    File::open(parent(path))?.sync_all()
}

/// A file that is being written and does not have its final name yet. Dropping it removes it.
#[derive(Debug)]
pub struct Draft {
    path: PathBuf,
    file: File,
    /// After the rename, `path` may already be the next writer's draft.
    is_renamed: bool,
}

impl Draft {
    /// Starts a draft that only its owner may read. A file left at `path` by a crash is overwritten,
    /// so the caller must keep other writers away from that path.
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(OWNER_ONLY)
            .open(path)?;
        Ok(Self { path: path.into(), file, is_renamed: false })
    }

    /// Starts a draft in the folder of `target`, under an unused name that starts with `prefix`.
    /// This suits a folder that others write to. The umask applies to `permissions`.
    pub fn beside(target: &Path, prefix: &str, permissions: Permissions) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        let temporary =
            builder.prefix(prefix).permissions(permissions).tempfile_in(parent(target))?;
        let (file, path) = temporary.keep()?;
        Ok(Self { path, file, is_renamed: false })
    }

    /// The draft's own path, for error messages.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Waits until the content is on disk. With [`rename`](Self::rename) and [`sync_parent`], this
    /// lets a caller do the slow step of a commit before it takes a lock.
    pub fn sync_data(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    /// Replaces `target`, and waits until both the content and the name are on disk.
    pub fn commit(self, target: &Path) -> io::Result<()> {
        // Otherwise the new name could reach the disk first, and a crash would leave an empty file.
        self.file.sync_all()?;
        self.rename(target)?;
        sync_parent(target)
    }

    /// Replaces `target` without waiting for the disk. Readers see the old content or the new, but
    /// a loss of power may leave neither.
    pub fn rename(mut self, target: &Path) -> io::Result<()> {
        fs::rename(&self.path, target)?;
        self.is_renamed = true;
        Ok(())
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_renamed {
            // A draft that cannot be removed is no worse than one that a crash left behind.
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// The parent of a bare file name is the empty path, which cannot be opened.
fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests;
