//! permessage-deflate (RFC 7692), for a server.
//!
//! Neither side keeps its context between messages. So one [`Codec`] serves all the connections of
//! a thread, and an idle connection costs no memory for compression.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use miniz_oxide::deflate::core::{CompressorOxide, TDEFLFlush, compress_to_output};
use miniz_oxide::inflate::stream::{InflateState, inflate};
use miniz_oxide::{DataFormat, MZError, MZFlush, MZStatus};

use super::websocket::{self, COMPRESSED, Opcode};
use super::{Frame, FrameError};
use crate::Scratch;

/// The end of a flushed block, which senders leave off.
const BLOCK_END: [u8; 4] = [0, 0, 0xff, 0xff];
/// Smaller messages gain too little to be worth resetting the compressor.
const MIN_COMPRESSED_BYTES: usize = 256;
const FULL_WINDOW_BITS: u8 = 15;

/// The terms agreed with one client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Agreement {
    window_bits: Option<u8>,
}

impl Agreement {
    /// Accepts the first valid permessage-deflate offer in a `Sec-WebSocket-Extensions` header.
    pub fn negotiate(offers: &str) -> Option<Self> {
        offers.split(',').find_map(|offer| {
            let mut parts = offer.split(';').map(str::trim);
            parts.next().filter(|name| *name == "permessage-deflate")?;
            let mut window_bits = None;
            for part in parts {
                let (name, value) = part.split_once('=').unwrap_or((part, ""));
                let bits = value.trim().trim_matches('"').parse().ok();
                let bits = bits.filter(|bits| (8..=FULL_WINDOW_BITS).contains(bits));
                match name.trim() {
                    "server_max_window_bits" => window_bits = Some(bits?),
                    "client_max_window_bits" if bits.is_some() || value.is_empty() => {}
                    "server_no_context_takeover" | "client_no_context_takeover"
                        if value.is_empty() => {}
                    _ => return None,
                }
            }
            Some(Self { window_bits })
        })
    }

    /// The value of the response's `Sec-WebSocket-Extensions` header.
    pub fn response(self) -> String {
        let base = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";
        match self.window_bits {
            Some(bits) => format!("{base}; server_max_window_bits={bits}"),
            None => base.into(),
        }
    }

    /// The compressor's window is fixed, so a smaller one is kept to by compressing only the
    /// messages that fit in it.
    fn should_compress(self, length: usize) -> bool {
        let fits = |bits: u8| bits == FULL_WINDOW_BITS || length <= 1 << bits;
        length >= MIN_COMPRESSED_BYTES && self.window_bits.is_none_or(fits)
    }
}

/// A compressor and a decompressor.
pub struct Codec {
    compressor: Box<CompressorOxide>,
    decompressor: Box<InflateState>,
    compressed: Vec<u8>,
}

impl Default for Codec {
    fn default() -> Self {
        let mut compressor = Box::<CompressorOxide>::default();
        compressor.set_format_and_level(DataFormat::Raw, 1);
        Self {
            compressor,
            decompressor: InflateState::new_boxed(DataFormat::Raw),
            compressed: Vec::new(),
        }
    }
}

impl Codec {
    /// Turns [`Frame::Deflated`] into text or binary, and stops as soon as the result passes
    /// `max_message_bytes`. Other frames come back as they are.
    pub fn inflate<'a>(
        &mut self,
        frame: Frame<'a>,
        max_message_bytes: usize,
        scratch: &'a Scratch,
    ) -> Result<Frame<'a>, FrameError> {
        let Frame::Deflated { text, bytes } = frame else { return Ok(frame) };
        // This reset also clears the window, so no peer can refer back to another's data.
        self.decompressor.reset(DataFormat::Raw);
        let mut whole = bumpalo::collections::Vec::new_in(scratch);
        let mut piece = [0; 8192];
        'input: for mut input in [bytes, &BLOCK_END] {
            loop {
                let step = inflate(&mut self.decompressor, input, &mut piece, MZFlush::None);
                input = &input[step.bytes_consumed..];
                if whole.len() + step.bytes_written > max_message_bytes {
                    return Err(FrameError::TooLarge(max_message_bytes));
                }
                whole.extend_from_slice_copy(&piece[..step.bytes_written]);
                match step.status {
                    Ok(MZStatus::StreamEnd) => break 'input,
                    Ok(MZStatus::Ok) if step.bytes_consumed + step.bytes_written > 0 => {}
                    Ok(MZStatus::Ok) | Err(MZError::Buf) if input.is_empty() => break,
                    _ => return Err(FrameError::Protocol("a compressed message is corrupt")),
                }
            }
        }
        let opcode = if text { Opcode::Text } else { Opcode::Binary };
        websocket::message(opcode as u8, whole.into_bump_slice())
    }

    /// Appends the server's own `frames` to `out`, with each message compressed where that makes
    /// it smaller.
    pub fn deflate(&mut self, agreement: Agreement, mut frames: &[u8], out: &mut Vec<u8>) {
        while let Some((length, header)) = websocket::lengths(frames) {
            let Some(frame) = frames.split_off(..header + length as usize) else { break };
            let bytes = &frame[header..];
            if agreement.should_compress(bytes.len()) && self.compress(bytes) < bytes.len() {
                websocket::header_with(frame[0] | COMPRESSED, self.compressed.len()).append_to(out);
                out.extend_from_slice(&self.compressed);
            } else {
                out.extend_from_slice(frame);
            }
        }
        self.compressed.clear();
        self.compressed.shrink_to(64 << 10);
    }

    fn compress(&mut self, bytes: &[u8]) -> usize {
        self.compressor.reset();
        self.compressed.clear();
        compress_to_output(&mut self.compressor, bytes, TDEFLFlush::Sync, |piece| {
            self.compressed.extend_from_slice(piece);
            true
        });
        self.compressed.truncate(self.compressed.len().saturating_sub(BLOCK_END.len()));
        self.compressed.len()
    }
}
