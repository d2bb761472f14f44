//! Reading: frames are cut and messages checked with no lock held, then routed in one batch.

use std::io;
use std::mem;

use bumpalo::collections::Vec as ScratchVec;
use crosstie_router::Refusal;
use crosstie_wamp::frame::{Frame, FrameError, Framing};
use crosstie_wamp::{DecodeError, Message, Scratch, reason};

use super::Protocol;
use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::wire::{Left, READ_BYTES};

/// The most messages routed under one taking of a realm's lock.
pub(super) const BATCH_MESSAGES: usize = 256;
/// A batch also ends when its arena has grown to this, as inflated messages make it.
const BATCH_SCRATCH_BYTES: usize = 1 << 20;

/// Whether a connection should be read again without waiting for an event.
pub(super) enum Appetite {
    Sated,
    Hungry,
    /// Hungry, but another thread has yet to write what it last sent.
    Paused,
}

/// Why a stream is read no further.
enum Stop {
    Frame(FrameError),
    Decode(DecodeError),
    Closed(Option<u16>),
}

impl From<FrameError> for Stop {
    fn from(error: FrameError) -> Self {
        Self::Frame(error)
    }
}

impl From<DecodeError> for Stop {
    fn from(error: DecodeError) -> Self {
        Self::Decode(error)
    }
}

/// The messages of one read that have not been routed yet.
struct Pending<'a> {
    messages: ScratchVec<'a, Message<'a>>,
    scratch: &'a Scratch,
    congested: bool,
}

impl Connection {
    pub(super) fn read(&mut self, context: &mut Context) -> io::Result<Appetite> {
        // A large message grows in a buffer of its own. Any other is read into the thread's.
        let own = self.partial.len() >= READ_BYTES / 2;
        let mut buffer = mem::take(if own { &mut self.partial } else { &mut context.input });
        if !own {
            buffer.reserve(READ_BYTES);
            buffer.extend_from_slice(&self.partial);
        }
        let left = self.wire.read(&mut buffer, &mut context.ciphertext)?;
        (self.last_heard, self.pinged) = (context.now.monotonic_ms, false);
        let (used, congested) = self.digest(&mut buffer, context);
        if cfg!(debug_assertions) {
            buffer[..used].fill(0xdd);
        }
        if own {
            buffer.drain(..used);
            self.partial = buffer;
        } else {
            self.partial.clear();
            self.partial.extend_from_slice(&buffer[used..]);
            buffer.clear();
            context.input = buffer;
        }

        if self.own_bytes > 2 * context.limits.max_message_bytes as usize + READ_BYTES {
            return Err(io::Error::other("the peer keeps sending, but reads none of the answers"));
        }
        if self.wire.has_records() {
            context.agenda.flush.push(self.slot);
        }
        match left {
            Left::End => {
                // A peer that has only closed its sending side still gets the answers in hand.
                self.flush(context)?;
                Err(io::ErrorKind::UnexpectedEof.into())
            }
            _ if congested => Ok(Appetite::Paused),
            Left::Nothing if !self.hung_up => Ok(Appetite::Sated),
            _ => Ok(Appetite::Hungry),
        }
    }

    /// Routes the whole frames in `buffer`. Returns their length, and whether to pause.
    fn digest(&mut self, buffer: &mut [u8], context: &mut Context) -> (usize, bool) {
        let mut scratch = mem::take(&mut context.scratch);
        let (mut used, mut congested, mut more) = (0, false, true);
        while more && !matches!(self.phase, Phase::Closing { .. }) {
            let length = buffer.len();
            let left;
            if let Protocol::Link = self.protocol {
                let mut input = &buffer[used..];
                more = self.digest_records(&mut input, &scratch, context);
                left = input.len();
            } else {
                let mut input = &mut buffer[used..];
                let messages = ScratchVec::with_capacity_in(BATCH_MESSAGES, &scratch);
                let mut pending = Pending { messages, scratch: &scratch, congested };
                more = self.digest_messages(&mut input, &mut pending, context);
                (left, congested) = (input.len(), pending.congested);
            }
            used = length - left;
            if scratch.allocated_bytes() > 2 * BATCH_SCRATCH_BYTES {
                scratch = Scratch::new();
            }
            scratch.reset();
        }
        context.scratch = scratch;
        (if matches!(self.phase, Phase::Closing { .. }) { buffer.len() } else { used }, congested)
    }

