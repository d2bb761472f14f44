//! The sending side: it makes a segment, and writes frames to its rings.

use std::os::fd::OwnedFd;

use crosstie_shm::{Access, Error, Result, Segment, Sender};

use super::RINGS;
use crate::transport::{FRAME_BYTES, Lane};

/// It takes memory only as it is used. It holds the largest ring, and two of the largest blocks.
const SEGMENT_BYTES: u64 = 32 << 20;
const NOTICE_RING_BYTES: usize = 256;

pub(super) struct Egress {
    lanes: [Sender; 2],
    notices: Sender,
}

impl Egress {
    /// Also returns the descriptor for the peer's ingress.
    pub(super) fn new(block_threshold: usize) -> Result<(Self, OwnedFd)> {
        let segment = Segment::create(SEGMENT_BYTES)?;
        let open = |name, bytes| segment.ring(name, bytes)?.sender(&segment);
        let [events, promises, notices] = RINGS;
        // A ring puts what takes more than a quarter of it in a block, which receiving frees.
        let egress = Self {
            lanes: [open(events, 4 * block_threshold)?, open(promises, 8 * FRAME_BYTES)?],
            notices: open(notices, NOTICE_RING_BYTES)?,
        };
        Ok((egress, segment.share(Access::Write)?))
    }

    pub(super) fn try_send(&mut self, lane: Lane, frame: &[u8]) -> Result<bool> {
        match self.lanes[lane as usize].try_send(frame) {
            // The peer was stopped while it freed a block.
            Err(Error::Timeout) => Ok(false),
            result => result,
        }
    }

    /// Returns whether the peer sleeps, and so must be woken.
    pub(super) fn notice(&mut self) -> bool {
        // A full ring already says it, and a damaged segment shows on the lanes.
        let _ = self.notices.try_send(&[]);
        self.notices.take_parked()
    }
}
