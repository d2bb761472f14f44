//! The latest batches, in a circular buffer that is read backwards from its end.
//!
//! A batch is a record for each name and each value, and then one that gives its length. Records
//! are not journalled. Instead the *reach*, which no undo lowers, tells what has been overwritten.

use std::sync::atomic::{AtomicU64, Ordering};

use super::{Update, Variable};
use crate::protocol::lane::{Lane, span};
use crate::{Error, Result, Transaction, View};

pub(super) const CAPACITY: usize = 0;
const END: usize = 1;
const REACH: usize = 2;
pub(super) const FIELDS: usize = 3;

/// Beside a name's length: no value follows.
const DELETED: u64 = 1 << 32;
/// In place of a batch's length: it was not logged.
const GAP: u64 = u64::MAX;
const MALFORMED: Error = Error::Corrupt("the change log is malformed");

pub(super) struct Log {
    at: usize,
    capacity: usize,
    /// Where the batch that is being written starts.
    start: u64,
    end: u64,
    overflowed: bool,
}

impl Log {
    pub(super) fn at(view: &View<'_>, at: usize) -> Result<Self> {
        let (capacity, end) = (view.index(at + CAPACITY)?, view.get(at + END)?);
        if capacity < 64 || !capacity.is_power_of_two() || end >= 1 << 62 {
            return Err(MALFORMED);
        }
        Ok(Self { at, capacity, start: end, end, overflowed: false })
    }

    pub(super) fn add(
        &mut self,
        tx: &mut Transaction<'_>,
        name: &str,
        value: Option<&[u8]>,
    ) -> Result<()> {
        let words = span(name.len()) + value.map_or(0, |value| span(value.len()));
        self.overflowed |= self.end - self.start + words > self.capacity as u64 / 2;
        match value {
            _ if self.overflowed => Ok(()),
            None => self.push(tx, name.len() as u64 | DELETED, name.as_bytes()),
            Some(value) => {
                self.push(tx, name.len() as u64, name.as_bytes())?;
                self.push(tx, value.len() as u64, value)
            }
        }
    }

    /// Ends the batch. False if nothing was added.
    pub(super) fn seal(mut self, tx: &mut Transaction<'_>) -> Result<bool> {
        match self.end - self.start {
            _ if self.overflowed => self.cut(tx).map(|()| true),
            0 => Ok(false),
            length => self.push(tx, length, &[]).map(|()| true),
        }
    }

    /// Puts everything so far out of reach.
    pub(super) fn cut(&mut self, tx: &mut Transaction<'_>) -> Result<()> {
        self.push(tx, GAP, &[])
    }

    /// The batches after the revision `after`, up to the last one, `now`, if all are still here.
    pub(super) fn read(
        &self,
        view: &View<'_>,
        after: u64,
        now: u64,
        prefix: &str,
    ) -> Result<Option<Vec<Update>>> {
        let unused = AtomicU64::new(0);
        let lane = self.lane(view, &unused)?;
        let floor = view.get(self.at + REACH)?.max(self.end).saturating_sub(self.capacity as u64);
        let (mut end, mut spans) = (self.end, Vec::new());
        for _ in after..now {
            let length = lane.word(end.wrapping_sub(1));
            match end.checked_sub(length.saturating_add(1)) {
                Some(start) if start >= floor => {
                    spans.push(start..std::mem::replace(&mut end, start) - 1)
                }
                _ => return Ok(None),
            }
        }
        if after > now {
            return Ok(None);
        }
        let batches = spans.into_iter().rev().zip(after + 1..);
        let updates = batches.map(|(span, revision)| batch(&lane, span, revision, prefix));
        let updates = updates.collect::<Result<_>>()?;
        view.validate().map(|()| Some(updates))
    }

    #[inline(always)]
    fn push(&mut self, tx: &mut Transaction<'_>, header: u64, bytes: &[u8]) -> Result<()> {
        let (unused, end) = (AtomicU64::new(0), self.end + span(bytes.len()));
        let reach = &tx.slice(self.at + REACH, 1)?[0];
        reach.store(reach.load(Ordering::Relaxed).max(end), Ordering::Relaxed);
        // This comes between, so that a copy with the old reach and the new record is made again.
        tx.set(self.at + END, end)?;
        self.end = self.lane(tx, &unused)?.push(self.end, header, bytes);
        Ok(())
    }

    fn lane<'a>(&self, view: &View<'a>, unused: &'a AtomicU64) -> Result<Lane<'a>> {
        Ok(Lane { head: unused, tail: unused, data: view.slice(self.at + FIELDS, self.capacity)? })
    }
}

fn batch(
    lane: &Lane<'_>,
    mut rest: std::ops::Range<u64>,
    revision: u64,
    prefix: &str,
) -> Result<Update> {
    let mut changes = Vec::new();
    while !rest.is_empty() {
        let mut record = || {
            let (header, mut bytes) = (lane.word(rest.start), Vec::new());
            let length = header as u32 as usize;
            if span(length) > rest.end - rest.start {
                return Err(MALFORMED);
            }
            lane.copy(rest.start, length, &mut bytes);
            rest.start += span(length);
            Ok((header, bytes))
        };
        let (header, name) = record()?;
        let value = (header & DELETED == 0).then(record).transpose()?;
        let name = String::from_utf8(name).map_err(|_| MALFORMED)?;
        if name.starts_with(prefix) {
            changes.push((name, value.map(|(_, value)| Variable { value, version: revision })));
        }
    }
    Ok(Update { revision, reset: false, changes })
}
