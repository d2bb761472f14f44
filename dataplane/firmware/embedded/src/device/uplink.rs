//! The application's session on another router, over a serial port that leads to its RawSocket.
//!
//! Nothing says whether that router is there, so the device pings it, and starts again from the
//! handshake after any failure.

use alloc::string::String;
use alloc::vec::Vec;

use crosstie::wamp::frame::Frame;
use crosstie::wamp::frame::rawsocket::{self, FrameType, Handshake};
use crosstie::wamp::{MAX_NESTING, Message, reason};

use super::agent::{Agent, SERIALIZER};
use super::inbox::Inbox;
use super::{Application, Board, Status};
use crate::host::check_width;
use crate::{Host, Sizes, settings};

const RETRY_MS: u64 = 1000;
/// After this long, publications are dropped until the port drains. A steady stream of them would
/// otherwise stop all reading.
const READ_EVERY_MS: u64 = 100;
const PING_MS: u64 = 3000;
const SILENCE_MS: u64 = 8000;
const MAX_STATE_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Resting,
    Dialling,
    Connected { pinged: bool },
}

pub(super) struct Uplink {
    realm: &'static str,
    agent: Agent,
    inbox: Inbox,
    /// Never grows past its first capacity.
    unsent: Vec<u8>,
    /// When `unsent` was last empty, and so the port last read.
    drained_ms: u64,
    is_owed_a_read: bool,
    phase: Phase,
    /// When the phase began, or the last frame came.
    since_ms: u64,
    state: String,
}

impl Uplink {
    pub(super) fn new<A: Application>(
        name: &'static str,
        settings: &settings::Uplink,
        sizes: &Sizes,
    ) -> Self {
        let mut state = String::with_capacity(MAX_STATE_BYTES);
        state.push_str("joining");
        Self {
            realm: settings.realm,
            agent: Agent::new::<A>(name, settings.login),
            inbox: Inbox::new(sizes.message_bytes),
            unsent: Vec::with_capacity(sizes.routed_bytes()),
            drained_ms: 0,
            is_owed_a_read: false,
            phase: Phase::Resting,
            since_ms: 0,
            state,
        }
    }

    pub(super) fn state(&self) -> &str {
        if self.is_joined() { "joined" } else { &self.state }
    }

    fn is_joined(&self) -> bool {
        matches!(self.phase, Phase::Connected { .. }) && self.agent.is_ready()
    }

    /// Writes what the port will take, and reads a frame's worth. Returns whether a byte moved.
    pub(super) fn serve<B: Board>(
        &mut self,
        board: &mut B,
        host: &mut Host,
        application: &mut impl Application,
        draft: &mut Vec<u8>,
        now_ms: u64,
    ) -> bool {
        self.keep_time(now_ms, host.sizes());
        let written = super::write(board, B::UPLINK_PORT, &self.unsent);
        self.unsent.drain(..written);
        if self.unsent.is_empty() {
            self.drained_ms = now_ms;
        }
        self.is_owed_a_read = now_ms - self.drained_ms > READ_EVERY_MS;
        let mut heard = false;
        for _ in 0..self.inbox.capacity() {
            // A frame is read only when its answer is sure to have room.
            let next = self.unsent.is_empty().then(|| board.read(B::UPLINK_PORT));
            let Some(byte) = next.flatten() else { break };
            heard = true;
            match self.phase {
                Phase::Resting => {}
                Phase::Dialling => self.hunt(byte, draft, now_ms),
                Phase::Connected { .. } => self.take(byte, host, application, draft, now_ms),
            }
        }
        heard || written > 0
    }

    /// Publishes, unless the uplink is down or behind.
    pub(super) fn publish(&mut self, topic: &str, arguments: &[u8], draft: &mut Vec<u8>) {
        if self.is_joined()
            && !self.is_owed_a_read
            && self.unsent.len() < self.unsent.capacity() / 2
        {
            self.agent.publish(topic, arguments, draft);
            send(&mut self.unsent, FrameType::Message, draft);
        }
    }

