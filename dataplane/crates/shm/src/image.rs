//! Private copies of a segment, and moving to a fresh one.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::directory::Kind;
use crate::layout::{
    self, BACKED, BELL, DIRECTORY, FIRST_ATTACHMENT, HEAP, LOCK, NEXT_ATTACHMENT, STATE, TOP,
};
use crate::memory::Memory;
use crate::notice::Notice;
use crate::protocol::{bell, journal, words};
use crate::raw::table::Table;
use crate::{Error, Result, Segment, View, ring};

/// One committed state of a segment, which has passed its [audit](View::audit).
pub struct Image(Vec<AtomicU64>);

impl Image {
    /// Reads what [`to_bytes`](Self::to_bytes) wrote.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::check(
            bytes.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word).into()).collect(),
        )
    }

    /// The segment's header and blocks, as little-endian words.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        words::append(&self.0, self.0.len() * 8, &mut bytes);
        bytes
    }

    /// Reads its containers.
    pub fn view(&self) -> View<'_> {
        View::settled(&self.0)
    }

    fn check(mut words: Vec<AtomicU64>) -> Result<Self> {
        let top = View::settled(&words).index(TOP)?;
        words.truncate(top);
        View::settled(&words).audit()?;
        for at in [LOCK, STATE, BELL, BACKED] {
            words[at] = AtomicU64::new(0);
        }
        Ok(Self(words))
    }
}

impl Segment {
    /// Makes a segment that this attachment can [retire](Self::retire), empty or from an image.
    /// Handles to the image's containers work in it.
    pub fn create_supervised(size: u64, image: Option<&Image>) -> Result<Self> {
        let memory = Self::format(size)?;
        if let Some(Image(image)) = image {
            let words = memory.words();
            if image.len() > layout::journal_start(words.len()) {
                return Err(Error::Full);
            }
            memory.back(0, image.len())?;
            for (to, from) in words.iter().zip(image) {
                to.store(from.load(Ordering::Relaxed), Ordering::Relaxed);
            }
            words[BACKED].store(image.len() as u64, Ordering::Relaxed);
            let next = words[NEXT_ATTACHMENT].load(Ordering::Relaxed) % i32::MAX as u64;
            words[FIRST_ATTACHMENT].store(next + 1, Ordering::Relaxed);
        }
        Self::join(memory, Some(Notice::create()?))
    }

    /// A descriptor for the page on which a supervised segment is retired.
    pub fn share_notice(&self) -> Result<OwnedFd> {
        self.own_notice()?.share()
    }

    /// Attaches to a supervised segment. Once that is retired, everything fails with [`Error::Moved`].
    pub fn attach_supervised(descriptor: OwnedFd, notice: OwnedFd) -> Result<Self> {
        Self::join(Memory::map_received(descriptor)?, Some(Notice::attach(notice)?))
    }

    /// Copies the segment, holding its lock meanwhile. Rings do not stop for that, so their copies
    /// are emptied.
    pub fn image(&self) -> Result<Image> {
        let image = Image::check(self.write(|tx| Ok(copy(tx.slice(0, tx.index(TOP)?)?)))?)?;
        let view = image.view();
        Table::at(&view, DIRECTORY)?.each(&view, |_, entry| {
            let root = view.entry(entry)?.0.at;
            if Kind::of(&view, root)? == Kind::Ring {
                ring::empty(&view, root)?;
            }
            Ok(true)
        })?;
        Ok(image)
    }

    /// The first step of [`retire`](Self::retire), which must follow soon. It never blocks, and no
    /// transaction begins after it.
    pub fn halt(&self) -> Result<()> {
        self.own_notice()?.retire();
        bell::ring(self.bell());
        Ok(())
    }

    /// Whether it has been halted or retired.
    pub fn is_retired(&self) -> bool {
        self.check_current().is_err()
    }

    /// Ends all use of the segment, and returns its last committed state. That holds exactly the
    /// transactions that succeed. It does not wait for the lock, so a stopped holder cannot delay it.
    pub fn retire(&self) -> Result<Image> {
        self.halt()?;
        let (notice, start) = (self.own_notice()?, std::time::Instant::now());
        let copied = loop {
            match self.copy_committed() {
                Some((words, sequence)) => {
                    break Image::check(words).map(|image| (image, sequence));
                }
                // At most one honest transaction is still running.
                None if start.elapsed() < self.timeout() => std::thread::yield_now(),
                None => {
                    break Err(Error::Corrupt("it is still being written after its retirement"));
                }
            }
        };
        notice.publish_cut(copied.as_ref().ok().map(|(_, sequence)| *sequence));
        copied.map(|(image, _)| image)
    }

    /// While the state stands still, only journalled words change, and undoing the copy mends those.
    fn copy_committed(&self) -> Option<(Vec<AtomicU64>, u64)> {
        let (heap, journal) = (self.heap(), self.journal());
        let state = journal::observe(&heap[STATE]);
        // The top may have been lowered by the transaction that is to be undone.
        let extent = heap[TOP].load(Ordering::Relaxed).max(heap[BACKED].load(Ordering::Relaxed));
        let words = copy(&heap[..(extent as usize).clamp(HEAP, heap.len())]);
        journal::undo(&words, journal, state);
        journal::unchanged(&heap[STATE], state).then_some((words, journal::sequence(state)))
    }

    fn own_notice(&self) -> Result<&Notice> {
        let own = self.inner.notice.as_ref().filter(|notice| notice.is_own());
        own.ok_or(Error::Invalid("only the attachment that made a supervised segment can do this"))
    }
}

/// In rising order, so that a ring's positions are read before its records.
fn copy(words: &[AtomicU64]) -> Vec<AtomicU64> {
    words.iter().map(|word| word.load(Ordering::Acquire).into()).collect()
}
