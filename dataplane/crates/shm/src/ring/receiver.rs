//! The receiving end of a ring.

use std::sync::atomic::{Ordering, fence};
use std::time::Duration;

use super::end::End;
use super::{DATA_BELL, IN_BLOCK, Peer, ROOM_BELL, overflow};
use crate::protocol::lane::span;
use crate::protocol::{bell, words};
use crate::{Error, Result, View};

/// Receives messages, in order. The last one before [`Error::Moved`] may come again from the
/// successor's ring.
#[derive(Debug)]
pub struct Receiver {
    end: End,
    head: u64,
    /// The sender is at least this far.
    tail: u64,
}

impl Receiver {
    pub(super) fn new(end: End) -> Self {
        let head = end.lane().head();
        Self { end, head, tail: head }
    }

    /// Replaces the contents of `message` with the next one, if there is one.
    #[inline]
    pub fn try_receive(&mut self, message: &mut Vec<u8>) -> Result<bool> {
        let lane = self.end.lane();
        if self.head == self.tail {
            self.tail = lane.tail();
        }
        // After the look at the tail, so that a message is never taken that the successor lacks.
        self.end.segment.check_current()?;
        if self.head == self.tail {
            return Ok(false);
        }
        let header = lane.word(self.head);
        let (large, length) = (header & IN_BLOCK != 0, header as u32 as usize);
        let in_lane = if large { 8 } else { length };
        if span(in_lane) > self.tail.wrapping_sub(self.head).min(lane.data.len() as u64) {
            return Err(Error::Corrupt("a message is longer than its ring"));
        }
        message.clear();
        if large {
            let at = lane.word(self.head.wrapping_add(1)) as usize;
            let block = View::settled(self.end.segment.heap()).slice(at, length.div_ceil(8))?;
            words::append(block, length, message);
        } else {
            lane.copy(self.head, length, message);
        }
        self.head = lane.release(self.head, in_lane);
        bell::ring(self.end.bell(ROOM_BELL));
        if large {
            // If this fails, the block is freed with the next one.
            let _ = self.end.segment.write(|tx| overflow::reap(tx, self.end.root));
        }
        Ok(true)
    }

    /// Like [`try_receive`](Self::try_receive), but it waits. Once the sender is gone and all that
    /// it sent has been received, it fails with [`Error::PeerGone`], within 20 ms.
    #[inline]
    pub fn receive(&mut self, message: &mut Vec<u8>, timeout: Duration) -> Result<()> {
        if self.try_receive(message)? {
            return Ok(());
        }
        let head = self.head;
        self.end.wait(DATA_BELL, timeout, |lane| lane.tail() != head)?;
        self.try_receive(message)?.then_some(()).ok_or(Error::Corrupt("a ring's tail went back"))
    }

    /// For a receiver that sleeps elsewhere, in `epoll` say: asks the next send to report it through
    /// [`Sender::take_parked`](crate::Sender::take_parked). False if a message is waiting already.
    pub fn park(&self) -> bool {
        self.end.parked().store(1, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        self.end.lane().tail() == self.head
    }

    /// The state of the sender. It takes a system call.
    pub fn peer(&self) -> Peer {
        self.end.peer()
    }
}
