//! A log on disk: a header, then each entry followed by its hash.

use std::fs::{File, OpenOptions};
use std::io::{BufReader, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};
use super::files;
use crate::chain::Extension;
use crate::record::{ENTRY_BYTES, Encoded};
use crate::{Digest, Head, Record};

const HEADER: &[u8; 32] = b"crosstie federation log 1\n\0\0\0\0\0\0";
const SLOT: usize = ENTRY_BYTES + 32;

/// What opening does about an entry that does not match its hash.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// Cuts off a write that a crash tore, and refuses anything else.
    Own,
    /// Judges likewise, but changes nothing.
    Inspect,
    /// Cuts off the rest, which its own domain can send again.
    Copy,
}

pub(super) struct Log {
    path: PathBuf,
    file: File,
    empty: Head,
    pub(super) head: Head,
    /// The logseq at which each snapshot ends.
    pub(super) seals: Vec<u64>,
    /// Whether a failed write may have left bytes past the head.
    ragged: bool,
}

fn offset(logseq: u64) -> u64 {
    HEADER.len() as u64 + logseq * SLOT as u64
}

fn split(slot: &[u8; SLOT]) -> (&Encoded, Digest) {
    (&slot.as_chunks().0[0], Digest(slot.as_chunks().0[2]))
}

impl Log {
    pub(super) fn create(path: &Path) -> Result<()> {
        files::replace(path, HEADER)
    }

    /// Checks the whole chain, and gives its records.
    pub(super) fn open(path: &Path, empty: Head, mode: Mode) -> Result<(Self, Vec<Record>)> {
        let file =
            OpenOptions::new().read(true).write(mode != Mode::Inspect).open(path).at(path)?;
        let length = file.metadata().at(path)?.len();
        let mut reader = BufReader::with_capacity(1 << 16, (&file).take(length));
        let mut header = [0; HEADER.len()];
        if length < offset(0) {
            return Err(StoreError::damaged(path, "it has no header"));
        }
        reader.read_exact(&mut header).at(path)?;
        if header != *HEADER {
            return Err(match header.starts_with(b"crosstie federation log ") {
                true => StoreError::Version(path.into()),
                false => StoreError::damaged(path, "it has no header"),
            });
        }
        let (mut head, mut seals, mut records) = (empty, Vec::new(), Vec::new());
        let mut slot = [0; SLOT];
        while offset(head.logseq + 1) <= length {
            reader.read_exact(&mut slot).at(path)?;
            let ((entry, hash), mut next) = (split(&slot), head);
            match next.advance(entry).ok().filter(|_| next.hash == hash) {
                Some(Some(record)) => records.push(record),
                Some(None) => seals.push(next.logseq),
                None if mode == Mode::Copy => break,
                // After a power cut, a file can end in sectors that were never written.
                None if hash.0 == [0; 32]
                    && reader.by_ref().bytes().all(|b| matches!(b, Ok(0))) =>
                {
                    break;
                }
                None => return Err(broken(path, head.logseq + 1)),
            }
            head = next;
        }
        let ragged = length > offset(head.logseq);
        let mut log = Self { path: path.into(), file, empty, head, seals, ragged };
        if mode != Mode::Inspect {
            // An entry that a killed process wrote must be durable before a partner sees it.
            log.trim().and_then(|()| log.file.sync_data()).at(path)?;
        }
        Ok((log, records))
    }

    /// Returns once the entries are durable. After an error, the log is as it was.
    pub(super) fn append(&mut self, extension: &Extension) -> Result<()> {
        if extension.entries.is_empty() {
            return Ok(());
        }
        let mut bytes = Vec::with_capacity(extension.entries.len() * SLOT);
        for (entry, hash) in &extension.entries {
            bytes.extend_from_slice(entry);
            bytes.extend_from_slice(&hash.0);
        }
        self.trim().at(&self.path)?;
        let written = self.file.write_all_at(&bytes, offset(self.head.logseq));
        if let Err(error) = written.and_then(|()| self.file.sync_data()) {
            self.ragged = true;
            let _ = self.trim();
            return Err(error).at(&self.path);
        }
        self.head = extension.head;
        self.seals.extend(&extension.seals);
        Ok(())
    }

    fn trim(&mut self) -> std::io::Result<()> {
        if self.ragged {
            self.file.set_len(offset(self.head.logseq))?;
            self.ragged = false;
        }
        Ok(())
    }

    /// The entries after one logseq and up to another, and the hash there. They are checked again,
    /// since a partner would take damage for a fork.
    pub(super) fn read(&self, after: u64, to: u64) -> Result<(Vec<u8>, Digest)> {
        let mut hash = self.empty.hash;
        if after > 0 {
            self.file.read_exact_at(&mut hash.0, offset(after) - 32).at(&self.path)?;
        }
        let mut slots = vec![0; (to - after) as usize * SLOT];
        self.file.read_exact_at(&mut slots, offset(after)).at(&self.path)?;
        let mut entries = Vec::with_capacity((to - after) as usize * ENTRY_BYTES);
        for (slot, logseq) in slots.as_chunks().0.iter().zip(after + 1..) {
            let (entry, stored) = split(slot);
            hash = Digest(blake3::keyed_hash(&hash.0, entry).into());
            if hash != stored {
                return Err(broken(&self.path, logseq));
            }
            entries.extend_from_slice(entry);
        }
        if to == self.head.logseq && hash != self.head.hash {
            return Err(broken(&self.path, to));
        }
        Ok((entries, hash))
    }

    /// Whether this log begins with all of that one.
    pub(super) fn extends(&self, other: &Head) -> Result<bool> {
        let at = other.logseq;
        Ok(at <= self.head.logseq && self.read(at, at)?.1 == other.hash)
    }

    /// The file up to the head, whatever is appended meanwhile.
    pub(super) fn export(&self) -> Result<std::io::Take<File>> {
        Ok(File::open(&self.path).at(&self.path)?.take(offset(self.head.logseq)))
    }
}

fn broken(path: &Path, logseq: u64) -> StoreError {
    StoreError::damaged(path, format_args!("entry {logseq} does not match its hash"))
}