    /// Routes one batch, and returns whether it ended before the input did.
    #[inline]
    fn digest_messages<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        pending: &mut Pending<'a>,
        context: &mut Context,
    ) -> bool {
        let gathered = self.gather(input, pending, context);
        self.route(pending, context);
        gathered.unwrap_or_else(|stop| {
            self.stop(stop, context);
            false
        })
    }

    #[inline]
    fn gather<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        pending: &mut Pending<'a>,
        context: &mut Context,
    ) -> Result<bool, Stop> {
        let (serializer, scratch) = (self.serializer, pending.scratch);
        let (max_bytes, max_nesting) =
            (context.limits.max_message_bytes as usize, context.limits.max_nesting);
        let batched = !matches!(self.protocol.framing(), Framing::RawSocket | Framing::WebSocket);
        let arena_limit = scratch.allocated_bytes() + BATCH_SCRATCH_BYTES;
        while pending.messages.len() < BATCH_MESSAGES && scratch.allocated_bytes() < arena_limit {
            match self.protocol.decode(
                input,
                serializer,
                max_bytes,
                &mut context.deflate,
                scratch,
            )? {
                None => return Ok(false),
                Some(Frame::Binary(bytes)) if !batched => {
                    pending.messages.push(Message::decode(
                        bytes,
                        serializer,
                        max_nesting,
                        scratch,
                    )?);
                }
                Some(Frame::Binary(bytes)) => {
                    for bytes in self.protocol.split(bytes, serializer)? {
                        if pending.messages.len() == BATCH_MESSAGES {
                            self.route(pending, context);
                        }
                        pending.messages.push(Message::decode(
                            bytes?,
                            serializer,
                            max_nesting,
                            scratch,
                        )?);
                    }
                }
                Some(Frame::Ping(bytes)) => {
                    self.protocol.push_pong(bytes, &mut self.unsent)?;
                    self.own_bytes += bytes.len() + Framing::MAX_OVERHEAD;
                    self.flush_soon(context);
                }
                Some(Frame::Close(code)) => return Err(Stop::Closed(code)),
                Some(_) => {}
            }
        }
        Ok(true)
    }

    #[inline]
    fn route(&mut self, pending: &mut Pending<'_>, context: &mut Context) {
        let scratch = pending.scratch;
        let mut messages = pending.messages.iter();
        while let Some(first) = messages.as_slice().first() {
            // What follows a GOODBYE belongs to the transport's next session.
            let routed = self.in_realm(context, |realm, session| {
                let mut ended = realm.ending(session).is_some();
                while let Some(message) = (!ended).then(|| messages.next()).flatten() {
                    realm.receive(session, message, scratch);
                    ended = matches!(message, Message::Goodbye { .. });
                }
                pending.congested |= realm.take_congested();
                ended
            });
            match routed {
                Some(true) => self.conclude_session(context),
                Some(false) => {}
                None => {
                    self.receive_outside_session(first, scratch, context);
                    messages.next();
                }
            }
        }
        pending.messages.clear();
    }

    #[cold]
    fn stop(&mut self, stop: Stop, context: &mut Context) {
        match stop {
            Stop::Closed(code) => self.hang_up(code.unwrap_or(NORMAL), context),
            Stop::Decode(error) => self.fail(error.into(), NORMAL, context),
            Stop::Frame(error) => {
                let too_large = matches!(error, FrameError::TooLarge(_));
                let reason = if too_large {
                    reason::PAYLOAD_SIZE_EXCEEDED
                } else {
                    reason::PROTOCOL_VIOLATION
                };
                self.fail(Refusal::new(reason, error.to_string()), error.close_code(), context);
            }
        }
    }
}
