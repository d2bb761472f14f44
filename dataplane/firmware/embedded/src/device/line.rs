//! RawSocket on a serial port, where nothing says that a peer has come or gone.
//!
//! So a handshake in place of a frame starts a new connection, and whatever is not a frame ends
//! the connection and starts a hunt for the next handshake.

use crosstie::router::Refusal;
use crosstie::wamp::frame::rawsocket::{Handshake, HandshakeError};
use crosstie::wamp::frame::{Frame, FrameError};
use crosstie::wamp::reason;

use super::Board;
use super::inbox::Inbox;
use crate::Host;

/// A frame that stops for this long has lost bytes, or was never one.
const GAP_MS: u64 = 1000;

pub(super) struct Line {
    port: usize,
    slot: usize,
    inbox: Inbox,
    /// Whether it is cutting frames, rather than hunting for a handshake.
    in_step: bool,
    heard_ms: u64,
    /// The answer to a handshake, and how much of it is still to be written.
    reply: ([u8; 4], usize),
}

impl Line {
    pub(super) fn new(port: usize, slot: usize, max_message_bytes: usize) -> Self {
        let inbox = Inbox::new(max_message_bytes);
        Self { port, slot, inbox, in_step: false, heard_ms: 0, reply: ([0; 4], 0) }
    }

    /// Reads at most one frame, so that no port starves another. Returns whether there was a byte.
    pub(super) fn read(&mut self, board: &mut impl Board, host: &mut Host, now_ms: u64) -> bool {
        self.in_step &= host.is_open(self.slot);
        let mut heard = false;
        for _ in 0..self.inbox.capacity() {
            let Some(byte) = board.read(self.port) else { break };
            (heard, self.heard_ms) = (true, now_ms);
            if self.take(byte, board, host) {
                break;
            }
        }
        if self.in_step && !self.inbox.is_empty() && now_ms - self.heard_ms >= GAP_MS {
            self.lose_step(Refusal::violation("a frame broke off"), host);
        }
        heard
    }

    /// Returns whether the byte completed something.
    fn take(&mut self, byte: u8, board: &mut impl Board, host: &mut Host) -> bool {
        if !self.in_step {
            return self.inbox.hunt(byte).map(|request| self.greet(request, host)).is_some();
        }
        match self.inbox.push(byte) {
            Ok(None) => return false,
            Ok(Some(Frame::Binary(bytes))) => {
                host.receive(self.slot, bytes, &mut || board.entropy());
            }
            Ok(Some(Frame::Ping(bytes))) => host.pong(self.slot, bytes),
            Ok(Some(_)) => {}
            Err(error) => {
                let reason = match error {
                    FrameError::TooLarge(_) => reason::PAYLOAD_SIZE_EXCEEDED,
                    _ => reason::PROTOCOL_VIOLATION,
                };
                self.lose_step(Refusal::new(reason, alloc::format!("{error}")), host);
                return true;
            }
        }
        self.inbox.clear();
        true
    }

    fn lose_step(&mut self, refusal: Refusal, host: &mut Host) {
        self.in_step = false;
        match self.inbox.take_handshake() {
            // The old peer has gone, and the new one would not understand its ABORT.
            Some(request) => self.greet(request, host),
            None => host.fail(self.slot, refusal),
        }
    }

    fn greet(&mut self, request: [u8; 4], host: &mut Host) {
        host.close(self.slot);
        let accepted = Handshake::parse_request(request).and_then(|request| {
            host.open(self.slot, request.serializer(), request.max_message_bytes());
            let reply = Handshake::new(request.serializer(), host.sizes().message_bytes);
            host.is_open(self.slot).then_some(reply).ok_or(HandshakeError::ConnectionCount)
        });
        self.in_step = accepted.is_ok();
        if let Some(reply) = accepted.map_or_else(HandshakeError::reply, |ok| Some(ok.to_bytes())) {
            self.reply = (reply, reply.len());
        }
    }

    /// Writes what the port will take. Returns whether there was a byte.
    pub(super) fn write(&mut self, board: &mut impl Board, host: &mut Host) -> bool {
        let (reply, left) = &mut self.reply;
        if *left > 0 {
            let written = super::write(board, self.port, &reply[reply.len() - *left..]);
            *left -= written;
            return written > 0;
        }
        let written = super::write(board, self.port, host.output(self.slot));
        host.consume(self.slot, written);
        written > 0
    }
}
