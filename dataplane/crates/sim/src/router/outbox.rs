//! The frames of one lane that its transport has yet to take.

use std::collections::VecDeque;

use crate::Error;
use crate::transport::{FRAME_BYTES, Lane, Transport};

#[derive(Default)]
pub(super) struct Outbox {
    sealed: VecDeque<Vec<u8>>,
    open: Vec<u8>,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.sealed.is_empty() && self.open.is_empty()
    }

    /// Adds one envelope, in a frame of its own if it is to be a block. Returns its size.
    #[inline]
    pub(super) fn put(&mut self, is_block: bool, write: impl FnOnce(&mut Vec<u8>)) -> usize {
        if is_block {
            self.seal();
        }
        let before = self.open.len();
        write(&mut self.open);
        let after = self.open.len();
        if is_block || after >= FRAME_BYTES {
            self.seal();
        }
        after - before
    }

    /// Returns the bytes that the transport took.
    pub(super) fn drain(
        &mut self,
        lane: Lane,
        transport: &mut dyn Transport,
    ) -> Result<usize, Error> {
        let mut sent = 0;
        while let Some(frame) = self.sealed.front_mut() {
            let size = frame.len();
            if !transport.try_send(lane, frame)? {
                return Ok(sent);
            }
            sent += size;
            self.sealed.pop_front();
        }
        let size = self.open.len();
        if size > 0 && transport.try_send(lane, &mut self.open)? {
            sent += size;
            self.open.clear();
        }
        Ok(sent)
    }

    fn seal(&mut self) {
        if !self.open.is_empty() {
            self.sealed.push_back(std::mem::take(&mut self.open));
        }
    }
}
