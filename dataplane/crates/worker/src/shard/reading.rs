//! Reading a socket: whether now, how much, and what is charged for the bytes that stay.

use std::io;
use std::mem;

use crosstie_host::budget::{Eviction, NoRoom, Pool};
use crosstie_host::intake::too_large;

use super::Protocol;
use super::closing::{POLICY, TOO_LARGE};
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use super::wire::{Left, MAX_RECORD_BYTES, READ_BYTES};

/// Input that a connection may hold without a charge, so that small messages never wait for room.
pub(super) const FREE_BYTES: usize = 1 << 10;
/// The most that is read at once for a tenant whose rate is limited, or before a login.
const SMALL_READ_BYTES: usize = 2 << 10;
/// The longest header of a frame.
const MAX_HEADER_BYTES: usize = 14;
/// The largest message before a login.
const MAX_GREETING_BYTES: usize = 256 << 10;

/// When a connection should be read again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ReadOutcome {
    /// At its next event: the socket is empty.
    Drained,
    /// After the others in its lane.
    MoreToRead,
    /// Before the others in its lane: it has had no turn, since its realm was finishing a fan-out.
    Blocked,
    /// Shortly: what it last sent is still being worked off, or its tenant's rate is used up.
    Paused,
    /// After a while: there is no room for its message.
    NoRoom,
}

impl Connection {
    pub(super) fn read(&mut self, context: &mut Context) -> io::Result<ReadOutcome> {
        if self.awaits_verdict() {
            return Ok(ReadOutcome::Drained);
        }
        if let Some(outcome) = self.reason_to_wait(context) {
            self.note_life(context);
            self.seat.restart_pace(context.now.monotonic_ms);
            return Ok(outcome);
        }
        let outcome = match self.stash.is_some() {
            true => self.route_stash(context),
            false => self.read_socket(context)?,
        };
        self.charge_input(context);
        if self.own_bytes > 2 * context.limits.max_message_bytes as usize + READ_BYTES {
            return Err(io::Error::other("the peer keeps sending, but reads none of the answers"));
        }
        if self.wire.has_records() {
            self.flush_soon(context);
        }
        Ok(outcome)
    }

    #[inline]
    fn reason_to_wait(&self, context: &mut Context) -> Option<ReadOutcome> {
        let Some(membership) = self.membership() else {
            // Pongs and challenges are all that it can have waiting, and no realm counts those.
            let is_deaf = self.own_bytes > FREE_BYTES * 64 && self.wire.is_blocked();
            return is_deaf.then_some(ReadOutcome::NoRoom);
        };
        let share = membership.realm.share();
        let is_full =
            if self.is_link() { share.must_pause_links() } else { share.has_full_queues() };
        if is_full {
            share.note_queues();
            return Some(ReadOutcome::Paused);
        }
        if membership.is_behind() || self.rate_allowance(context) == 0 {
            return Some(ReadOutcome::Paused);
        }
        // Entering the realm does a slice of the fan-out that is in the way.
        let is_blocked = membership.realm.has_backlog()
            && self.in_realm(context, |realm, _| realm.has_backlog()) == Some(true);
        is_blocked.then_some(ReadOutcome::Blocked)
    }

    /// Counts the peer as heard. That is also right while the worker chooses not to read it.
    #[inline]
    fn note_life(&mut self, context: &mut Context) {
        self.last_heard = context.now.monotonic_ms;
        self.pinged = false;
    }

    fn read_socket(&mut self, context: &mut Context) -> io::Result<ReadOutcome> {
        let most = match self.room_to_read(context) {
            Ok(most) => most,
            Err(NoRoom::ForNow) => {
                self.note_life(context);
                return Ok(ReadOutcome::NoRoom);
            }
            Err(NoRoom::Above(most)) => {
                self.fail(too_large(most), TOO_LARGE, context);
                return Ok(ReadOutcome::MoreToRead);
            }
        };
        // A large message grows in a buffer of its own. Any other is read into the thread's.
        let is_own = self.partial.len() >= READ_BYTES / 2;
        let mut buffer = mem::take(if is_own { &mut self.partial } else { &mut context.input });
        if !is_own {
            buffer.reserve(READ_BYTES);
            buffer.extend_from_slice(&self.partial);
        }
        let before = buffer.len();
        let left = match most {
            0 => Left::MaybeMore,
            _ => self.wire.read(&mut buffer, &mut context.ciphertext, most)?,
        };
        self.seat.note_progress(buffer.len() - before);
        self.note_life(context);
        let (used, pause) = self.route_input(&mut buffer, context);
        if cfg!(debug_assertions) {
            buffer[..used].fill(0xdd);
        }
        if is_own {
            buffer.drain(..used);
            self.partial = buffer;
        } else {
            self.partial.clear();
            self.partial.extend_from_slice(&buffer[used..]);
            buffer.clear();
            context.input = buffer;
        }
        if used > 0 {
            self.seat.restart_pace(context.now.monotonic_ms);
        }

        match left {
            // The end of the stream is found again once all before it has been routed.
            _ if self.has_unrouted => Ok(pause.unwrap_or(ReadOutcome::MoreToRead)),
            Left::End => {
                // A peer that has only closed its sending side still gets the answers in hand.
                self.flush_all(context)?;
                Err(io::ErrorKind::UnexpectedEof.into())
            }
            _ if pause == Some(ReadOutcome::Paused) => Ok(ReadOutcome::Paused),
            Left::Nothing if !self.hung_up => Ok(ReadOutcome::Drained),
            _ => Ok(ReadOutcome::MoreToRead),
        }
    }

