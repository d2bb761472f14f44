//! One framed connection, and its timeouts.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use crosstie_router::{Output, Realm, Refusal, SessionKey, SlowSubscriber};
use crosstie_wamp::{Serializer, reason};

use super::closing::{GOING_AWAY, NORMAL, POLICY};
use super::event_loop::Context;

use super::Protocol;
use super::wire::Wire;
use crate::accept::Permit;
use crate::cluster::ProxiedClient;
use crosstie_host::login::Login;
use crosstie_host::realms::{SharedRealm, Token};
use crosstie_host::sessions::Membership;

/// A connection that has finished its transport's handshake.
pub(crate) struct Arrival {
    pub(crate) socket: OwnedFd,
    pub(crate) tls: Option<Box<rustls::Connection>>,
    /// Bytes that were read along with the handshake.
    pub(crate) unread: Vec<u8>,
    pub(crate) serializer: Serializer,
    pub(crate) protocol: Protocol,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) role: Role,
}

pub(crate) enum Role {
    Client {
        /// When it must have a session, in monotonic milliseconds.
        deadline: u64,
        permit: Permit,
        /// Who it is, if it came through a proxy.
        proxied: Option<Box<ProxiedClient>>,
    },
    Link {
        realm: Arc<SharedRealm>,
        peer: String,
    },
}

pub(super) enum Phase {
    /// Waiting for HELLO, or logging in.
    Greeting {
        deadline: u64,
        login: Login,
        /// The number of the login's latest step. A verdict with another is for an earlier client of
        /// this slot.
        step: u64,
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

impl Phase {
    pub(super) fn greeting(deadline: u64) -> Self {
        Self::Greeting { deadline, login: Login::default(), step: 0 }
    }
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
    pub(super) proxied: Option<Box<ProxiedClient>>,
    _permit: Option<Permit>,
}

impl Connection {
    pub(super) fn new(arrival: Arrival, slot: u32, context: &mut Context) -> io::Result<Self> {
        let Arrival { socket, tls, unread, serializer, protocol, peer, role } = arrival;
        let (phase, permit, proxied) = match role {
            Role::Client { deadline, permit, proxied } => {
                (Phase::greeting(deadline), Some(permit), proxied)
            }
            Role::Link { realm, peer } => {
                let token = Token::Shard { shard: context.flush_list.shard, slot }.into();
                let key = realm.enter(context.now, Some(&mut context.flush_list), |state| {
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
            proxied,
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
        Some(realm.enter(context.now, Some(&mut context.flush_list), |state| {
            work(&mut state.realm, *key)
        }))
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
            self.pinged = true;
            self.last_heard = context.now.monotonic_ms - limit / 2;
            self.protocol.push_ping(&mut self.unsent);
            context.flush_list.slots.push(self.slot);
        } else if silence >= limit {
            self.fail(
                Refusal::new(reason::TIMEOUT, "the peer did not answer a ping"),
                GOING_AWAY,
                context,
            );
        }
    }
}
