//! The sending end of a ring.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::end::End;
use super::{DATA_BELL, IN_BLOCK, Peer, ROOM_BELL, overflow};
use crate::protocol::{bell, words};
use crate::{Error, Result, View};

/// Sends messages. One of more than a quarter of the ring goes in a block of its own, which takes
/// the segment's lock for a moment.
///
/// A send that fails has sent nothing, except that after [`Error::Moved`] the message may be in
/// the successor's ring.
#[derive(Debug)]
pub struct Sender {
    end: End,
    tail: u64,
    /// The receiver is at least this far.
    head: u64,
}

impl Sender {
    pub(super) fn new(end: End) -> Self {
        let (head, tail) = (end.lane().head(), end.lane().tail());
        Self { end, tail, head }
    }

    /// Sends `message` if there is room. It fails with [`Error::Full`] if the segment has none for
    /// it although the ring is empty.
    #[inline]
    pub fn try_send(&mut self, message: &[u8]) -> Result<bool> {
        let lane = self.end.lane();
        let large = message.len() > lane.data.len() * 2;
        let length = if large { 8 } else { message.len() };
        if large || !lane.fits(self.head, self.tail, length) {
            self.head = lane.head();
            if !lane.fits(self.head, self.tail, length) {
                return self.end.segment.check_current().map(|()| false);
            }
        }
        self.end.segment.check_current()?;
        self.tail = if large {
            let Some(block) = self.fill_block(message)? else { return Ok(false) };
            lane.push(self.tail, IN_BLOCK | message.len() as u64, &(block as u64).to_le_bytes())
        } else {
            lane.push(self.tail, length as u64, message)
        };
        bell::ring(self.end.bell(DATA_BELL));
        self.end.segment.check_current().map(|()| true)
    }

    /// Sends `message`, waiting for room. It fails with [`Error::PeerGone`] only if it has to wait.
    #[inline]
    pub fn send(&mut self, message: &[u8], timeout: Duration) -> Result<()> {
        let mut start = None;
        while !self.try_send(message)? {
            let left = timeout.saturating_sub(start.get_or_insert_with(Instant::now).elapsed());
            let head = self.head;
            self.end.wait(ROOM_BELL, left, |lane| lane.head() != head)?;
            if left.is_zero() {
                return self.try_send(message)?.then_some(()).ok_or(Error::Timeout);
            }
        }
        Ok(())
    }

    /// After a send: whether the receiver has [parked](crate::Receiver::park) since this last said
    /// so. If it has, the caller must wake it.
    #[inline]
    pub fn take_parked(&self) -> bool {
        let parked = self.end.parked();
        parked.load(Ordering::Relaxed) != 0 && parked.swap(0, Ordering::Relaxed) != 0
    }

    /// The state of the receiver. It takes a system call.
    pub fn peer(&self) -> Peer {
        self.end.peer()
    }

    #[cold]
    fn fill_block(&self, message: &[u8]) -> Result<Option<usize>> {
        let (segment, root) = (&self.end.segment, self.end.root);
        let add = || segment.write(|tx| overflow::add(tx, root, self.tail, message.len()));
        let added = add().or_else(|error| match error {
            Error::Full => segment.write(|tx| overflow::reap(tx, root)).and_then(|()| add()),
            other => Err(other),
        });
        match added {
            Ok(at) => {
                words::store(
                    View::settled(segment.heap()).slice(at, message.len().div_ceil(8))?,
                    message,
                );
                Ok(Some(at))
            }
            Err(Error::Full) if self.head != self.tail => Ok(None),
            Err(error) => Err(error),
        }
    }
}
