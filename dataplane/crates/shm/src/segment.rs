//! One process's attachment to a segment.

use std::hash::{BuildHasher, RandomState};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::layout::{self, BACKED, BELL, HEAP, LOCK, STATE, STEP};
use crate::memory::{Memory, futex_in};
use crate::notice::Notice;
use crate::protocol::{bell, journal};
use crate::{Error, MAX_SIZE, MIN_SIZE, Result, Transaction, View};

/// What a descriptor lets its holder do. The kernel enforces it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Read containers.
    Read,
    /// Read and change them, and use rings.
    Write,
}

/// An attachment to a segment. Clones share it, and may be used from any thread. A forked child
/// must not use its parent's.
#[derive(Clone, Debug)]
pub struct Segment {
    pub(crate) inner: Arc<Attachment>,
    timeout: Duration,
}

#[derive(Debug)]
pub(crate) struct Attachment {
    pub(crate) memory: Memory,
    pub(crate) notice: Option<Notice>,
    /// The mark that shows this attachment to be alive; 0 for a reader, which needs none.
    number: u32,
    journal_start: usize,
    /// How many words of the journal this process knows to be backed.
    pub(crate) journal_backed: AtomicUsize,
}

impl Segment {
    /// Makes an empty segment that can grow to `size` bytes, of which the journal has an eighth.
    /// It takes memory as it grows, and is freed when its last descriptor and mapping are gone.
    pub fn create(size: u64) -> Result<Self> {
        Self::join(Self::format(size)?, None)
    }

    /// Attaches to the segment behind a descriptor from [`share`](Self::share). Copies of one
    /// descriptor may serve several attachments. In a process of another user than the segment's
    /// maker, an attachment counts as alive until every copy of its descriptor is closed.
    pub fn attach(descriptor: OwnedFd) -> Result<Self> {
        Self::join(Memory::map_received(descriptor)?, None)
    }

    /// A new descriptor for another attachment. Only the user that made the segment can make one.
    pub fn share(&self, access: Access) -> Result<OwnedFd> {
        if access == Access::Write {
            self.check_writable()?;
        }
        self.inner.memory.reopen(access)
    }

    /// Sets how long this handle waits for the lock or for a quiet moment to read. It is 5 seconds.
    #[must_use]
    pub fn with_timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// What this attachment may do.
    pub fn access(&self) -> Access {
        if self.inner.memory.writable { Access::Write } else { Access::Read }
    }

    /// The bytes that the segment can grow to.
    pub fn size(&self) -> u64 {
        self.inner.memory.words().len() as u64 * 8
    }

