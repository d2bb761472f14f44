//! Routing what has been read: frames are cut and messages checked with no lock held, then routed in
//! one batch. Whatever cannot be routed in this turn goes to the connection's stash.

use std::mem;

use bumpalo::collections::Vec as ScratchVec;
use crosstie_host::sessions::{Inbound, Membership, may_be_deferred};
use crosstie_host::tenants::Quotas;
use crosstie_host::traces::Hop;
use crosstie_router::Refusal;
use crosstie_wamp::frame::{Frame, FrameError, Framing};
use crosstie_wamp::{DecodeError, Message, Scratch, reason};

use super::closing::NORMAL;
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::lanes::WorkMeter;
use super::reading::ReadOutcome;

/// The most messages routed under one taking of a realm's lock.
pub(super) const BATCH_MESSAGES: usize = 256;
/// A batch from the stash is short, since all that it does not route is decoded again.
const STASH_BATCH_MESSAGES: usize = 32;
/// A batch also ends when its arena has grown to this, as inflated messages make it.
const BATCH_SCRATCH_BYTES: usize = 1 << 20;

/// Why a stream is read no further.
pub(super) enum Stop {
    Frame(FrameError),
    Decode(DecodeError),
    Closed(Option<u16>),
}

impl From<FrameError> for Stop {
    fn from(error: FrameError) -> Self {
        Self::Frame(error)
    }
}

/// The messages of one read that have not been routed yet.
struct Pending<'a> {
    /// Each with the bytes from which it was decoded.
    messages: ScratchVec<'a, (Message<'a>, &'a [u8])>,
    scratch: &'a Scratch,
    congested: bool,
    /// Set once no more may be routed in this turn.
    is_halted: bool,
    /// Whether each message needs a closer look: outside a session, for an authorizer, or for tracing.
    needs_slow_path: bool,
}

impl Connection {
    #[inline]
    pub(super) fn membership(&self) -> Option<&Membership> {
        let Phase::Joined(membership) = &self.phase else { return None };
        Some(membership)
    }

    #[inline]
    pub(super) fn quotas(&self) -> Option<&Quotas> {
        Some(&self.membership()?.caller.as_ref()?.tenant().quotas)
    }

    /// How many messages the tenant's rate allows now.
    #[inline]
    pub(super) fn rate_allowance(&self, context: &Context) -> usize {
        self.quotas().map_or(usize::MAX, |quotas| quotas.allowance(context.now.monotonic_ms))
    }

    /// Counts messages against the tenant's rate.
    #[inline]
    fn charge(&self, messages: usize, context: &Context) {
        if let Some(quotas) = self.quotas() {
            quotas.spend(messages as u64, context.now.monotonic_ms);
        }
    }

    #[inline]
    fn needs_slow_path(&self, context: &Context) -> bool {
        context.host.tracer.is_some() || self.membership().is_none_or(Membership::defers_all)
    }

