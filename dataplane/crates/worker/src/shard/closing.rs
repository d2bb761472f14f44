//! The end of a session, and of its connection.

use std::mem;

use crosstie_router::{Ending, Output, Refusal};

use super::connection::{Connection, Phase};
use super::event_loop::Context;

pub(super) const NORMAL: u16 = 1000;
pub(super) const GOING_AWAY: u16 = 1001;
pub(super) const POLICY: u16 = 1008;
pub(super) const TOO_LARGE: u16 = 1009;

/// How long a peer has to answer GOODBYE.
const PARTING_MS: u64 = 2000;
/// How long a peer has to read its last messages and close its side.
const LINGER_MS: u64 = 15_000;

impl Connection {
    /// Moves on from a session that has ended.
    #[cold]
    pub(super) fn conclude_session(&mut self, context: &mut Context) {
        let now = context.now.monotonic_ms;
        match self.collect_last_output(context) {
            Some(Ending::Left) => {
                let deadline = now + u64::from(context.limits.handshake_timeout_seconds) * 1000;
                self.phase = Phase::greeting(deadline);
            }
            Some(Ending::Dismissed) => self.phase = Phase::Parting { deadline: now + PARTING_MS },
            _ => self.close(NORMAL, "", context),
        }
    }

    /// Sends ABORT, and closes with this WebSocket status.
    #[cold]
    pub(super) fn fail(&mut self, refusal: Refusal, code: u16, context: &mut Context) {
        tracing::debug!(peer = ?self.peer, %refusal, "aborting a connection");
        if let Phase::Greeting { .. } = self.phase {
            self.push_message(&refusal.to_abort(self.serializer), context);
        }
        self.in_realm(context, |realm, session| realm.abort(session, refusal.clone()));
        self.collect_last_output(context);
        self.close(code, if code == NORMAL { &refusal.reason } else { &refusal.message }, context);
    }

    /// Answers the peer's WebSocket close.
    pub(super) fn hang_up(&mut self, code: u16, context: &mut Context) {
        self.in_realm(context, |realm, session| realm.disconnect(session));
        self.collect_last_output(context);
        self.close(code, "", context);
    }

    /// Closes a connection that has no session.
    pub(super) fn close(&mut self, code: u16, reason: &str, context: &mut Context) {
        if !matches!(self.phase, Phase::Closing { .. }) {
            self.protocol.push_close(code, reason, &mut self.unsent);
            self.phase =
                Phase::Closing { deadline: context.now.monotonic_ms + LINGER_MS, shut: false };
            self.flush_soon(context);
        }
    }

    /// Puts what an ended session has left behind what is unsent, and lets the session go.
    fn collect_last_output(&mut self, context: &mut Context) -> Option<Ending> {
        let membership = match mem::replace(&mut self.phase, Phase::Parting { deadline: 0 }) {
            Phase::Joined(membership) => Box::new(membership.ended()),
            other => {
                self.phase = other;
                return None;
            }
        };
        let mut last = Output::default();
        let ending = membership.take_output(&mut last);

        if self.unsent.is_empty() {
            self.unsent = last;
            self.former = Some(membership);
        } else {
            last.chunks().for_each(|chunk| self.unsent.push(chunk));
            // Only the first session behind a blocked socket can have left much there.
            self.own_bytes += if self.former.is_some() { last.len() } else { 0 };
            drop(last);
            self.former.get_or_insert(membership);
        }
        self.flush_soon(context);
        ending
    }
}
