//! A page that only a segment's supervisor can write, on which it retires the segment.
//!
//! A flag in the segment would not do: a writer that is being shut out could clear it, and so keep
//! the others where it can see them.

use std::os::fd::OwnedFd;
use std::sync::atomic::{Ordering, fence};
use std::time::{Duration, Instant};

use crate::memory::Memory;
use crate::{Access, Error, Result};

const RETIRED: usize = 0;
/// Zero until the last copy is made, and then one more than the sequence number that it holds.
const CUT: usize = 1;
const CUT_TIME: Duration = Duration::from_secs(10);
const NO_COPY: u64 = u64::MAX;

#[derive(Debug)]
pub(crate) struct Notice(Memory);

impl Notice {
    pub(crate) fn create() -> Result<Self> {
        Memory::create(4096, true).map(Self)
    }

    pub(crate) fn attach(file: OwnedFd) -> Result<Self> {
        Memory::map(file).map(Self)
    }

    pub(crate) fn share(&self) -> Result<OwnedFd> {
        self.0.reopen(Access::Read)
    }

    pub(crate) fn is_own(&self) -> bool {
        self.0.writable
    }

    #[inline]
    pub(crate) fn is_retired(&self) -> bool {
        self.0.words()[RETIRED].load(Ordering::Relaxed) != 0
    }

    /// A writer that does not see this after its commit has committed before the copy.
    pub(crate) fn retire(&self) {
        self.0.words()[RETIRED].store(1, Ordering::Relaxed);
        fence(Ordering::SeqCst);
    }

    pub(crate) fn publish_cut(&self, sequence: Option<u64>) {
        self.0.words()[CUT].store(sequence.map_or(NO_COPY, |cut| cut + 1), Ordering::Release);
    }

    /// Whether the copy holds the transaction that began at `sequence`, before the retirement.
    #[cold]
    pub(crate) fn carried_over(&self, sequence: u64) -> Result<bool> {
        let start = Instant::now();
        loop {
            match self.0.words()[CUT].load(Ordering::Relaxed) {
                0 if start.elapsed() >= CUT_TIME => return Err(Error::Unconfirmed),
                0 => std::thread::sleep(Duration::from_micros(200)),
                cut => return Ok(cut != NO_COPY && cut - 1 != sequence),
            }
        }
    }
}
