//! One connection: how far it has come, and the bytes on their way to its peer.

use alloc::boxed::Box;

use crosstie::auth::Challenge;
use crosstie::router::{Ending, Output, Port, Realm, Refusal, SessionKey};
use crosstie::wamp::Serializer;
use crosstie::wamp::frame::Framing;
use crosstie::wamp::frame::rawsocket::{self, FrameType};

pub(super) enum Phase {
    Closed,
    /// Waiting for HELLO, or for the answer to `challenge`.
    Opening {
        deadline_ms: u64,
        challenge: Option<Box<Challenge>>,
    },
    Joined(SessionKey),
}

/// Its buffers are freed once written, so an idle connection holds none.
pub(super) struct Connection {
    pub(super) phase: Phase,
    pub(super) port: Port,
    /// What was taken from the realm.
    pub(super) unsent: Output,
    /// The host's own frames, which go after `unsent`.
    notice: Output,
}

impl Connection {
    pub(super) fn closed() -> Self {
        Self {
            phase: Phase::Closed,
            port: Port::new(0, Serializer::Json, Framing::RawSocket),
            unsent: Output::default(),
            notice: Output::default(),
        }
    }

    pub(super) fn has_notice(&self) -> bool {
        !self.notice.is_empty()
    }

    /// Queues a frame. With no memory even for that, the peer is told nothing.
    pub(super) fn notify(&mut self, header: &[u8], body: &[u8]) {
        if self.notice.try_reserve(header.len() + body.len()).is_ok() {
            self.notice.push(header);
            self.notice.push(body);
        }
    }

    pub(super) fn send(&mut self, message: &[u8]) {
        self.notify(rawsocket::header(FrameType::Message, message.len()).as_slice(), message);
    }

    /// Ends a connection that has no session.
    pub(super) fn abort(&mut self, refusal: &Refusal) {
        self.phase = Phase::Closed;
        self.send(&refusal.to_abort(self.port.serializer));
    }

    /// Takes more from the realm once all else is written. After GOODBYE the phase is `opening`.
    pub(super) fn collect(&mut self, realm: &mut Realm, opening: Phase) {
        if let Phase::Joined(session) = self.phase
            && self.unsent.is_empty()
            && self.notice.is_empty()
            && let Some(ending) = realm.take_output(session, &mut self.unsent)
        {
            realm.release(session);
            self.phase = if ending == Ending::Left { opening } else { Phase::Closed };
        }
    }

    pub(super) fn output(&self) -> &[u8] {
        let output = if self.unsent.is_empty() { &self.notice } else { &self.unsent };
        output.chunks().next().unwrap_or_default()
    }

    pub(super) fn consume(&mut self, count: usize) {
        let output = if self.unsent.is_empty() { &mut self.notice } else { &mut self.unsent };
        output.consume(count);
        if output.is_empty() {
            *output = Output::default();
        }
    }
}
