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
use super::wire::{Left, READ_BYTES, SIP_BYTES};
use crate::worker::attendant;
use crate::worker::membership::Membership;
use crate::worker::tenants::Quotas;

/// The most messages routed under one taking of a realm's lock.
pub(super) const BATCH_MESSAGES: usize = 256;
/// A batch also ends when its arena has grown to this, as inflated messages make it.
const BATCH_SCRATCH_BYTES: usize = 1 << 20;

/// Whether a connection should be read again without waiting for an event.
pub(super) enum Appetite {
    Sated,
    Hungry,
    /// Hungry, but what it last sent is still being worked off, or its tenant's rate is used up.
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
    /// Whether each message needs a closer look: outside a session, for an authorizer, or for tracing.
    is_careful: bool,
}

impl Connection {
    pub(super) fn read(&mut self, context: &mut Context) -> io::Result<Appetite> {
        if self.awaits_verdict() {
            return Ok(Appetite::Sated);
        }
        let now_ms = context.now.monotonic_ms;
        let rated = self.quotas().filter(|quotas| quotas.has_rate());
        if rated.is_some_and(|quotas| quotas.is_spent(now_ms))
            || self.membership().is_some_and(Membership::is_behind)
        {
            (self.last_heard, self.pinged) = (now_ms, false);
            return Ok(Appetite::Paused);
        }
        let sparingly = rated.is_some() && self.partial.len() < 4 * SIP_BYTES;
        // A large message grows in a buffer of its own. Any other is read into the thread's.
        let own = self.partial.len() >= READ_BYTES / 2;
        let mut buffer = mem::take(if own { &mut self.partial } else { &mut context.input });
        if !own {
            buffer.reserve(READ_BYTES);
            buffer.extend_from_slice(&self.partial);
        }
        let left = self.wire.read(&mut buffer, &mut context.ciphertext, sparingly)?;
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

    #[inline]
    fn membership(&self) -> Option<&Membership> {
        let Phase::Joined(membership) = &self.phase else { return None };
        Some(membership)
    }

    #[inline]
    fn needs_care(&self, context: &Context) -> bool {
        context.shared.tracer.is_some() || self.membership().is_none_or(Membership::is_judged)
    }

    /// With tracing on, routes a call by itself, and returns whether it was one.
    fn trace(
        &self,
        message: &Message<'_>,
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        let Some(tracer) =
            context.shared.tracer.clone().filter(|_| matches!(message, Message::Call { .. }))
        else {
            return false;
        };
        let (seed, scratch) =
            (self.vouched.as_ref().and_then(|vouched| vouched.trace.as_ref()), pending.scratch);
        let routed = self.in_realm(context, |realm, session| {
            match tracer.begin(message, &realm.config().name, (seed, false), scratch) {
                Some(span) => realm.receive_watched(span, session, message, scratch),
                None => realm.receive(session, message, scratch),
            }
            pending.congested |= realm.take_congested();
        });
        routed.is_some()
    }

    #[inline]
    fn quotas(&self) -> Option<&Quotas> {
        Some(&self.membership()?.caller.as_ref()?.tenant().quotas)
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
                let is_careful = self.needs_care(context);
                let mut pending = Pending { messages, scratch: &scratch, congested, is_careful };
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
            if pending.is_careful && self.awaits_verdict() {
                return Ok(false);
            }
            match self.protocol.decode(
                input,
                serializer,
                max_bytes,
                &mut context.deflate,
                scratch,
            )? {
                None => return Ok(false),
                Some(Frame::Binary(bytes)) if !batched => {
                    let message = Message::decode(bytes, serializer, max_nesting, scratch)?;
                    self.add(message, bytes, pending, context);
                }
                Some(Frame::Binary(bytes)) => {
                    for bytes in self.protocol.split(bytes, serializer)? {
                        if pending.messages.len() == BATCH_MESSAGES {
                            self.route(pending, context);
                        }
                        let bytes = bytes?;
                        let message = Message::decode(bytes, serializer, max_nesting, scratch)?;
                        self.add(message, bytes, pending, context);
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

    #[inline(always)]
    fn add<'a>(
        &mut self,
        message: Message<'a>,
        bytes: &[u8],
        pending: &mut Pending<'a>,
        context: &mut Context,
    ) {
        if !((pending.is_careful || attendant::concerns(&message))
            && self.divert(&message, bytes, pending, context))
        {
            pending.messages.push(message);
        }
    }

    /// Returns whether the opening, or the session's attendant, has taken the message.
    #[cold]
    fn divert(
        &mut self,
        message: &Message<'_>,
        bytes: &[u8],
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        self.route(pending, context);
        let Phase::Joined(membership) = &mut self.phase else {
            self.receive_outside_session(message, pending.scratch, context);
            pending.is_careful = self.needs_care(context);
            return true;
        };
        pending.is_careful = membership.is_judged() || context.shared.tracer.is_some();
        let is_taken = membership.divert(
            (message, bytes),
            (self.serializer, self.peer),
            &context.shared,
            pending.scratch,
        );
        let is_taken = is_taken || self.trace(message, pending, context);
        self.quotas().inspect(|quotas| quotas.spend(is_taken.into(), context.now.monotonic_ms));
        is_taken
    }

    #[inline]
    fn route(&mut self, pending: &mut Pending<'_>, context: &mut Context) {
        let scratch = pending.scratch;
        self.quotas().inspect(|quotas| {
            quotas.spend(pending.messages.len() as u64, context.now.monotonic_ms)
        });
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
