//! One framed connection, and its timeouts.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use crosstie_router::{Output, Realm, Refusal, SessionKey, SlowSubscriber};
use crosstie_wamp::{Serializer, reason};

use super::closing::{GOING_AWAY, NORMAL, POLICY};
use super::event_loop::Context;
use super::opening::Login;
use super::wire::Wire;
use super::{Protocol, Token};
use crate::worker::accept::Permit;
use crate::worker::cluster::Vouched;
use crate::worker::membership::Membership;
use crate::worker::realms::SharedRealm;

/// A connection that has finished its transport's handshake.
pub(in crate::worker) struct Arrival {
    pub(in crate::worker) socket: OwnedFd,
    pub(in crate::worker) tls: Option<Box<rustls::Connection>>,
    /// Bytes that were read along with the handshake.
    pub(in crate::worker) unread: Vec<u8>,
    pub(in crate::worker) serializer: Serializer,
    pub(in crate::worker) protocol: Protocol,
    pub(in crate::worker) peer: Option<SocketAddr>,
    pub(in crate::worker) purpose: Purpose,
}

pub(in crate::worker) enum Purpose {
    Client {
        /// When it must have a session, in monotonic milliseconds.
        deadline: u64,
        permit: Permit,
        /// Who it is, if it came through a proxy.
        vouched: Option<Box<Vouched>>,
    },
    Link {
        realm: Arc<SharedRealm>,
        peer: String,
    },
}

pub(super) enum Phase {
    /// Waiting for HELLO, or with a login for AUTHENTICATE.
    Greeting {
        deadline: u64,
        login: Option<Box<Login>>,
    },
    Joined(Membership),
    /// Waiting for the answer to the router's GOODBYE.
    Parting {
        deadline: u64,
    },
    /// Writing the last bytes, then waiting for the peer to close. To close first, with its bytes
    /// unread, would send a reset that could overtake the reason.
    Closing {
        deadline: u64,
        shut: bool,
    },
}

pub(super) struct Connection {
    pub(super) wire: Wire,
    pub(super) protocol: Protocol,
    pub(super) serializer: Serializer,
    pub(super) slot: u32,
    pub(super) peer: Option<SocketAddr>,
    /// The start of a frame whose end has not come.
    pub(super) partial: Vec<u8>,
    /// Whole frames that the socket has not taken. It comes before the memberships, so that it is
    /// dropped, and its observations with it, before they are released.
    pub(super) unsent: Output,
    pub(super) phase: Phase,
    /// A session that has ended, and is released once `unsent` no longer holds its output.
    pub(super) former: Option<Box<Membership>>,
    /// Bytes of pongs and farewells added to `unsent` since it was last empty.
    pub(super) own_bytes: usize,
    pub(super) last_heard: u64,
    /// When the socket last took bytes, or first refused them.
    pub(super) last_written: u64,
    pub(super) pinged: bool,
    pub(super) queued_to_read: bool,
    /// Whether the end of the stream is waiting behind the bytes still to be read.
    pub(super) hung_up: bool,
    pub(super) vouched: Option<Box<Vouched>>,
    _permit: Option<Permit>,
}

impl Connection {
    pub(super) fn new(arrival: Arrival, slot: u32, context: &mut Context) -> io::Result<Self> {
        let Arrival { socket, tls, unread, serializer, protocol, peer, purpose } = arrival;
        let (phase, permit, vouched) = match purpose {
            Purpose::Client { deadline, permit, vouched } => {
                (Phase::Greeting { deadline, login: None }, Some(permit), vouched)
            }
            Purpose::Link { realm, peer } => {
                let token = Token::Shard { shard: context.agenda.shard, slot }.into();
                let key = realm.enter(context.now, Some(&mut context.agenda), |state| {
                    state.realm.attach_link(&peer, token)
                });
                (
                    Phase::Joined(Membership::new(realm, key.map_err(io::Error::other)?, None)),
                    None,
                    None,
                )
            }
        };
        Ok(Self {
            wire: Wire::new(socket, tls, slot, context.poll.registry())?,
            protocol,
            serializer,
            slot,
            peer,
            partial: unread,
            unsent: Output::default(),
            phase,
            vouched,
            former: None,
            own_bytes: 0,
            last_heard: context.now.monotonic_ms,
            last_written: context.now.monotonic_ms,
            pinged: false,
            queued_to_read: true,
            hung_up: false,
            _permit: permit,
        })
    }

    /// Works on this connection's session, if it has one.
    #[inline]
    pub(super) fn in_realm<T>(
        &self,
        context: &mut Context,
        work: impl FnOnce(&mut Realm, SessionKey) -> T,
    ) -> Option<T> {
        let Phase::Joined(Membership { realm, key, .. }) = &self.phase else { return None };
        Some(
            realm.enter(context.now, Some(&mut context.agenda), |state| {
                work(&mut state.realm, *key)
            }),
        )
    }

    /// Acts on whichever timeout has passed, and gives back the buffers of a quiet connection.
    pub(super) fn check_time(&mut self, context: &mut Context) -> io::Result<()> {
        const QUIET_MS: u64 = 1000;
        let now = context.now.monotonic_ms;
        if now >= self.last_heard.max(self.last_written) + QUIET_MS {
            self.partial.shrink_to_fit();
            if self.unsent.is_empty() {
                self.unsent = Output::default();
            }
        }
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
                self.check_stall(context)?;
                self.check_silence(context);
            }
            _ => {}
        }
        Ok(())
    }

    fn check_stall(&mut self, context: &mut Context) -> io::Result<()> {
        if !self.wire.is_blocked() {
            return Ok(());
        }
        // The kernel reports room only when much is free, so a slow reader is found by trying.
        self.flush(context)?;
        let limit = u64::from(context.limits.stall_timeout_seconds) * 1000;
        if self.wire.is_blocked() && context.now.monotonic_ms >= self.last_written + limit {
            self.in_realm(context, |realm, session| {
                if realm.config().slow_subscriber == SlowSubscriber::Disconnect {
                    realm.dismiss(session, Refusal::slow_consumer());
                }
            });
        }
        Ok(())
    }

    fn check_silence(&mut self, context: &mut Context) {
        let limit = u64::from(context.limits.idle_timeout_seconds) * 1000;
        let silence = context.now.monotonic_ms - self.last_heard;
        if !self.protocol.is_pinged() || silence < limit / 2 {
            return;
        }
        if !self.pinged {
            // It gets the other half to answer, even if this thread was late to ask.
            (self.pinged, self.last_heard) = (true, context.now.monotonic_ms - limit / 2);
            self.protocol.push_ping(&mut self.unsent);
            context.agenda.flush.push(self.slot);
        } else if silence >= limit {
            self.fail(
                Refusal::new(reason::TIMEOUT, "the peer did not answer a ping"),
                GOING_AWAY,
                context,
            );
        }
    }
}
