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
use super::wire::{Left, READ_BYTES, SMALL_READ_BYTES};
use crosstie_host::sessions::{Inbound, Membership, may_be_deferred};
use crosstie_host::tenants::Quotas;
use crosstie_host::traces::Hop;

/// The most messages routed under one taking of a realm's lock.
pub(super) const BATCH_MESSAGES: usize = 256;
/// A batch also ends when its arena has grown to this, as inflated messages make it.
const BATCH_SCRATCH_BYTES: usize = 1 << 20;

/// Whether a connection should be read again without waiting for an event.
pub(super) enum ReadOutcome {
    /// The socket is empty.
    Drained,
    /// The socket may have more.
    MoreToRead,
    /// There may be more, but what it last sent is still being worked off, or its tenant's rate is used up.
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
    needs_slow_path: bool,
}

impl Connection {
    pub(super) fn read(&mut self, context: &mut Context) -> io::Result<ReadOutcome> {
        if self.awaits_verdict() {
            return Ok(ReadOutcome::Drained);
        }
        let now_ms = context.now.monotonic_ms;
        let rated = self.quotas().filter(|quotas| quotas.has_rate());
        if rated.is_some_and(|quotas| quotas.is_spent(now_ms))
            || self.membership().is_some_and(Membership::is_behind)
        {
            self.last_heard = now_ms;
            self.pinged = false;
            return Ok(ReadOutcome::Paused);
        }
        let sparingly = rated.is_some() && self.partial.len() < 4 * SMALL_READ_BYTES;
        // A large message grows in a buffer of its own. Any other is read into the thread's.
        let own = self.partial.len() >= READ_BYTES / 2;
        let mut buffer = mem::take(if own { &mut self.partial } else { &mut context.input });
        if !own {
            buffer.reserve(READ_BYTES);
            buffer.extend_from_slice(&self.partial);
        }
        let left = self.wire.read(&mut buffer, &mut context.ciphertext, sparingly)?;
        self.last_heard = context.now.monotonic_ms;
        self.pinged = false;
        let (used, congested) = self.route_input(&mut buffer, context);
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
            context.flush_list.slots.push(self.slot);
        }
        match left {
            Left::End => {
                // A peer that has only closed its sending side still gets the answers in hand.
                self.flush(context)?;
                Err(io::ErrorKind::UnexpectedEof.into())
            }
            _ if congested => Ok(ReadOutcome::Paused),
            Left::Nothing if !self.hung_up => Ok(ReadOutcome::Drained),
            _ => Ok(ReadOutcome::MoreToRead),
        }
    }

    #[inline]
    fn membership(&self) -> Option<&Membership> {
        let Phase::Joined(membership) = &self.phase else { return None };
        Some(membership)
    }

    #[inline]
    fn needs_slow_path(&self, context: &Context) -> bool {
        context.host.tracer.is_some() || self.membership().is_none_or(Membership::defers_all)
    }

    /// With tracing on, routes a call by itself, and returns whether it was one.
    fn trace(
        &self,
        message: &Message<'_>,
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        let Some(tracer) =
            context.host.tracer.clone().filter(|_| matches!(message, Message::Call { .. }))
        else {
            return false;
        };
        let seed = self.proxied.as_ref().and_then(|proxied| proxied.trace.as_ref());
        let hop = seed.map_or(Hop::Direct, Hop::BehindProxy);
        let scratch = pending.scratch;
        let routed = self.in_realm(context, |realm, session| {
            match tracer.begin(message, &realm.config().name, hop, scratch) {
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

    /// Counts messages against the tenant's rate.
    #[inline]
    fn charge(&self, messages: u64, context: &Context) {
        if let Some(quotas) = self.quotas() {
            quotas.spend(messages, context.now.monotonic_ms);
        }
    }

    /// Routes the whole frames in `buffer`. Returns their length, and whether to pause.
    fn route_input(&mut self, buffer: &mut [u8], context: &mut Context) -> (usize, bool) {
        let mut scratch = mem::take(&mut context.scratch);
        let mut used = 0;
        let mut congested = false;
        let mut more = true;
        while more && !matches!(self.phase, Phase::Closing { .. }) {
            let length = buffer.len();
            let left;
            if let Protocol::Link = self.protocol {
                let mut input = &buffer[used..];
                more = self.route_records(&mut input, &scratch, context);
                left = input.len();
            } else {
                let mut input = &mut buffer[used..];
                let messages = ScratchVec::with_capacity_in(BATCH_MESSAGES, &scratch);
                let needs_slow_path = self.needs_slow_path(context);
                let mut pending =
                    Pending { messages, scratch: &scratch, congested, needs_slow_path };
                more = self.route_messages(&mut input, &mut pending, context);
                left = input.len();
                congested = pending.congested;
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
    fn route_messages<'a>(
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
        let serializer = self.serializer;
        let scratch = pending.scratch;
        let max_bytes = context.limits.max_message_bytes as usize;
        let max_nesting = context.limits.max_nesting;
        let batched = !matches!(self.protocol.framing(), Framing::RawSocket | Framing::WebSocket);
        let arena_limit = scratch.allocated_bytes() + BATCH_SCRATCH_BYTES;
        while pending.messages.len() < BATCH_MESSAGES && scratch.allocated_bytes() < arena_limit {
            if pending.needs_slow_path && self.awaits_verdict() {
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
        if !((pending.needs_slow_path || may_be_deferred(&message))
            && self.take_slow_path(&message, bytes, pending, context))
        {
            pending.messages.push(message);
        }
    }

    /// Returns whether the opening, the session's deferred queue or the tracer has taken the message.
    #[cold]
    fn take_slow_path(
        &mut self,
        message: &Message<'_>,
        bytes: &[u8],
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        self.route(pending, context);
        let Phase::Joined(membership) = &mut self.phase else {
            self.receive_outside_session(message, pending.scratch, context);
            pending.needs_slow_path = self.needs_slow_path(context);
            return true;
        };
        pending.needs_slow_path = membership.defers_all() || context.host.tracer.is_some();
        let inbound = Inbound { message, bytes, serializer: self.serializer, peer: self.peer };
        let is_taken = membership.defer(inbound, &context.host, pending.scratch);
        let is_taken = is_taken || self.trace(message, pending, context);
        self.charge(is_taken.into(), context);
        is_taken
    }

    #[inline]
    fn route(&mut self, pending: &mut Pending<'_>, context: &mut Context) {
        let scratch = pending.scratch;
        self.charge(pending.messages.len() as u64, context);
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
