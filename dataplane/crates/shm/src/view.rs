//! Checked reads of a segment's words.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::layout::{FORMAT, MAGIC, SIGNATURE, STATE, VERSION};
use crate::protocol::journal;
use crate::{Error, Result};

pub(crate) const OUT_OF_BOUNDS: Error = Error::Corrupt("an offset is out of bounds");

/// One state of a segment, for containers to read. A [`Transaction`](crate::Transaction) is one too.
pub struct View<'a> {
    pub(crate) words: &'a [AtomicU64],
    /// The state that a lock-free read began in.
    seen: Option<u64>,
}

impl<'a> View<'a> {
    /// A view of words that no other process is changing.
    #[inline]
    pub(crate) fn settled(words: &'a [AtomicU64]) -> Self {
        Self { words, seen: None }
    }

    /// A view that a write may overtake, unless one is under way already.
    #[inline]
    pub(crate) fn unlocked(words: &'a [AtomicU64]) -> Option<Self> {
        let seen = journal::observe(&words[STATE]);
        (journal::length(seen) == 0).then_some(Self { words, seen: Some(seen) })
    }

    /// Fails if what was read so far may be torn. The read is then run again.
    #[inline]
    pub(crate) fn validate(&self) -> Result<()> {
        match self.seen {
            Some(seen) if !journal::unchanged(&self.words[STATE], seen) => Err(Error::Aborted),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(crate) fn get(&self, at: usize) -> Result<u64> {
        match self.words.get(at) {
            Some(word) => Ok(word.load(Ordering::Relaxed)),
            None => Err(OUT_OF_BOUNDS),
        }
    }

    /// A word that is an offset or a count. It is small enough that no sum of a few can overflow.
    #[inline]
    pub(crate) fn index(&self, at: usize) -> Result<usize> {
        match self.get(at)? {
            value if value <= self.words.len() as u64 => Ok(value as usize),
            _ => Err(OUT_OF_BOUNDS),
        }
    }

    #[inline]
    pub(crate) fn slice(&self, at: usize, count: usize) -> Result<&'a [AtomicU64]> {
        match self.words.get(at..).and_then(|rest| rest.get(..count)) {
            Some(words) => Ok(words),
            None => Err(OUT_OF_BOUNDS),
        }
    }

    pub(crate) fn check_format(&self) -> Result<()> {
        if self.get(MAGIC)? != SIGNATURE {
            return Err(Error::Corrupt("it does not start with a segment's signature"));
        }
        if self.get(VERSION)? != FORMAT {
            return Err(Error::Corrupt("its format is not version 1, the one that is known here"));
        }
        Ok(())
    }

    /// As many words as the segment has. A walk that visits more has met a cycle, or shared blocks.
    pub(crate) fn budget(&self) -> Budget {
        Budget(self.words.len())
    }
}

pub(crate) struct Budget(usize);

impl Budget {
    pub(crate) fn spend(&mut self, words: usize) -> Result<()> {
        self.0 = self.0.checked_sub(words).ok_or(Error::Corrupt("a structure has no end"))?;
        Ok(())
    }
}
