//! What differs between RawSocket and WebSocket once the handshake is over.

use crosstie_router::{Output, Port};
use crosstie_wamp::frame::deflate::{Agreement, Codec};
use crosstie_wamp::frame::rawsocket::{self, FrameType};
use crosstie_wamp::frame::websocket::{self, Decoder, Opcode};
use crosstie_wamp::frame::{Batch, Frame, FrameError, Framing};
use crosstie_wamp::{Scratch, Serializer};

pub(crate) enum Protocol {
    RawSocket {
        max_in: usize,
        max_out: usize,
        pings: bool,
    },
    WebSocket {
        decoder: Decoder,
        framing: Framing,
        deflate: Option<Agreement>,
    },
    /// Records from another worker. The router does their pinging.
    Link,
}

impl Protocol {
    pub(super) fn port(&self, token: u64, serializer: Serializer) -> Port {
        let mut port = Port::new(token, serializer, self.framing());
        if let Self::RawSocket { max_out, .. } = self {
            port.max_message_bytes = *max_out;
        }
        port
    }

    #[inline]
    pub(crate) fn framing(&self) -> Framing {
        match self {
            Self::RawSocket { .. } => Framing::RawSocket,
            Self::WebSocket { framing, .. } => *framing,
            Self::Link => Framing::Prefixed,
        }
    }

    /// Splits a message of a batched subprotocol, and learns how to frame the answers.
    pub(crate) fn split<'a>(
        &mut self,
        bytes: &'a [u8],
        serializer: Serializer,
    ) -> Result<Batch<'a>, FrameError> {
        let batch = Batch::new(bytes, serializer)?;
        if let Self::WebSocket { framing, .. } = self {
            *framing = batch.framing();
        }
        Ok(batch)
    }

    /// Takes the next frame off `input`. A WAMP message comes back as [`Frame::Binary`].
    #[inline]
    pub(crate) fn decode<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        serializer: Serializer,
        max_message_bytes: usize,
        codec: &mut Option<Codec>,
        scratch: &'a Scratch,
    ) -> Result<Option<Frame<'a>>, FrameError> {
        let decoder = match self {
            Self::RawSocket { max_in, .. } => {
                return rawsocket::decode(input, max_message_bytes.min(*max_in));
            }
            Self::WebSocket { decoder, .. } => decoder,
            Self::Link => return Ok(None),
        };
        let Some(mut frame) = decoder.decode(input, max_message_bytes, scratch)? else {
            return Ok(None);
        };
        if let Frame::Deflated { .. } = frame {
            frame = codec.get_or_insert_default().inflate(frame, max_message_bytes, scratch)?;
        }
        match (frame, serializer == Serializer::Json) {
            (Frame::Text(bytes), true) => Ok(Some(Frame::Binary(bytes))),
            (Frame::Text(_), false) => {
                Err(FrameError::Protocol("this subprotocol takes binary messages only"))
            }
            (Frame::Binary(_), true) => {
                Err(FrameError::Protocol("this subprotocol takes text messages only"))
            }
            _ => Ok(Some(frame)),
        }
    }

    /// Whether the peer can be asked for a sign of life.
    pub(super) fn is_pinged(&self) -> bool {
        !matches!(self, Self::RawSocket { pings: false, .. } | Self::Link)
    }

    pub(super) fn push_ping(&self, output: &mut Output) {
        self.push_control(FrameType::Ping, Opcode::Ping, &[], output);
    }

    pub(super) fn push_pong(&self, bytes: &[u8], output: &mut Output) -> Result<(), FrameError> {
        if matches!(self, Self::RawSocket { max_out, .. } if bytes.len() > *max_out) {
            return Err(FrameError::Protocol(
                "a PING is larger than the PONG that its sender accepts",
            ));
        }
        self.push_control(FrameType::Pong, Opcode::Pong, bytes, output);
        Ok(())
    }

    fn push_control(
        &self,
        frame_type: FrameType,
        opcode: Opcode,
        bytes: &[u8],
        output: &mut Output,
    ) {
        let header = match self {
            Self::RawSocket { .. } => rawsocket::header(frame_type, bytes.len()),
            Self::WebSocket { .. } => websocket::header(opcode, bytes.len()),
            Self::Link => return,
        };
        output.push(header.as_slice());
        output.push(bytes);
    }

    pub(crate) fn push_close(&self, code: u16, reason: &str, output: &mut Output) {
        if let Self::WebSocket { .. } = self {
            let mut frame = Vec::new();
            websocket::append_close(code, reason, &mut frame);
            output.push(&frame);
        }
    }

    /// The terms on which its output is compressed, if it is.
    pub(super) fn compression(&self) -> Option<Agreement> {
        let Self::WebSocket { deflate, .. } = self else { return None };
        *deflate
    }

    /// The length of the frame that `input` begins with, once its header is there.
    #[inline]
    pub(super) fn frame_length(&self, input: &[u8]) -> Option<u64> {
        match self {
            Self::RawSocket { .. } => rawsocket::frame_length(input),
            Self::WebSocket { .. } => Decoder::frame_length(input),
            Self::Link => Some(4 + u64::from(u32::from_be_bytes(*input.first_chunk()?))),
        }
    }

    /// The bytes of the fragments of an unfinished message.
    #[inline]
    pub(crate) fn unfinished_bytes(&self) -> usize {
        let Self::WebSocket { decoder, .. } = self else { return 0 };
        decoder.unfinished_bytes()
    }

    /// Frees those fragments, for a stream that is decoded no further.
    pub(super) fn drop_unfinished(&mut self) {
        if let Self::WebSocket { decoder, .. } = self {
            *decoder = Decoder::default();
        }
    }
}