    /// The largest message that it may send now.
    #[inline]
    pub(super) fn message_limit(&self, context: &Context) -> usize {
        let limit = match self.protocol {
            // The handshake has promised this, whatever the setting has become since.
            Protocol::RawSocket { max_in, .. } => max_in,
            _ => context.limits.max_message_bytes as usize,
        };
        match self.phase {
            Phase::Greeting { .. } => limit.min(MAX_GREETING_BYTES),
            _ => limit.min(context.host.budget.limit() / 4),
        }
    }

    /// How many bytes may be read. Room for a message is taken once its length is known, so that
    /// every message which has begun can also end.
    #[inline]
    fn room_to_read(&mut self, context: &Context) -> Result<usize, NoRoom> {
        if matches!(self.phase, Phase::Closing { .. }) {
            return Ok(READ_BYTES);
        }
        if self.has_unrouted {
            return Ok(0);
        }
        let (held, needed) = (self.held_input(), self.announced_input());
        let missing = needed.saturating_sub(held);
        if self.is_link() {
            return Ok(READ_BYTES.max(missing));
        }
        if needed > FREE_BYTES {
            self.seat.grow_input(needed, context.now.monotonic_ms)?;
        }
        if self.seat.share().room(Pool::Input) < 4 * READ_BYTES {
            return Ok(missing.max(FREE_BYTES.saturating_sub(held)).max(MAX_HEADER_BYTES));
        }
        let is_sparing = self.quotas().is_none_or(|quotas| quotas.has_rate());
        Ok(missing.max(if is_sparing { SMALL_READ_BYTES } else { READ_BYTES }))
    }

    #[inline]
    fn held_input(&self) -> usize {
        self.partial.len() + self.protocol.unfinished_bytes() + self.wire.undecrypted_bytes()
    }

    /// What it will hold once the frame that has begun is whole.
    #[inline]
    fn announced_input(&self) -> usize {
        let frame = self.protocol.frame_length(&self.partial).unwrap_or(0);
        let record =
            if self.wire.undecrypted_bytes() > FREE_BYTES / 2 { MAX_RECORD_BYTES } else { 0 };
        let frame =
            (frame.min(u32::MAX.into()) as usize).max(self.partial.len().min(record) + record);
        self.protocol.unfinished_bytes() + frame
    }

    /// Charges what stays after a read. The room for a message that has begun is kept.
    #[inline]
    pub(super) fn charge_input(&mut self, context: &mut Context) {
        if matches!(self.phase, Phase::Closing { .. }) {
            self.partial = Vec::new();
            self.stash = None;
            self.has_unrouted = false;
            self.protocol.drop_unfinished();
        }
        let stashed = self.stash.as_ref().map_or(0, |stash| stash.footprint());
        let held = self.held_input() + stashed;
        if held == 0 && self.seat.input() == 0 && self.partial.capacity() <= FREE_BYTES {
            return;
        }
        let kept = held.max(self.seat.input().min(self.announced_input()));
        // A busy connection keeps its buffer from one message to the next while there is plenty.
        let is_plenty =
            self.seat.share().room(Pool::Input) > 64 * READ_BYTES + self.partial.capacity();
        let spare = if is_plenty { self.partial.capacity() } else { 0 };
        let charged = kept.max(spare);
        self.partial.shrink_to(charged.max(FREE_BYTES));
        // Only an inflated batch makes a stash much larger than the read that it came from.
        if stashed > 2 * READ_BYTES
            && self.seat.grow_input(charged, context.now.monotonic_ms).is_err()
        {
            let refusal = self.seat.share().count_eviction(Eviction::Unfinished);
            self.fail(refusal, POLICY, context);
            return self.charge_input(context);
        }
        self.seat.set_input(if charged > FREE_BYTES { charged } else { 0 });
    }

    /// Whether it holds a part of a message, and has been given the room for the rest.
    pub(super) fn is_in_mid_message(&self) -> bool {
        !self.has_unrouted && self.held_input() > 0
    }

    #[inline]
    pub(super) fn is_link(&self) -> bool {
        matches!(self.protocol, Protocol::Link)
    }
}
