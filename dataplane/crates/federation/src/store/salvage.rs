//! What a restore saves of a ledger that is partly damaged. Each file is judged by itself.

use std::fs;
use std::path::Path;

use super::error::{At, Result, StoreError};
use super::ledger::{self, FOLDER, LEDGER_FILES, Ledger};
use super::log::{Log, Mode};
use super::{BLOBS, Blob, DRAFTS, blob, files};
use crate::Visibility::{Internal, Published};
use crate::chain::Extension;
use crate::{Head, Held, Kind, Place, Record};

/// How a folder's ledger stands to the one that is to replace it.
pub(super) struct Salvage {
    /// Which of the [`LEDGER_FILES`] are sound, and have something that the new ones lack.
    ahead: [bool; 3],
    is_whole: bool,
    /// Whether its internal log cannot say what the folder holds.
    is_unrecorded: bool,
}

impl Salvage {
    /// Refuses another domain's ledger, unless the folder's own is sound and empty.
    pub(super) fn judge(folder: &Path, new: &Ledger) -> Result<Self> {
        let (old, key) = (folder.join(FOLDER), new.key.public());
        let manifest = sound(ledger::manifest_in(&old))?;
        let owner = manifest.as_ref().map_or(key, |manifest| manifest.root_key());
        let head = |visibility| {
            let empty = Head::empty(owner.domain(), visibility);
            let path = old.join(LEDGER_FILES[1 + visibility as usize]);
            sound(Log::open(&path, empty, Mode::Inspect).map(|(log, _)| log.head))
        };
        let heads = [head(Internal)?, head(Published)?];
        let is_whole = manifest.is_some() && heads.iter().all(Option::is_some);
        if owner != key {
            return match heads.iter().all(|head| head.is_some_and(|head| head.logseq == 0)) {
                true => Ok(Self { ahead: [false; 3], is_whole, is_unrecorded: true }),
                false => Err(StoreError::OtherDomain),
            };
        }
        let is_ahead = |index: usize| match &heads[index] {
            Some(head) => new.logs[index].extends(head).map(|extends| !extends),
            None => Ok(false),
        };
        let is_later = manifest.is_some_and(|old| old.version() > new.manifest().version());
        let ahead = [is_later, is_ahead(0)?, is_ahead(1)?];
        Ok(Self { ahead, is_whole, is_unrecorded: heads[0].is_none() })
    }

    /// Whether a sound log has records that the new ledger lacks.
    pub(super) fn has_more(&self) -> bool {
        self.ahead[1] || self.ahead[2]
    }

    pub(super) fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Brings into `draft` the files that are ahead, and makes its logs agree with each other and
    /// with the folder's artifacts.
    pub(super) fn carry_over(&self, folder: &Path, draft: &Path) -> Result<()> {
        for (name, _) in LEDGER_FILES.iter().zip(self.ahead).filter(|(_, ahead)| *ahead) {
            fs::copy(folder.join(FOLDER).join(name), draft.join(name)).at(draft)?;
        }
        let (mut ledger, records) = Ledger::open(draft, Mode::Own)?;
        let [mut held, published] = records.map(|records| ledger::holdings(&records));
        let [mut found, mut buried] = ledger.logs.each_ref().map(|log| Extension::of(log.head));
        for (key, record) in published {
            if held.insert(key, record).is_some() {
                continue;
            }
            match self.is_unrecorded {
                true => found.record(record)?,
                false => buried.record(Record::new(Kind::Tombstone, key, 0, 0))?,
            }
        }
        if self.is_unrecorded {
            let blobs = folder.join(BLOBS);
            for key in files::list(&blobs)?.iter().filter_map(|(name, _)| blob::key_of(name)) {
                // One that is marked was on its way in or out, and was promised to nobody.
                if !held.contains_key(&key)
                    && !blob::path(&folder.join(DRAFTS), &key).exists()
                    && let Held::Intact(blob) = Blob::open(&blobs, &key, Place::Store)?
                {
                    found.record(Record::new(Kind::Artifact, key, blob.outline().size(), 0))?;
                }
            }
        }
        ledger.logs[Internal as usize].append(&found)?;
        ledger.logs[Published as usize].append(&buried)
    }
}

/// Nothing if the file is damaged or missing.
fn sound<T>(read: Result<T>) -> Result<Option<T>> {
    match read {
        Err(StoreError::Damaged { .. }) => Ok(None),
        Err(error) if error.is_missing() => Ok(None),
        read => read.map(Some),
    }
}