    fn keep_time(&mut self, now_ms: u64, sizes: &Sizes) {
        let quiet_ms = now_ms - self.since_ms;
        match self.phase {
            Phase::Resting if quiet_ms >= RETRY_MS => {
                self.unsent.extend(Handshake::new(SERIALIZER, sizes.message_bytes).to_bytes());
                (self.phase, self.since_ms) = (Phase::Dialling, now_ms);
            }
            Phase::Dialling if quiet_ms >= PING_MS => self.rest(reason::TIMEOUT, now_ms),
            Phase::Connected { .. } if quiet_ms >= SILENCE_MS => self.rest(reason::TIMEOUT, now_ms),
            Phase::Connected { pinged: false } if quiet_ms >= PING_MS => {
                send(&mut self.unsent, FrameType::Ping, &[]);
                self.phase = Phase::Connected { pinged: true };
            }
            _ => {}
        }
    }

    fn hunt(&mut self, byte: u8, draft: &mut Vec<u8>, now_ms: u64) {
        match self.inbox.hunt(byte).map(Handshake::parse_reply) {
            Some(Ok(reply)) if reply.serializer() == SERIALIZER => {
                self.agent.hello(self.realm, draft);
                send(&mut self.unsent, FrameType::Message, draft);
                (self.phase, self.since_ms) = (Phase::Connected { pinged: false }, now_ms);
            }
            Some(_) => self.rest("the router refused the RawSocket handshake", now_ms),
            None => {}
        }
    }

    fn take(
        &mut self,
        byte: u8,
        host: &mut Host,
        application: &mut impl Application,
        draft: &mut Vec<u8>,
        now_ms: u64,
    ) {
        let mut failure = None;
        match self.inbox.push(byte) {
            Ok(None) => return,
            Ok(Some(Frame::Binary(bytes))) => {
                let (sizes, scratch) = (host.sizes(), &host.scratch);
                let fits = check_width(bytes, SERIALIZER, sizes, scratch);
                let status = Status { realm: host.realm(), uplink: "joined", scratch };
                let handled = Message::decode(bytes, SERIALIZER, MAX_NESTING, scratch)
                    .map_err(|_| reason::PROTOCOL_VIOLATION)
                    .and_then(|it| self.agent.receive(&it, fits, application, &status, draft));
                match handled {
                    Ok(()) if draft.is_empty() => {}
                    Ok(()) => send(&mut self.unsent, FrameType::Message, draft),
                    Err(why) => failure = Some(String::from(shorten(why))),
                }
                host.scratch.reset();
            }
            Ok(Some(Frame::Ping(bytes))) => send(&mut self.unsent, FrameType::Pong, bytes),
            Ok(Some(_)) => {}
            Err(_) => failure = Some(reason::PROTOCOL_VIOLATION.into()),
        }
        self.inbox.clear();
        (self.phase, self.since_ms) = (Phase::Connected { pinged: false }, now_ms);
        if let Some(why) = failure {
            self.rest(&why, now_ms);
        }
    }

    fn rest(&mut self, why: &str, now_ms: u64) {
        (self.phase, self.since_ms) = (Phase::Resting, now_ms);
        self.inbox.clear();
        self.unsent.clear();
        self.state.clear();
        self.state.push_str(why);
    }
}

fn shorten(reason: &str) -> &str {
    &reason[..reason.floor_char_boundary(MAX_STATE_BYTES)]
}

/// Queues a frame, or drops it if there is no room.
fn send(unsent: &mut Vec<u8>, frame_type: FrameType, body: &[u8]) {
    let header = rawsocket::header(frame_type, body.len());
    if unsent.len() + header.as_slice().len() + body.len() <= unsent.capacity() {
        unsent.extend_from_slice(header.as_slice());
        unsent.extend_from_slice(body);
    }
}
