//! One artifact on disk: its bytes, then its outline, in a file named by its key.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};
use super::files;
use crate::hex::{self, Hex};
use crate::{
    Held, Key, MAX_ARTIFACT_BYTES, Outline, Outliner, PIECE_BYTES, Place, Unresolved, pieces,
};

const PREFIX: &str = "blake3-";

pub(super) fn path(folder: &Path, key: &Key) -> PathBuf {
    folder.join(format!("{PREFIX}{}", Hex(&key.0)))
}

pub(super) fn key_of(file_name: &str) -> Option<Key> {
    hex::parse(PREFIX, file_name).ok().map(Key)
}

pub(super) fn file_length(size: u64) -> u64 {
    size + 32 * pieces::piece_count(size)
}

/// An artifact that is open for reading. It gives out no byte that it has not checked.
pub struct Blob {
    path: PathBuf,
    file: File,
    place: Place,
    outline: Outline,
}

impl Blob {
    pub(super) fn open(folder: &Path, key: &Key, place: Place) -> Result<Held<Self>> {
        let path = path(folder, key);
        let file = match File::open(&path).at(&path) {
            Err(error) if error.is_missing() => return Ok(Held::Missing),
            opened => opened?,
        };
        let length = file.metadata().at(&path)?.len();
        if !(32..=file_length(MAX_ARTIFACT_BYTES)).contains(&length) {
            return Ok(Held::Corrupt);
        }
        let pieces = length.div_ceil(PIECE_BYTES as u64 + 32);
        let last = (pieces - 1) * PIECE_BYTES as u64;
        let mut tail = vec![0; (length - last) as usize];
        file.read_exact_at(&mut tail, last).at(&path)?;
        let parts = tail.len().checked_sub(32 * pieces as usize).map(|at| tail.split_at(at));
        Ok(match parts.and_then(|(piece, nodes)| Outline::verify(*key, nodes, piece).ok()) {
            Some(outline) => Held::Intact(Self { path, file, place, outline }),
            None => Held::Corrupt,
        })
    }

    /// Its key, size and pieces.
    pub fn outline(&self) -> &Outline {
        &self.outline
    }

    /// Reads and checks the piece with this index.
    pub fn piece(&self, index: u64) -> Result<Vec<u8>> {
        let mut piece = vec![0; self.outline.piece_length(index)];
        match self.file.read_exact_at(&mut piece, index.saturating_mul(PIECE_BYTES as u64)) {
            Ok(()) if self.outline.check(index, &piece).is_ok() => Ok(piece),
            Err(error) if error.kind() != std::io::ErrorKind::UnexpectedEof => {
                Err(error).at(&self.path)
            }
            _ => Err(Unresolved::Damaged(self.place).into()),
        }
    }
}

/// A file that has no key yet. Dropping it removes it.
pub(super) struct Draft {
    file: crosstie_storage::Draft,
}

impl Draft {
    pub(super) fn within(folder: &Path) -> Result<Self> {
        let path = files::unique_path(folder);
        Ok(Self { file: crosstie_storage::Draft::create(&path).at(&path)? })
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).at(self.file.path())
    }

    /// Gives the file its key as its name. A caller that needs the name to be durable syncs `folder`.
    pub(super) fn name(self, folder: &Path, key: &Key) -> Result<PathBuf> {
        let path = path(folder, key);
        self.file.rename(&path).at(&path)?;
        Ok(path)
    }
}

/// Bytes on their way into a store. Dropping it leaves nothing behind.
pub struct Upload {
    /// Absent after a write has failed, as the file may then hold a part of it.
    draft: Option<Draft>,
    outliner: Outliner,
    limit: u64,
}

/// An upload that is whole and durable, and has yet to be given a record.
pub struct Uploaded {
    pub(super) draft: Draft,
    pub(super) outline: Outline,
}

impl Upload {
    pub(super) fn within(folder: &Path, limit: u64) -> Result<Self> {
        let limit = limit.min(MAX_ARTIFACT_BYTES);
        Ok(Self { draft: Some(Draft::within(folder)?), outliner: Outliner::default(), limit })
    }

    /// Takes the next bytes. After an error, the upload cannot be finished.
    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let mut draft = self.draft.take().ok_or(StoreError::Closed)?;
        if self.outliner.size() + bytes.len() as u64 > self.limit {
            return Err(StoreError::TooLarge(self.limit));
        }
        self.outliner.update(bytes);
        draft.write(bytes)?;
        self.draft = Some(draft);
        Ok(())
    }

    /// Finds the key, and waits for the disk.
    pub fn finish(self) -> Result<Uploaded> {
        let (mut draft, outline) = (self.draft.ok_or(StoreError::Closed)?, self.outliner.finish());
        draft.write(outline.nodes())?;
        draft.file.sync_data().at(draft.file.path())?;
        Ok(Uploaded { draft, outline })
    }
}

impl Uploaded {
    /// Its key and size.
    pub fn outline(&self) -> &Outline {
        &self.outline
    }
}
