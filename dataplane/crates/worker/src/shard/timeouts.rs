//! What the sweep checks of each connection: its deadlines, its peer's life, and its room.

use std::io;

use crosstie_router::{Output, Refusal, SlowSubscriber};
use crosstie_wamp::reason;

use super::closing::{GOING_AWAY, NORMAL, POLICY};
use super::connection::{Connection, Phase};
use super::event_loop::Context;
use crate::liveness;

/// A connection that has been quiet for this long gives its buffers back.
const QUIET_MS: u64 = 1000;

impl Connection {
    /// Acts on whichever timeout has passed, and gives back the buffers of a quiet connection.
    pub(super) fn check_time(&mut self, context: &mut Context) -> io::Result<()> {
        let now = context.now.monotonic_ms;
        if now >= self.last_heard + QUIET_MS {
            self.give_back_input(context);
        }
        if now >= self.last_heard.max(self.last_written) + QUIET_MS && self.unsent.is_empty() {
            self.unsent = Output::default();
        }
        self.check_room(context)?;
        match self.phase {
            Phase::Greeting { deadline, .. } if now >= deadline => {
                let late = "no session was opened within the handshake time";
                self.fail(Refusal::new(reason::TIMEOUT, late), POLICY, context);
            }
            Phase::Parting { deadline } if now >= deadline => self.close(NORMAL, "", context),
            Phase::Closing { deadline, .. } if now >= deadline => {
                return Err(io::ErrorKind::TimedOut.into());
            }
            Phase::Joined(_) => {
                self.check_vanished(context)?;
                self.check_stall(context);
                self.check_silence(context);
            }
            _ => {}
        }
        Ok(())
    }

    fn give_back_input(&mut self, context: &mut Context) {
        if self.partial.capacity() > self.partial.len() && !self.is_in_mid_message() {
            self.partial.shrink_to_fit();
            self.charge_input(context);
        }
    }

    fn check_room(&mut self, context: &mut Context) -> io::Result<()> {
        let now = context.now.monotonic_ms;
        if self.is_link() || !self.is_in_mid_message() {
            self.seat.restart_pace(now);
        }
        if self.seat.is_stranger() && matches!(self.phase, Phase::Closing { .. }) {
            // It has been told why, and lingers only while nobody needs its seat.
            return if self.seat.is_seat_wanted(now) {
                Err(io::ErrorKind::TimedOut.into())
            } else {
                Ok(())
            };
        }
        if let Err(refusal) = self.seat.check_in_the_way(now) {
            self.fail(refusal, POLICY, context);
            self.charge_input(context);
        }
        Ok(())
    }

    fn check_vanished(&mut self, context: &mut Context) -> io::Result<()> {
        let now = context.now.monotonic_ms;
        let limit = u64::from(context.limits.idle_timeout_seconds) * 1000;
        // The second test notices a limit that has been lowered.
        if now >= self.probe_at || self.probe_at > now + limit {
            self.probe_at = now + liveness::check_peer(self.wire.descriptor(), limit)?;
        }
        Ok(())
    }

    fn check_stall(&mut self, context: &mut Context) {
        if !self.wire.is_blocked() {
            return;
        }
        // The kernel reports room only when much is free, so a slow reader is found by trying.
        self.flush_soon(context);
        let limit = u64::from(context.limits.stall_timeout_seconds) * 1000;
        if context.now.monotonic_ms >= self.last_written + limit
            && !liveness::is_catching_up(self.wire.descriptor(), limit)
        {
            self.in_realm(context, |realm, session| {
                if realm.config().slow_subscriber == SlowSubscriber::Disconnect {
                    realm.dismiss(session, Refusal::slow_consumer());
                }
            });
        }
    }

    fn check_silence(&mut self, context: &mut Context) {
        let now = context.now.monotonic_ms;
        let limit = u64::from(context.limits.idle_timeout_seconds) * 1000;
        let silence = now - self.last_heard;
        if self.is_link() && silence < QUIET_MS {
            // The realm hears only whole records, and none while the link is paused.
            self.in_realm(context, |realm, link| realm.note_link_activity(link));
        }
        if !self.protocol.is_pinged() || silence < limit / 2 {
            return;
        }
        if !self.pinged {
            // It gets the other half to answer, even if this thread was late to ask.
            self.pinged = true;
            self.last_heard = now - limit / 2;
            self.protocol.push_ping(&mut self.unsent);
            self.flush_soon(context);
        } else if liveness::is_catching_up(self.wire.descriptor(), limit / 2) {
            self.last_heard = now - limit / 2;
        } else if silence >= limit {
            let silent = Refusal::new(reason::TIMEOUT, "the peer did not answer a ping");
            self.fail(silent, GOING_AWAY, context);
        }
    }
}
