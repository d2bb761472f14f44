//! A mapped memfd, and the kernel's record of who has it open. All `unsafe` code is here.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, AtomicU64};

use memmap2::{MmapOptions, MmapRaw};
use rustix::fs::{self, FallocateFlags, MemfdFlags, Mode, OFlags, SealFlags};
use rustix::io::retry_on_intr;

use crate::{Access, Error, MAX_SIZE, Result};

/// A file whose length can never change, mapped whole. Pages take memory only once backed.
#[derive(Debug)]
pub(crate) struct Memory {
    map: MmapRaw,
    file: OwnedFd,
    pub(crate) writable: bool,
}

impl Memory {
    /// Makes `bytes` of zeros. With `private`, only this mapping can ever write them.
    pub(crate) fn create(bytes: u64, private: bool) -> Result<Self> {
        let file = fs::memfd_create("crosstie", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        // Otherwise anyone with a read-only descriptor could reopen it for writing through /proc.
        fs::fchmod(&file, Mode::RUSR | Mode::WUSR)?;
        fs::ftruncate(&file, bytes)?;
        fs::fcntl_add_seals(&file, SealFlags::SHRINK | SealFlags::GROW)?;
        let memory = Self::map(file)?;
        memory.back(0, 1)?;
        let last = if private { SealFlags::FUTURE_WRITE } else { SealFlags::empty() };
        fs::fcntl_add_seals(&memory.file, last | SealFlags::SEAL)?;
        Ok(memory)
    }

    pub(crate) fn map(file: OwnedFd) -> Result<Self> {
        if !fs::fcntl_get_seals(&file).is_ok_and(|seals| seals.contains(SealFlags::SHRINK)) {
            return Err(Error::Invalid("the descriptor is not a memfd sealed against shrinking"));
        }
        let bytes = fs::fstat(&file)?.st_size as u64;
        if !(4096..=MAX_SIZE).contains(&bytes) {
            return Err(Error::Invalid("the descriptor's file does not have a segment's size"));
        }
        let writable = fs::fcntl_getfl(&file)? & OFlags::RWMODE == OFlags::RDWR;
        let mut options = MmapOptions::new();
        options.len(bytes as usize);
        let map = if writable { options.map_raw(&file) } else { options.map_raw_read_only(&file) }?;
        Ok(Self { map, file, writable })
    }

    /// Maps a descriptor of which the caller may have kept copies.
    ///
    /// Copies share their marks, which last until the last copy is closed. Opening the file anew
    /// gives this mapping marks of its own. Only the segment's owner may do that, so for another
    /// user a copy that stays open keeps a dead attachment looking alive.
    pub(crate) fn map_received(file: OwnedFd) -> Result<Self> {
        let shared = Self::map(file)?;
        if !shared.writable {
            return Ok(shared);
        }
        Ok(shared.reopen(Access::Write).and_then(Self::map).unwrap_or(shared))
    }

    /// Unless `writable`, the words may only be loaded, with relaxed ordering.
    #[inline]
    pub(crate) fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is page-aligned and lives as long as `self`. The seal keeps every page
        // within the file. Any bits are a valid atomic, whoever changes them and whenever.
        unsafe { std::slice::from_raw_parts(self.map.as_ptr().cast(), self.map.len() / 8) }
    }

    /// Has the kernel set memory aside, so that a shortage is an error here and not a fault later.
    pub(crate) fn back(&self, at: usize, words: usize) -> Result<()> {
        let (at, bytes) = (at as u64 * 8, words as u64 * 8);
        Ok(retry_on_intr(|| fs::fallocate(&self.file, FallocateFlags::empty(), at, bytes))?)
    }

    /// Opens the file anew. A duplicate would not do: it would share this one's marks.
    pub(crate) fn reopen(&self, access: Access) -> Result<OwnedFd> {
        let mode = if access == Access::Write { OFlags::RDWR } else { OFlags::RDONLY };
        let path = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        Ok(fs::open(path, mode | OFlags::CLOEXEC, Mode::empty())?)
    }

    /// Takes the mark `number`: a lock on that byte of the file, which the kernel gives up once the
    /// descriptor and the mapping are both gone. It means the same in every PID namespace.
    pub(crate) fn mark(&self, number: u32) -> bool {
        self.byte_lock(libc::F_OFD_SETLK, libc::F_WRLCK, number, 1).is_some()
    }

    /// Whether any attachment holds the mark. In doubt, one does.
    pub(crate) fn is_marked(&self, number: u32) -> bool {
        // Asking about a read lock ignores the locks that a read-only descriptor can take.
        // `F_OFD_GETLK` would overlook a mark that was taken through a copy of this descriptor, and
        // so let the segment's lock be taken from a living holder.
        self.byte_lock(libc::F_GETLK, libc::F_RDLCK, number, 1) != Some(libc::F_UNLCK)
    }

    /// Whether a descriptor other than this one and its copies holds a mark. In doubt, one does.
    pub(crate) fn has_foreign_marks(&self) -> bool {
        // A length of 0 reaches to the end of any file.
        self.byte_lock(libc::F_OFD_GETLK, libc::F_RDLCK, 0, 0) != Some(libc::F_UNLCK)
    }

    fn byte_lock(&self, command: i32, kind: i32, start: u32, length: u32) -> Option<i32> {
        // SAFETY: `flock` is a struct of integers.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        (lock.l_type, lock.l_start, lock.l_len) = (kind as _, start as _, length as _);
        // SAFETY: these commands take a pointer to one `flock`, and do not keep it.
        let status = unsafe { libc::fcntl(self.file.as_raw_fd(), command, &raw mut lock) };
        (status == 0).then_some(lock.l_type.into())
    }
}

/// The first half of a word that is set aside for a futex.
#[inline]
pub(crate) fn futex_in(word: &AtomicU64) -> &AtomicU32 {
    // SAFETY: the half is aligned, and lives as long as the word. The layout gives such a word no
    // other use, and the processor keeps accesses of either size whole.
    unsafe { AtomicU32::from_ptr(word.as_ptr().cast()) }
}
