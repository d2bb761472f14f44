//! The server's side of WebSocket framing (RFC 6455).

use alloc::vec::Vec;

use super::{Frame, FrameError, Header};
use crate::Scratch;
use crate::syntax::utf8;

const FIN: u8 = 0x80;
pub(super) const COMPRESSED: u8 = 0x40;
const MAX_CONTROL_BYTES: usize = 125;

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Opcode {
    /// UTF-8 text.
    Text = 1,
    /// Bytes.
    Binary = 2,
    /// The closing handshake.
    Close = 8,
    /// A ping.
    Ping = 9,
    /// The answer to a ping.
    Pong = 10,
}

/// The header of an unmasked, unfragmented frame of `length` bytes.
#[inline]
pub fn header(opcode: Opcode, length: usize) -> Header {
    header_with(FIN | opcode as u8, length)
}

#[inline]
pub(super) fn header_with(first: u8, length: usize) -> Header {
    let mut header = Header::default();
    let [a, b, c, d, e, f, g, h] = (length as u64).to_be_bytes();
    match length {
        0..126 => header.push([first, h]),
        126..=0xffff => header.push([first, 126, g, h]),
        _ => header.push([first, 127, a, b, c, d, e, f, g, h]),
    }
    header
}

/// Appends a close frame, with as much of `reason` as fits.
pub fn append_close(code: u16, reason: &str, out: &mut Vec<u8>) {
    let reason = &reason[..reason.floor_char_boundary(MAX_CONTROL_BYTES - 2)];
    header(Opcode::Close, 2 + reason.len()).append_to(out);
    out.extend_from_slice(&code.to_be_bytes());
    out.extend_from_slice(reason.as_bytes());
}

/// The length of a frame's contents and of its header without the mask, once those are there.
#[inline]
pub(super) fn lengths(input: &[u8]) -> Option<(u64, usize)> {
    Some(match input.get(1)? & 0x7f {
        126 => (u16::from_be_bytes(*input[2..].first_chunk()?).into(), 4),
        127 => (u64::from_be_bytes(*input[2..].first_chunk()?), 10),
        short => (short.into(), 2),
    })
}

/// Reads a client's frames and joins fragmented messages.
#[derive(Debug, Default)]
pub struct Decoder {
    deflate: bool,
    /// The first byte of the first frame of an unfinished message.
    unfinished: Option<u8>,
    fragments: Vec<u8>,
}

impl Decoder {
    /// A decoder for a connection that has or has not agreed on permessage-deflate.
    pub fn new(deflate: bool) -> Self {
        Self { deflate, ..Self::default() }
    }

    /// The bytes of the fragments of an unfinished message that it holds.
    pub fn unfinished_bytes(&self) -> usize {
        self.fragments.len()
    }

    /// The length of the frame that `input` begins with, header and all, once its header is there.
    pub fn frame_length(input: &[u8]) -> Option<u64> {
        let (length, header_length) = lengths(input)?;
        Some(length.saturating_add(header_length as u64 + 4))
    }

    /// Takes the next whole message or control frame off `input`, unmasking it in place.
    #[inline]
    pub fn decode<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        max_message_bytes: usize,
        scratch: &'a Scratch,
    ) -> Result<Option<Frame<'a>>, FrameError> {
        loop {
            let Some((length, header_length)) = lengths(input) else { return Ok(None) };
            let first = input[0];
            let length = self.check(first, input[1], length, max_message_bytes)?;
            let Some(frame) = super::take(input, header_length + 4 + length) else {
                return Ok(None);
            };
            let Some((mask, bytes)) = frame[header_length..].split_first_chunk_mut() else {
                return Ok(None);
            };
            unmask(bytes, *mask);
            return match first & 0x0f {
                8 => close(bytes).map(Some),
                9 => Ok(Some(Frame::Ping(bytes))),
                10 => Ok(Some(Frame::Pong)),
                1 | 2 if first & FIN != 0 => message(first, bytes).map(Some),
                _ => match self.join(first, bytes, scratch) {
                    Ok(None) => continue,
                    outcome => outcome,
                },
            };
        }
    }

    #[inline]
    fn check(&self, first: u8, second: u8, length: u64, limit: usize) -> Result<usize, FrameError> {
        let opcode = first & 0x0f;
        let may_compress = self.deflate && matches!(opcode, 1 | 2);
        let problem = match opcode {
            _ if second & 0x80 == 0 => "a client's frame is not masked",
            _ if first & 0x30 != 0 || (first & COMPRESSED != 0 && !may_compress) => {
                "a frame uses reserved bits"
            }
            0 if self.unfinished.is_none() => "a continuation frame continues nothing",
            1 | 2 if self.unfinished.is_some() => "a message begins before the last one has ended",
            0..=2 if length > limit.saturating_sub(self.fragments.len()) as u64 => {
                return Err(FrameError::TooLarge(limit));
            }
            8..=10 if first & FIN == 0 => "a control frame is fragmented",
            8..=10 if length > MAX_CONTROL_BYTES as u64 => "a control frame is too long",
            0..=2 | 8..=10 => return Ok(length as usize),
            _ => "a frame has a reserved opcode",
        };
        Err(FrameError::Protocol(problem))
    }

    fn join<'a>(
        &mut self,
        first: u8,
        bytes: &[u8],
        scratch: &'a Scratch,
    ) -> Result<Option<Frame<'a>>, FrameError> {
        let too_large = FrameError::TooLarge(self.fragments.len());
        let opening = *self.unfinished.get_or_insert(first);
        self.fragments.try_reserve(bytes.len()).map_err(|_| too_large)?;
        self.fragments.extend_from_slice(bytes);
        if first & FIN == 0 {
            return Ok(None);
        }
        self.unfinished = None;
        let whole = scratch.try_alloc_slice_copy(&core::mem::take(&mut self.fragments));
        message(opening, whole.map_err(|_| too_large)?).map(Some)
    }
}

#[inline]
pub(super) fn message(first: u8, bytes: &[u8]) -> Result<Frame<'_>, FrameError> {
    let text = first & 0x0f == Opcode::Text as u8;
    if first & COMPRESSED != 0 {
        Ok(Frame::Deflated { text, bytes })
    } else if text {
        utf8(bytes).map(|_| Frame::Text(bytes)).map_err(|_| FrameError::NotUtf8)
    } else {
        Ok(Frame::Binary(bytes))
    }
}

fn close(bytes: &[u8]) -> Result<Frame<'static>, FrameError> {
    if bytes.is_empty() {
        return Ok(Frame::Close(None));
    }
    match bytes.split_first_chunk().map(|(code, reason)| (u16::from_be_bytes(*code), reason)) {
        Some((code @ (1000..=1003 | 1007..=1014 | 3000..=4999), reason)) => {
            utf8(reason).map(|_| Frame::Close(Some(code))).map_err(|_| FrameError::NotUtf8)
        }
        _ => Err(FrameError::Protocol("a close frame has an invalid status code")),
    }
}

#[inline]
fn unmask(bytes: &mut [u8], mask: [u8; 4]) {
    let (words, rest) = bytes.as_chunks_mut::<4>();
    for word in words {
        *word = (u32::from_ne_bytes(*word) ^ u32::from_ne_bytes(mask)).to_ne_bytes();
    }
    for (byte, key) in rest.iter_mut().zip(mask) {
        *byte ^= key;
    }
}