    /// Runs `read` on one committed state, again if a write overlaps it. It never sees a torn value.
    ///
    /// No lock is taken, unless writes keep overlapping and this attachment may write.
    #[inline]
    pub fn read<T>(&self, mut read: impl FnMut(&View<'_>) -> Result<T>) -> Result<T> {
        match self.try_read(&mut read) {
            Some(result) => result,
            None => self.read_contended(&mut read),
        }
    }

    /// Runs `write` under the segment's lock. All of its changes take effect, or none: none if it
    /// fails, panics or is killed. It must not start another read or write of the same segment.
    #[inline]
    pub fn write<T>(&self, write: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        let mut transaction = Transaction::begin(self)?;
        let value = write(&mut transaction)?;
        transaction.commit()?;
        Ok(value)
    }

    /// A number that changes with every write.
    pub fn sequence(&self) -> u64 {
        journal::sequence(journal::observe(&self.heap()[STATE]))
    }

    /// Blocks until the [`sequence`](Self::sequence) is no longer `seen`, and returns it. A
    /// read-only attachment cannot ask to be woken, and looks every millisecond.
    pub fn wait(&self, seen: u64, timeout: Duration) -> Result<u64> {
        let start = Instant::now();
        loop {
            self.check_current()?;
            let now = self.sequence();
            if now != seen {
                return Ok(now);
            }
            let left = timeout.checked_sub(start.elapsed()).ok_or(Error::Timeout)?;
            if self.inner.memory.writable {
                let slice = left.min(Duration::from_millis(100));
                bell::wait(self.bell(), slice, || self.sequence() != seen);
            } else {
                std::thread::sleep(left.min(Duration::from_millis(1)));
            }
        }
    }

    /// For a supervisor: whether a transaction is open, or a dead writer has left one to be undone.
    /// It never blocks.
    #[doc(hidden)]
    pub fn is_busy(&self) -> bool {
        self.lock().load(Ordering::Relaxed) != 0
            || journal::length(journal::observe(&self.heap()[STATE])) != 0
    }

    /// For a supervisor: whether any other attachment that may write is alive. It never blocks.
    #[doc(hidden)]
    pub fn has_other_writers(&self) -> bool {
        self.inner.memory.has_foreign_marks()
    }

    #[inline]
    fn try_read<T>(&self, read: &mut impl FnMut(&View<'_>) -> Result<T>) -> Option<Result<T>> {
        if let Err(moved) = self.check_current() {
            return Some(Err(moved));
        }
        let view = View::unlocked(self.heap())?;
        let result = read(&view);
        view.validate().is_ok().then_some(result)
    }

    #[cold]
    fn read_contended<T>(&self, read: &mut impl FnMut(&View<'_>) -> Result<T>) -> Result<T> {
        let start = Instant::now();
        for attempt in 0u64.. {
            if let Some(result) = self.try_read(read) {
                return result;
            }
            if attempt >= 16 && self.inner.memory.writable {
                return self.write(|tx| read(tx));
            }
            if start.elapsed() >= self.timeout {
                break;
            }
            match attempt % 256 {
                255 => std::thread::sleep(Duration::from_micros(100)),
                _ => std::hint::spin_loop(),
            }
        }
        Err(Error::Timeout)
    }

    pub(crate) fn format(size: u64) -> Result<Memory> {
        if !(MIN_SIZE..=MAX_SIZE).contains(&size) {
            return Err(Error::Invalid("a segment's size must be from 128 KiB to 4 GiB"));
        }
        let memory = Memory::create(size & !4095, false)?;
        memory.back(0, STEP)?;
        for (at, value) in [
            (layout::MAGIC, layout::SIGNATURE),
            (layout::VERSION, layout::FORMAT),
            (layout::TOP, HEAP as u64),
            (BACKED, STEP as u64),
            (layout::NEXT_IDENTITY, RandomState::new().hash_one(0)),
            (layout::DIRECTORY, RandomState::new().hash_one(1)),
        ] {
            memory.words()[at].store(value, Ordering::Relaxed);
        }
        Ok(memory)
    }

    pub(crate) fn join(memory: Memory, notice: Option<Notice>) -> Result<Self> {
        let words = memory.words();
        if (words.len() as u64) < MIN_SIZE / 8 {
            return Err(Error::Invalid("the descriptor's file does not have a segment's size"));
        }
        View::settled(words).check_format()?;
        let next = || words[layout::NEXT_ATTACHMENT].fetch_add(1, Ordering::Relaxed);
        let number = match memory.writable {
            false => 0,
            true => (0..1024)
                .map(|_| (next() % (i32::MAX as u64)) as u32 + 1)
                .find(|number| memory.mark(*number))
                .ok_or(Error::Corrupt("no attachment number is free"))?,
        };
        let journal_start = layout::journal_start(words.len());
        let inner = Attachment { memory, notice, number, journal_start, journal_backed: 0.into() };
        Ok(Self { inner: Arc::new(inner), timeout: Duration::from_secs(5) })
    }

    /// The header and the heap.
    #[inline]
    pub(crate) fn heap(&self) -> &[AtomicU64] {
        &self.inner.memory.words()[..self.inner.journal_start]
    }

    #[inline]
    pub(crate) fn journal(&self) -> &[AtomicU64] {
        &self.inner.memory.words()[self.inner.journal_start..]
    }

    #[inline]
    pub(crate) fn lock(&self) -> &AtomicU32 {
        futex_in(&self.inner.memory.words()[LOCK])
    }

    #[inline]
    pub(crate) fn bell(&self) -> &AtomicU32 {
        futex_in(&self.inner.memory.words()[BELL])
    }

    #[inline]
    pub(crate) fn number(&self) -> u32 {
        self.inner.number
    }

    #[inline]
    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(crate) fn is_alive(&self, number: u32) -> bool {
        number == self.inner.number || self.inner.memory.is_marked(number)
    }

    #[inline]
    pub(crate) fn check_writable(&self) -> Result<()> {
        if self.inner.memory.writable { Ok(()) } else { Err(Error::ReadOnly) }
    }

    #[inline]
    pub(crate) fn check_current(&self) -> Result<()> {
        match &self.inner.notice {
            Some(notice) if notice.is_retired() => Err(Error::Moved),
            _ => Ok(()),
        }
    }
}
