//! How messages are cut out of a byte stream, and wrapped for one.
//!
//! Decoders take whole frames off the front of the caller's buffer and leave a partial one where
//! it is. They refuse an oversized frame as soon as its header is there.

#[cfg(feature = "deflate")]
pub mod deflate;
pub mod proxy;
pub mod rawsocket;
pub mod websocket;

use crate::Serializer;

/// What a peer sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frame<'a> {
    /// A RawSocket message, or a binary WebSocket message.
    Binary(&'a [u8]),
    /// A text WebSocket message, checked to be UTF-8.
    Text(&'a [u8]),
    /// A WebSocket message that still has to be inflated.
    Deflated {
        /// Whether it inflates to text.
        text: bool,
        /// The compressed bytes.
        bytes: &'a [u8],
    },
    /// A ping, whose bytes go back in a pong.
    Ping(&'a [u8]),
    /// The answer to a ping.
    Pong,
    /// The start of WebSocket's closing handshake, with its status code.
    Close(Option<u16>),
}

/// Why a stream cannot be read any further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The peer broke a rule of the transport.
    #[error("{0}")]
    Protocol(&'static str),
    /// A text message is not UTF-8.
    #[error("a text message is not UTF-8")]
    NotUtf8,
    /// A message is larger than the limit, which is given.
    #[error("a message is larger than the limit of {0} bytes")]
    TooLarge(usize),
}

impl FrameError {
    /// The WebSocket status code for this error.
    pub const fn close_code(self) -> u16 {
        match self {
            Self::Protocol(_) => 1002,
            Self::NotUtf8 => 1007,
            Self::TooLarge(_) => 1009,
        }
    }
}

/// How a router wraps each message that it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// A RawSocket frame.
    RawSocket,
    /// A WebSocket message.
    WebSocket,
    /// A WebSocket message of a batched subprotocol.
    BatchedWebSocket,
    /// The same for Autobahn for Python, which ends each JSON message with 0x18 where the
    /// specification says 0x1e.
    AutobahnBatchedWebSocket,
    /// A big-endian 32-bit length, for sessions inside the process. [`Batch::prefixed`] reads it.
    Prefixed,
}

/// The bytes that go before a message.
#[derive(Clone, Copy, Debug, Default)]
pub struct Header {
    bytes: [u8; 14],
    length: u8,
}

impl Header {
    #[inline]
    fn push<const N: usize>(&mut self, bytes: [u8; N]) {
        self.bytes[self.length.into()..][..N].copy_from_slice(&bytes);
        self.length += N as u8;
    }

    /// The bytes.
    #[inline]
    pub fn as_slice(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }

    /// Appends the bytes to `out`.
    #[inline]
    pub fn append_to(&self, out: &mut alloc::vec::Vec<u8>) {
        // A copy of fixed size is two moves, where one of the exact size would be a call.
        let end = out.len() + usize::from(self.length);
        out.extend_from_slice(&self.bytes);
        out.truncate(end);
    }
}

const RECORD_SEPARATOR: u8 = 0x1e;
const AUTOBAHN_SEPARATOR: u8 = 0x18;

impl Framing {
    /// The most bytes that framing adds to a message.
    pub const MAX_OVERHEAD: usize = 15;

    /// What goes before and after a message of `length` bytes.
    #[inline]
    pub fn around(self, serializer: Serializer, length: usize) -> (Header, Option<u8>) {
        use websocket::Opcode;
        let text = serializer == Serializer::Json;
        let opcode = if text { Opcode::Text } else { Opcode::Binary };
        let prefixed = |mut header: Header| {
            header.push((length as u32).to_be_bytes());
            (header, None)
        };
        match self {
            Self::RawSocket => (rawsocket::header(rawsocket::FrameType::Message, length), None),
            Self::WebSocket => (websocket::header(opcode, length), None),
            Self::BatchedWebSocket if text => {
                (websocket::header(opcode, length + 1), Some(RECORD_SEPARATOR))
            }
            Self::AutobahnBatchedWebSocket if text => {
                (websocket::header(opcode, length + 1), Some(AUTOBAHN_SEPARATOR))
            }
            Self::BatchedWebSocket | Self::AutobahnBatchedWebSocket => {
                prefixed(websocket::header(opcode, length + 4))
            }
            Self::Prefixed => prefixed(Header::default()),
        }
    }

    /// Appends `message` to `out`, framed.
    pub fn append(self, serializer: Serializer, message: &[u8], out: &mut alloc::vec::Vec<u8>) {
        let (header, trailer) = self.around(serializer, message.len());
        header.append_to(out);
        out.extend_from_slice(message);
        out.extend(trailer);
    }
}

/// The messages in one message of a batched subprotocol.
#[derive(Clone, Debug)]
pub struct Batch<'a> {
    rest: &'a [u8],
    /// What ends each message, unless each has its length before it.
    separator: Option<u8>,
}

impl<'a> Batch<'a> {
    /// Splits a WebSocket message, which may not be empty.
    pub fn new(bytes: &'a [u8], serializer: Serializer) -> Result<Self, FrameError> {
        if bytes.is_empty() {
            return Err(FrameError::Protocol("a batch holds no message"));
        }
        let separator = if bytes.ends_with(&[AUTOBAHN_SEPARATOR]) {
            AUTOBAHN_SEPARATOR
        } else {
            RECORD_SEPARATOR
        };
        Ok(Self { rest: bytes, separator: (serializer == Serializer::Json).then_some(separator) })
    }

    /// The framing that the sender of this batch understands.
    pub fn framing(&self) -> Framing {
        match self.separator {
            Some(AUTOBAHN_SEPARATOR) => Framing::AutobahnBatchedWebSocket,
            _ => Framing::BatchedWebSocket,
        }
    }

    /// Splits messages that were sent with [`Framing::Prefixed`].
    pub fn prefixed(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, separator: None }
    }

    fn split(&self) -> Option<(&'a [u8], &'a [u8])> {
        if let Some(separator) = self.separator {
            let end = self.rest.iter().position(|&byte| byte == separator)?;
            return Some((&self.rest[..end], &self.rest[end + 1..]));
        }
        let (length, rest) = self.rest.split_first_chunk()?;
        rest.split_at_checked(usize::try_from(u32::from_be_bytes(*length)).ok()?)
    }
}

impl<'a> Iterator for Batch<'a> {
    type Item = Result<&'a [u8], FrameError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let split = self.split();
        self.rest = split.map_or(&[], |(_, rest)| rest);
        let message = split.map(|(message, _)| message);
        Some(message.ok_or(FrameError::Protocol("a batch ends in the middle of a message")))
    }
}

/// Takes `length` bytes off the front of `input`, if they are all there.
#[inline]
fn take<'a>(input: &mut &'a mut [u8], length: usize) -> Option<&'a mut [u8]> {
    if input.len() < length { None } else { input.split_off_mut(..length) }
}
