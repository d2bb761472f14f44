//! The bytes that a serial port has received, up to one frame.

use alloc::vec::Vec;

use crosstie::wamp::frame::rawsocket::{self, MAGIC};
use crosstie::wamp::frame::{Frame, FrameError};

const HEADER_BYTES: usize = 4;

pub(super) struct Inbox {
    bytes: Vec<u8>,
    max_message_bytes: usize,
}

impl Inbox {
    pub(super) fn new(max_message_bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(HEADER_BYTES + max_message_bytes), max_message_bytes }
    }

    /// The most bytes that a frame has.
    pub(super) fn capacity(&self) -> usize {
        HEADER_BYTES + self.max_message_bytes
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
    }

    /// Adds a byte to a frame. After a whole frame or an error, the caller clears or hunts.
    pub(super) fn push(&mut self, byte: u8) -> Result<Option<Frame<'_>>, FrameError> {
        self.bytes.push(byte);
        rawsocket::decode(&mut &mut self.bytes[..], self.max_message_bytes)
    }

    /// Adds a byte while there is no connection, and keeps only what could begin a handshake.
    pub(super) fn hunt(&mut self, byte: u8) -> Option<[u8; 4]> {
        self.bytes.drain(..self.bytes.len().saturating_sub(HEADER_BYTES - 1));
        self.bytes.push(byte);
        self.take_handshake()
    }

    /// The last bytes received, if they have the shape of a handshake.
    pub(super) fn take_handshake(&mut self) -> Option<[u8; 4]> {
        let last = *self.bytes.last_chunk().filter(|last| matches!(last, [MAGIC, _, 0, 0]))?;
        self.bytes.clear();
        Some(last)
    }
}
