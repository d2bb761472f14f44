//! RawSocket: a four-byte handshake, then frames with a four-byte header.

use super::{Frame, FrameError, Header};
use crate::Serializer;

/// The first byte of a handshake, which no HTTP request begins with.
pub const MAGIC: u8 = 0x7f;

const MIN_EXPONENT: u32 = 9;
const MAX_EXPONENT: u32 = 24;

/// What one side says in the handshake.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handshake {
    serializer: Serializer,
    exponent: u32,
}

/// Why a handshake fails. The numbers are the protocol's error codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandshakeError {
    /// The peer speaks something else, and gets no reply.
    #[error("the peer does not speak RawSocket")]
    NotRawSocket = 0,
    /// The serializer is not offered.
    #[error("the serializer is not supported")]
    Serializer = 1,
    /// The client's size limit is too low.
    #[error("the maximum message length is not acceptable")]
    Length = 2,
    /// The last two bytes are not zero.
    #[error("the handshake uses reserved bits")]
    ReservedBits = 3,
    /// The router is full.
    #[error("the router has reached its connection limit")]
    ConnectionCount = 4,
}

impl HandshakeError {
    /// What a router sends before it closes.
    pub const fn reply(self) -> Option<[u8; 4]> {
        match self {
            Self::NotRawSocket => None,
            _ => Some([MAGIC, (self as u8) << 4, 0, 0]),
        }
    }
}

impl Handshake {
    /// A handshake that accepts the largest power of two up to `max_message_bytes`, within the
    /// protocol's range of 512 bytes to 16 MiB.
    pub fn new(serializer: Serializer, max_message_bytes: usize) -> Self {
        let exponent = max_message_bytes.max(1).ilog2().clamp(MIN_EXPONENT, MAX_EXPONENT);
        Self { serializer, exponent }
    }

    /// Reads a client's request.
    pub fn parse_request(bytes: [u8; 4]) -> Result<Self, HandshakeError> {
        match bytes {
            [MAGIC, second, 0, 0] => Ok(Self {
                serializer: Serializer::from_code(second & 0x0f)
                    .ok_or(HandshakeError::Serializer)?,
                exponent: u32::from(second >> 4) + MIN_EXPONENT,
            }),
            [MAGIC, ..] => Err(HandshakeError::ReservedBits),
            _ => Err(HandshakeError::NotRawSocket),
        }
    }

    /// Reads a router's reply, which may be a refusal.
    pub fn parse_reply(bytes: [u8; 4]) -> Result<Self, HandshakeError> {
        match bytes {
            [MAGIC, 0x20, ..] => Err(HandshakeError::Length),
            [MAGIC, 0x30, ..] => Err(HandshakeError::ReservedBits),
            [MAGIC, 0x40, ..] => Err(HandshakeError::ConnectionCount),
            _ => Self::parse_request(bytes),
        }
    }

    /// The four bytes to send.
    pub const fn to_bytes(self) -> [u8; 4] {
        [MAGIC, ((self.exponent - MIN_EXPONENT) as u8) << 4 | self.serializer.code(), 0, 0]
    }

    /// The serializer.
    pub const fn serializer(self) -> Serializer {
        self.serializer
    }

    /// The largest message that this side accepts.
    pub const fn max_message_bytes(self) -> usize {
        1 << self.exponent
    }
}

/// What a frame carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FrameType {
    /// A WAMP message.
    Message = 0,
    /// A ping.
    Ping = 1,
    /// The answer to a ping.
    Pong = 2,
}

/// The header of a frame of `length` bytes, which is at most 16 MiB.
#[inline]
pub fn header(frame_type: FrameType, length: usize) -> Header {
    let [high, a, b, c] = (length as u32).to_be_bytes();
    let mut header = Header::default();
    header.push([high << 3 | frame_type as u8, a, b, c]);
    header
}

/// The length of the frame that `input` begins with, header and all, once its header is there.
pub fn frame_length(input: &[u8]) -> Option<u64> {
    let &[first, a, b, c] = input.first_chunk()?;
    Some(4 + u64::from(u32::from_be_bytes([first >> 3, a, b, c])))
}

/// Takes the next whole frame off `input`.
#[inline]
pub fn decode<'a>(
    input: &mut &'a mut [u8],
    max_message_bytes: usize,
) -> Result<Option<Frame<'a>>, FrameError> {
    let Some(&[first, a, b, c]) = input.first_chunk() else { return Ok(None) };
    if first >> 4 != 0 || first & 7 > 2 {
        return Err(FrameError::Protocol("a RawSocket frame uses reserved bits"));
    }
    let length = u32::from_be_bytes([first >> 3, a, b, c]) as usize;
    if length > max_message_bytes {
        return Err(FrameError::TooLarge(max_message_bytes));
    }
    let Some(frame) = super::take(input, 4 + length) else { return Ok(None) };
    Ok(Some(match first & 7 {
        0 => Frame::Binary(&frame[4..]),
        1 => Frame::Ping(&frame[4..]),
        _ => Frame::Pong,
    }))
}
