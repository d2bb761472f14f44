//! A store's folder as it is checked, backed up and restored. A backup is such a folder too.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};
use super::files::{self, Scratch};
use super::ledger::{self, LEDGER_FILES, Ledger};
use super::log::Mode;
use super::salvage::Salvage;
use super::{BLOBS, Blob, DRAFTS, Upload, Uploaded};
use crate::{Head, Held, Key, MAX_ARTIFACT_BYTES, Place, PublicKey, Record, Unresolved};

/// A store's folder, read without changing it. Opening it checks the manifest and both chains.
pub struct Archive {
    blobs: PathBuf,
    ledger: Ledger,
    holdings: BTreeMap<Key, Record>,
}

/// What a check of every artifact found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Audit {
    /// The entries of both logs.
    pub entries: u64,
    /// The artifacts that were checked.
    pub artifacts: u64,
    /// Their sizes, summed.
    pub bytes: u64,
    /// Those that are lost, or do not match their keys.
    pub damaged: Vec<Key>,
}

impl Archive {
    /// Opens a store or a backup.
    pub fn open(folder: &Path) -> Result<Self> {
        Self::with_ledger(folder, &folder.join(ledger::FOLDER))
    }

    fn with_ledger(folder: &Path, ledger: &Path) -> Result<Self> {
        let (ledger, [internal, _]) = Ledger::open(ledger, Mode::Inspect)?;
        Ok(Self { blobs: folder.join(BLOBS), ledger, holdings: ledger::holdings(&internal) })
    }

    /// Whose it is.
    pub fn root_key(&self) -> PublicKey {
        self.ledger.key.public()
    }

    /// A record for each artifact that it should have.
    pub fn holdings(&self) -> &BTreeMap<Key, Record> {
        &self.holdings
    }

    /// Opens one of those.
    pub fn blob(&self, key: &Key) -> Result<Blob> {
        match Blob::open(&self.blobs, key, Place::Store)? {
            Held::Intact(blob) => Ok(blob),
            Held::Missing | Held::Corrupt => Err(Unresolved::Damaged(Place::Store).into()),
        }
    }

    /// Its [`LEDGER_FILES`].
    pub fn export(&self) -> Result<[io::Take<File>; 3]> {
        self.ledger.export()
    }

    /// Reads every artifact. `progress` is told the bytes so far and in all, and may say to stop.
    pub fn audit(&self, mut progress: impl FnMut(u64, u64) -> bool) -> Result<Audit> {
        let mut audit = Audit {
            entries: self.ledger.logs.iter().map(|log| log.head.logseq).sum(),
            artifacts: self.holdings.len() as u64,
            bytes: self.holdings.values().map(|record| record.size).sum(),
            damaged: Vec::new(),
        };
        let mut before = 0;
        for (key, record) in &self.holdings {
            let read = self.blob(key).and_then(|blob| {
                (0..blob.outline().pieces()).try_fold(before, |done, index| {
                    let done = done + blob.piece(index)?.len() as u64;
                    if progress(done, audit.bytes) { Ok(done) } else { Err(StoreError::Closed) }
                })
            });
            match read {
                Err(StoreError::Unresolved(_)) => audit.damaged.push(*key),
                read => drop(read?),
            }
            before += record.size;
        }
        Ok(audit)
    }

    pub(super) fn extends(&self, heads: &[Head; 2]) -> Result<bool> {
        Ok(self.ledger.logs[0].extends(&heads[0])? && self.ledger.logs[1].extends(&heads[1])?)
    }
}

/// A copy of a ledger on its way into a folder: a backup's from a store, or a store's from a backup.
pub struct Transfer {
    folder: PathBuf,
    draft: Scratch,
    files: Vec<File>,
    is_restore: bool,
}

impl Transfer {
    /// Nothing in the folder is replaced until [`install`](Self::install).
    pub fn begin(folder: &Path) -> Result<Self> {
        files::make_folder(&folder.join(BLOBS))?;
        let draft = Scratch::within(&folder.join(DRAFTS));
        files::make_folder(&draft.0)?;
        let files = LEDGER_FILES.iter().map(|name| files::create(&draft.0.join(name)));
        let files = files.collect::<Result<_>>()?;
        Ok(Self { folder: folder.into(), files, draft, is_restore: false })
    }

    /// Like [`begin`](Self::begin), into a store. If its ledger is partly damaged, the sound files
    /// stay where they are ahead of the backup's, and every artifact keeps a record.
    pub fn restore(folder: &Path) -> Result<Self> {
        Ok(Self { is_restore: true, ..Self::begin(folder)? })
    }

    /// Takes the next bytes of one of the [`LEDGER_FILES`].
    pub fn write(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let index = LEDGER_FILES.iter().position(|known| *known == name);
        let index = index.ok_or_else(|| io::Error::other("a ledger has no such file"));
        index.and_then(|index| self.files[index].write_all(bytes)).at(&self.draft.0)
    }

    /// Gives the folder with the new ledger, unless that is another domain's or would lose a record
    /// of a sound log. A damaged file is kept aside.
    pub fn check(&self) -> Result<Archive> {
        Ok(self.judge()?.0)
    }

    fn judge(&self) -> Result<(Archive, Salvage)> {
        let new = Archive::with_ledger(&self.folder, &self.draft.0)?;
        let old = Salvage::judge(&self.folder, &new.ledger)?;
        if old.has_more() && (old.is_whole() || !self.is_restore) {
            return Err(StoreError::WouldLose);
        }
        Ok((new, old))
    }

    /// Starts an artifact for the folder.
    pub fn upload(&self) -> Result<Upload> {
        Upload::within(&self.folder.join(DRAFTS), MAX_ARTIFACT_BYTES)
    }

    /// Adds it to the folder.
    pub fn keep(&self, uploaded: Uploaded) -> Result<()> {
        files::sync_parent(&uploaded.draft.name(&self.folder.join(BLOBS), &uploaded.outline.key())?)
    }

    /// Replaces the folder's ledger, if [`check`](Self::check) allows. No [`Store`](super::Store)
    /// may have the folder open.
    pub fn install(self) -> Result<()> {
        let (_, old) = self.judge()?;
        if self.is_restore {
            old.carry_over(&self.folder, &self.draft.0)?;
        }
        self.files.iter().try_for_each(File::sync_all).at(&self.draft.0)?;
        files::sync_parent(&self.draft.0.join(LEDGER_FILES[0]))?;
        let (path, aside) = (self.folder.join(ledger::FOLDER), self.folder.join("ledger.previous"));
        if path.exists() {
            files::remove(&aside)?;
            fs::rename(&path, &aside).at(&path)?;
        }
        fs::rename(&self.draft.0, &path).at(&path)?;
        files::sync_parent(&path)
    }
}
