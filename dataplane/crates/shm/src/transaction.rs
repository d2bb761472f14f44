//! Journalled writes under the segment's lock.

use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use crate::layout::{STATE, STEP};
use crate::protocol::{bell, journal};
use crate::view::OUT_OF_BOUNDS;
use crate::{Error, Result, Segment, View, heap, lock};

/// Changes that take effect together. Once one has failed for want of room, none does.
pub struct Transaction<'a> {
    view: View<'a>,
    pub(crate) segment: &'a Segment,
    /// The part of the journal that is backed and not yet used.
    spare: &'a [AtomicU64],
    state_word: &'a AtomicU64,
    state: u64,
    /// Blocks are freed last, so that a new block never holds anything that an undo needs.
    freed: SmallVec<[usize; 8]>,
    failure: Option<Error>,
    locked: bool,
}

impl<'a> Transaction<'a> {
    #[inline(always)]
    pub(crate) fn begin(segment: &'a Segment) -> Result<Self> {
        segment.check_writable()?;
        lock::acquire(segment.lock(), segment, segment.timeout())?;
        let words = segment.heap();
        let backed = segment.inner.journal_backed.load(Ordering::Relaxed);
        let mut transaction = Self {
            view: View::settled(words),
            segment,
            spare: &segment.journal()[..backed],
            state_word: &words[STATE],
            state: journal::observe(&words[STATE]),
            freed: SmallVec::new(),
            failure: None,
            locked: true,
        };
        if journal::length(transaction.state) != 0 {
            transaction.roll_back();
        }
        segment.check_current()?;
        Ok(transaction)
    }

    #[inline(always)]
    pub(crate) fn commit(&mut self) -> Result<()> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        while let Some(block) = self.freed.pop() {
            heap::release(self, block)?;
        }
        if journal::length(self.state) == 0 {
            return Ok(());
        }
        journal::finish(self.state_word, self.state);
        self.locked = false;
        lock::release(self.segment.lock(), self.segment);
        // The ring's fence also puts the commit before the look at the notice.
        bell::ring(self.segment.bell());
        match &self.segment.inner.notice {
            Some(notice) if notice.is_retired() => notice
                .carried_over(journal::sequence(self.state))?
                .then_some(())
                .ok_or(Error::Moved),
            _ => Ok(()),
        }
    }

    #[cold]
    fn roll_back(&mut self) {
        journal::undo(self.view.words, self.segment.journal(), self.state);
        self.state = journal::finish(self.state_word, self.state);
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, at: usize, value: u64) -> Result<()> {
        self.set_all([(at, value)])
    }

    #[inline(always)]
    pub(crate) fn set_index(&mut self, at: usize, value: usize) -> Result<()> {
        self.set(at, value as u64)
    }

    /// Sets each offset to its value, at less cost than one by one.
    #[inline(always)]
    pub(crate) fn set_all<const N: usize>(&mut self, changes: [(usize, u64); N]) -> Result<()> {
        if self.spare.len() < 2 * N {
            self.extend_journal(2 * N)?;
        }
        let words = self.view.words;
        let mut old = changes;
        for (at, value) in &mut old {
            let Some(word) = words.get(*at) else { return Err(self.fail(OUT_OF_BOUNDS)) };
            *value = word.load(Ordering::Relaxed);
        }
        let (entries, spare) = self.spare.split_at(2 * N);
        self.spare = spare;
        journal::record(self.state_word, &mut self.state, entries, old);
        for (at, value) in changes {
            words[at].store(value, Ordering::Relaxed);
        }
        Ok(())
    }

    #[cold]
    fn extend_journal(&mut self, by: usize) -> Result<()> {
        let journal = self.segment.journal();
        let used = journal::length(self.state) * 2;
        let end = journal.len().min(used + STEP);
        if end < used + by {
            return Err(self.fail(Error::JournalFull));
        }
        let inner = &self.segment.inner;
        inner.memory.back(self.view.words.len() + used, end - used).map_err(|e| self.fail(e))?;
        inner.journal_backed.fetch_max(end, Ordering::Relaxed);
        self.spare = &journal[used..end];
        Ok(())
    }

    /// A block of `words` with any contents. Storing to it needs no journal in this transaction.
    #[inline]
    pub(crate) fn allocate(&mut self, words: usize) -> Result<(usize, &'a [AtomicU64])> {
        let at = heap::allocate(self, words).map_err(|error| self.fail(error))?;
        Ok((at, self.view.slice(at, words)?))
    }

    pub(crate) fn allocate_zeroed(&mut self, words: usize) -> Result<(usize, &'a [AtomicU64])> {
        let (at, block) = self.allocate(words)?;
        block.iter().for_each(|word| word.store(0, Ordering::Relaxed));
        Ok((at, block))
    }

    /// Frees a block at the commit. Offset 0 stands for none.
    #[inline]
    pub(crate) fn free(&mut self, block: usize) {
        if block != 0 {
            self.freed.push(block);
        }
    }

    /// Whether a job that can be split should commit now. The smallest journal has room for this
    /// much and one more operation.
    pub(crate) fn is_large(&self) -> bool {
        journal::length(self.state) + 16 * self.freed.len() > 768
    }

    /// Keeps a half-done change from being committed by a caller that ignores the error.
    #[cold]
    pub(crate) fn fail(&mut self, error: Error) -> Error {
        self.failure.get_or_insert(error).clone()
    }
}

impl<'a> Deref for Transaction<'a> {
    type Target = View<'a>;

    #[inline]
    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl Drop for Transaction<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.locked {
            if journal::length(self.state) != 0 {
                self.roll_back();
            }
            lock::release(self.segment.lock(), self.segment);
        }
    }
}