    #[inline]
    fn begin_batch<'a>(&self, scratch: &'a Scratch, context: &Context) -> Pending<'a> {
        Pending {
            messages: ScratchVec::with_capacity_in(BATCH_MESSAGES, scratch),
            scratch,
            congested: false,
            is_halted: false,
            needs_slow_path: self.needs_slow_path(context),
        }
    }

    /// Routes whole frames of `buffer`. Returns the length of those that it has taken, and how to
    /// go on if not as the socket suggests.
    pub(super) fn route_input(
        &mut self,
        buffer: &mut [u8],
        context: &mut Context,
    ) -> (usize, Option<ReadOutcome>) {
        let mut scratch = mem::take(&mut context.scratch);
        let mut used = 0;
        let mut congested = false;
        let mut more = true;
        let mut is_halted = false;
        while more && !is_halted && !matches!(self.phase, Phase::Closing { .. }) {
            let length = buffer.len();
            let left;
            if self.is_link() {
                let mut input = &buffer[used..];
                (more, is_halted) = self.route_records(&mut input, &scratch, context);
                left = input.len();
            } else {
                let mut input = &mut buffer[used..];
                let mut pending = self.begin_batch(&scratch, context);
                let gathered = self.gather(&mut input, &mut pending, context);
                self.route(&mut pending, context);
                more = gathered.unwrap_or_else(|stop| {
                    self.stop_in_order(stop, context);
                    false
                });
                left = input.len();
                congested |= pending.congested;
                is_halted = pending.is_halted;
            }
            used = length - left;
            is_halted |= more && context.turn.is_over();
            recycle(&mut scratch);
        }
        context.scratch = scratch;
        if matches!(self.phase, Phase::Closing { .. }) {
            return (buffer.len(), None);
        }
        self.has_unrouted = self.stash.is_some() || is_halted && used < buffer.len();
        (used, congested.then_some(ReadOutcome::Paused))
    }

    /// Routes from the stash until it is empty or the turn is over.
    #[cold]
    pub(super) fn route_stash(&mut self, context: &mut Context) -> ReadOutcome {
        let Some(mut stash) = self.stash.take() else { return ReadOutcome::MoreToRead };
        let mut scratch = mem::take(&mut context.scratch);
        let mut congested = false;
        let mut is_halted = false;
        while !is_halted && !stash.is_empty() && !matches!(self.phase, Phase::Closing { .. }) {
            let mut pending = self.begin_batch(&scratch, context);
            let mut taken = 0;
            let outcome = stash.messages().take(STASH_BATCH_MESSAGES).try_for_each(|bytes| {
                self.take_in(bytes, &mut pending, context).map(|()| taken += 1)
            });
            self.route(&mut pending, context);
            congested |= pending.congested;
            is_halted = pending.is_halted || context.turn.is_over();
            drop(pending);
            recycle(&mut scratch);
            // What has been stashed anew is the end of this batch, and is still in the old stash.
            let unrouted = self.stash.take().map_or(0, |again| again.messages().count());
            stash.drop_oldest(taken - unrouted);
            if let (Err(stop), 0) = (outcome, unrouted) {
                self.stop(stop, context);
            }
        }
        context.scratch = scratch;
        if !stash.is_empty() {
            self.stash = Some(stash);
        } else if let Some(stop) = stash.stop.take() {
            self.stop(stop, context);
        }
        if congested { ReadOutcome::Paused } else { ReadOutcome::MoreToRead }
    }

    /// Takes one batch off `input`, and returns whether it ended before the input did.
    #[inline]
    fn gather<'a>(
        &mut self,
        input: &mut &'a mut [u8],
        pending: &mut Pending<'a>,
        context: &mut Context,
    ) -> Result<bool, Stop> {
        let serializer = self.serializer;
        let scratch = pending.scratch;
        let mut max_bytes = self.message_limit(context);
        let batched = !matches!(self.protocol.framing(), Framing::RawSocket | Framing::WebSocket);
        let arena_limit = scratch.allocated_bytes() + BATCH_SCRATCH_BYTES;
        for _ in 0..BATCH_MESSAGES {
            if pending.is_halted || scratch.allocated_bytes() >= arena_limit {
                break;
            }
            let was_slow = pending.needs_slow_path;
            if was_slow && self.awaits_verdict() {
                return Ok(false);
            }
            let codec = &mut context.deflate;
            match self.protocol.decode(input, serializer, max_bytes, codec, scratch)? {
                None => return Ok(false),
                Some(Frame::Binary(bytes)) if !batched => self.take_in(bytes, pending, context)?,
                Some(Frame::Binary(bytes)) => {
                    for bytes in self.protocol.split(bytes, serializer)? {
                        if pending.messages.len() == BATCH_MESSAGES {
                            self.route(pending, context);
                            pending.is_halted |= context.turn.is_over();
                        }
                        self.take_in(bytes?, pending, context)?;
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
            if was_slow {
                max_bytes = self.message_limit(context);
            }
        }
        Ok(true)
    }

    /// Adds one message to the batch, unless it is dealt with by itself or must wait.
    #[inline(always)]
    fn take_in<'a>(
        &mut self,
        bytes: &'a [u8],
        pending: &mut Pending<'a>,
        context: &mut Context,
    ) -> Result<(), Stop> {
        if pending.is_halted {
            self.keep_for_later(bytes, pending, context);
            return Ok(());
        }
        match Message::decode(bytes, self.serializer, context.limits.max_nesting, pending.scratch) {
            Ok(message) => {
                let may_be_slow = pending.needs_slow_path || may_be_deferred(&message);
                if !(may_be_slow && self.take_slow_path(&message, bytes, pending, context)) {
                    pending.messages.push((message, bytes));
                }
                Ok(())
            }
            Err(error) => self.reject(bytes, error, pending, context),
        }
    }

    #[cold]
    fn keep_for_later(&mut self, bytes: &[u8], pending: &mut Pending<'_>, context: &mut Context) {
        if !pending.messages.is_empty() {
            self.route(pending, context);
        }
        self.stash.get_or_insert_default().push(bytes);
    }

    /// Routes the batch so far. Returns whether one more message may be dealt with by itself, and
    /// stashes it if not.
    fn clear_the_way(
        &mut self,
        bytes: &[u8],
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        self.route(pending, context);
        let is_busy = |membership: &Membership| {
            let realm = &membership.realm;
            membership.is_behind() || realm.has_backlog() || realm.share().has_full_queues()
        };
        pending.is_halted |=
            self.rate_allowance(context) == 0 || self.membership().is_some_and(is_busy);
        if pending.is_halted {
            self.stash.get_or_insert_default().push(bytes);
        }
        !pending.is_halted
    }

    /// A bad value costs its one request. Anything else that cannot be decoded ends the stream.
    #[cold]
    fn reject(
        &mut self,
        bytes: &[u8],
        cause: DecodeError,
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> Result<(), Stop> {
        let scratch = pending.scratch;
        let head =
            Message::decode_head(bytes, self.serializer, context.limits.max_nesting, scratch);
        let head = head.filter(|_| cause.is_bad_value()).ok_or(Stop::Decode(cause))?;
        if self.clear_the_way(bytes, pending, context) {
            let membership = self.membership().ok_or(Stop::Decode(cause))?;
            let inbound =
                Inbound { message: &head, bytes, serializer: self.serializer, peer: self.peer };
            membership.reject(inbound, cause, scratch);
            self.charge(1, context);
        }
        Ok(())
    }

    /// Returns whether the stash, the opening, the deferred queue or the tracer has taken the message.
    #[cold]
    fn take_slow_path(
        &mut self,
        message: &Message<'_>,
        bytes: &[u8],
        pending: &mut Pending<'_>,
        context: &mut Context,
    ) -> bool {
        if !self.clear_the_way(bytes, pending, context) {
            return true;
        }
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
        // A message that is left to the batch is routed with it, and only what follows waits.
        pending.is_halted |= context.turn.is_over();
        is_taken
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

    /// Routes the batch as far as the rate, the queues and the turn allow, and stashes the rest.
    #[inline]
    fn route(&mut self, pending: &mut Pending<'_>, context: &mut Context) {
        let mut messages = &pending.messages[..];
        let mut is_halted = false;
        while let Some((first, _)) = messages.first().filter(|_| !is_halted) {
            if self.membership().is_none() {
                self.receive_outside_session(first, pending.scratch, context);
                messages = &messages[1..];
                continue;
            }
            let allowed = &messages[..messages.len().min(self.rate_allowance(context))];
            let routed = self.route_in_session(allowed, pending.scratch, context);
            self.charge(routed.count, context);
            messages = &messages[routed.count..];
            pending.congested |= routed.congested;
            // What follows a GOODBYE belongs to the transport's next session.
            if routed.has_ended {
                self.conclude_session(context);
            }
            is_halted = !routed.has_ended && !messages.is_empty();
        }
        for (_, bytes) in messages {
            self.stash.get_or_insert_default().push(bytes);
        }
        pending.is_halted |= is_halted;
        pending.messages.clear();
    }

    #[inline]
    fn route_in_session(
        &self,
        messages: &[(Message<'_>, &[u8])],
        scratch: &Scratch,
        context: &mut Context,
    ) -> Routed {
        let Some(Membership { realm, key, .. }) = self.membership() else {
            return Routed::default();
        };
        let turn = context.turn;
        realm.enter(context.now, Some(&mut context.flush_list), |state| {
            let mut has_ended = state.realm.ending(*key).is_some();
            let mut count = 0;
            let mut meter = WorkMeter::new(&state.realm, turn);
            for (message, _) in messages {
                if has_ended || state.must_wait() {
                    break;
                }
                state.realm.receive(*key, message, scratch);
                has_ended = matches!(message, Message::Goodbye { .. });
                count += 1;
                if meter.is_spent(&state.realm) {
                    break;
                }
            }
            Routed { count, has_ended, congested: state.realm.take_congested() }
        })
    }

    /// Ends the stream, once the messages before `stop` have been routed.
    #[cold]
    fn stop_in_order(&mut self, stop: Stop, context: &mut Context) {
        match &mut self.stash {
            Some(stash) => stash.stop = Some(stop),
            None => self.stop(stop, context),
        }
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

/// What came of one taking of the realm's lock.
#[derive(Default)]
struct Routed {
    count: usize,
    has_ended: bool,
    congested: bool,
}

fn recycle(scratch: &mut Scratch) {
    if scratch.allocated_bytes() > 2 * BATCH_SCRATCH_BYTES {
        *scratch = Scratch::new();
    }
    scratch.reset();
}
