//! The receiving side: it attaches to the peer's segment, and reads frames from its rings.

use std::os::fd::OwnedFd;

use crosstie_shm::{Receiver, Result, Segment};

use super::RINGS;
use crate::transport::Lane;

/// As many as their ring holds.
const NOTICES_AT_ONCE: usize = 32;

pub(super) struct Ingress {
    lanes: [Receiver; 2],
    /// Frames that were read only to see whether there were any.
    held: [Option<Vec<u8>>; 2],
    notices: Receiver,
}

impl Ingress {
    pub(super) fn new(descriptor: OwnedFd) -> Result<Self> {
        let segment = Segment::attach(descriptor)?;
        let open = |name| segment.ring(name, 0)?.receiver(&segment);
        let [events, promises, notices] = RINGS;
        let lanes = [open(events)?, open(promises)?];
        Ok(Self { lanes, held: [None, None], notices: open(notices)? })
    }

    pub(super) fn try_receive(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool> {
        let Some(held) = self.held[lane as usize].take() else {
            return self.lanes[lane as usize].try_receive(frame);
        };
        *frame = held;
        Ok(true)
    }

    pub(super) fn is_empty(&mut self) -> Result<bool> {
        for lane in Lane::BOTH {
            let mut frame = Vec::new();
            if self.try_receive(lane, &mut frame)? {
                self.held[lane as usize] = Some(frame);
                return Ok(false);
            }
        }
        Ok(true)
    }

    pub(super) fn take_notices(&mut self) -> bool {
        let take = |_: &usize| self.notices.try_receive(&mut Vec::new()) == Ok(true);
        (0..NOTICES_AT_ONCE).take_while(take).count() > 0
    }

    /// Has the next notice wake this end. The caller looks once more before it sleeps.
    pub(super) fn park(&self) {
        self.notices.park();
    }
}
