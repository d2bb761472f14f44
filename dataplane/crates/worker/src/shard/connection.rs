//! One framed connection.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use crosstie_host::budget::Seat;
use crosstie_host::login::Login;
use crosstie_host::realms::{SharedRealm, Token};
use crosstie_host::sessions::Membership;
use crosstie_router::{Output, Realm, SessionKey};
use crosstie_wamp::Serializer;

use super::Protocol;
use super::compression::Deflater;
use super::event_loop::Context;
use super::lanes::LaneId;
use super::stash::Stash;
use super::wire::Wire;
use crate::accept::Permit;
use crate::cluster::ProxiedClient;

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
    pub(crate) seat: Seat,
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
    /// Input that has not been cut into frames: the start of one whose end has not come, and with
    /// `has_unrouted` whole ones before it.
    pub(super) partial: Vec<u8>,
    pub(super) stash: Option<Box<Stash>>,
    /// Whether a turn has ended before all that was read had been routed.
    pub(super) has_unrouted: bool,
    pub(super) seat: Seat,
    pub(super) deflater: Option<Box<Deflater>>,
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
    /// When to ask the kernel next whether the peer has vanished.
    pub(super) probe_at: u64,
    pub(super) pinged: bool,
    pub(super) queued_to_read: bool,
    pub(super) queued_to_write: bool,
    /// Whether the end of the stream is waiting behind the bytes still to be read.
    pub(super) hung_up: bool,
    pub(super) proxied: Option<Box<ProxiedClient>>,
    _permit: Option<Permit>,
}

impl Connection {
    pub(super) fn new(arrival: Arrival, slot: u32, context: &mut Context) -> io::Result<Self> {
        let Arrival { socket, tls, unread, serializer, protocol, peer, role, seat } = arrival;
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
            deflater: protocol.compression().map(|agreement| Deflater::new(agreement).into()),
            protocol,
            serializer,
            slot,
            peer,
            has_unrouted: !unread.is_empty(),
            partial: unread,
            stash: None,
            seat,
            probe_at: 0,
            queued_to_write: false,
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

    #[inline]
    pub(super) fn lane(&self) -> LaneId {
        LaneId::new(self.seat.share().number(), self.is_link())
    }
}
