//! Compressing a connection's output a piece at a time, as its socket takes it.
//!
//! A whole queue at once would stop the thread for as long as the queue is large, and would copy
//! payloads that its subscribers otherwise share.

use std::io;

use crosstie_router::Output;
use crosstie_wamp::frame::deflate::{Agreement, Codec};

use super::lanes::Turn;
use super::wire::Wire;

/// A piece ends with the frame that takes it past this size.
const PIECE_BYTES: usize = 32 << 10;
/// A message cannot be compressed across turns, so a larger one is sent as it is.
const MAX_COMPRESSED_BYTES: usize = 2 << 20;
/// The longest header of a frame that a server sends.
const HEADER_BYTES: usize = 10;

/// The output of a connection that has agreed on permessage-deflate.
pub(super) struct Deflater {
    agreement: Agreement,
    /// The piece that is being written.
    piece: Output,
    /// What is left of a frame that is too large to compress.
    plain_bytes: usize,
}

impl Deflater {
    pub(super) fn new(agreement: Agreement) -> Self {
        Self { agreement, piece: Output::default(), plain_bytes: 0 }
    }

    /// The bytes that it has taken and the socket has not.
    pub(super) fn unwritten(&self) -> usize {
        self.piece.len()
    }

    /// Writes `frames` until they are all gone, the socket is full or the turn is over. Returns
    /// whether any byte went.
    pub(super) fn write(
        &mut self,
        frames: &mut Output,
        wire: &mut Wire,
        codec: &mut Codec,
        turn: Turn,
    ) -> io::Result<bool> {
        let mut has_progressed = wire.write(&mut self.piece, turn)?;
        while self.piece.is_empty() && !frames.is_empty() && !wire.has_records() {
            if has_progressed && turn.is_over() {
                wire.note_unfinished();
                return Ok(true);
            }
            self.prepare_piece(frames, codec);
            has_progressed |= wire.write(&mut self.piece, turn)?;
        }
        if self.piece.is_empty() {
            self.piece = Output::default();
        }
        Ok(has_progressed)
    }

    fn prepare_piece(&mut self, frames: &mut Output, codec: &mut Codec) {
        let mut taken = Vec::new();
        while self.plain_bytes == 0 && taken.len() < PIECE_BYTES && !frames.is_empty() {
            match first_frame_length(frames) {
                length if length <= MAX_COMPRESSED_BYTES => frames.move_to(&mut taken, length),
                length => self.plain_bytes = length,
            }
        }
        if taken.is_empty() {
            frames.move_to(&mut taken, self.plain_bytes.min(4 * PIECE_BYTES));
            self.plain_bytes -= taken.len();
            return self.piece.push(&taken);
        }
        let mut deflated = Vec::new();
        codec.deflate(self.agreement, &taken, &mut deflated);
        self.piece.push(&deflated);
    }
}

/// The length of the first frame, header and all. A queue holds only whole frames.
fn first_frame_length(frames: &Output) -> usize {
    let mut header = [0; HEADER_BYTES];
    header.iter_mut().zip(frames.chunks().flatten()).for_each(|(to, from)| *to = *from);
    let [_, short, long @ ..] = header;
    match short & 0x7f {
        126 => 4 + usize::from(u16::from_be_bytes([long[0], long[1]])),
        127 => HEADER_BYTES + u64::from_be_bytes(long) as usize,
        short => 2 + usize::from(short),
    }
}
