//! A WAMP session inside the process, for the HTTP bridge and the gRPC gateway.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use crosstie_crds::snapshot::ROUTER_ROLE;
use crosstie_identity::{Grant, Origin};
use crosstie_router::{Output, Port, Refusal, SessionKey};
use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Dict, MAX_NESTING, Message, Scratch, Serializer, View, Writer};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::membership::{self, Inbound, Membership};
use crate::budget::{Charge, Pool};
use crate::realms::{LocalPort, SharedRealm, Token};
use crate::tenants::Caller;
use crate::traces::Hop;
use crate::{ClientConnection, Host, clock, lock};

/// The features that a local session announces, in all four client roles.
const FEATURES: [&str; 4] = [
    "call_canceling",
    "progressive_call_results",
    "registration_revocation",
    "subscription_revocation",
];

/// What a client's local session takes beside its request: its buffers for encoding, mostly.
const REQUEST_BYTES: usize = 8 << 10;
const PREFIX_BYTES: usize = 4;

/// A session whose messages are passed as bytes. It is held to the same roles and queue bound as
/// any other, and leaves its realm when dropped.
pub struct LocalSession {
    /// It comes first, so that its shared payloads are dropped before the session is released.
    inbox: Mutex<Inbox>,
    membership: Mutex<Membership>,
    realm: Arc<SharedRealm>,
    key: SessionKey,
    host: Weak<Host>,
    peer: Option<SocketAddr>,
    serializer: Serializer,
    id: u32,
    woken: Arc<Notify>,
    _request: Option<Charge>,
}

#[derive(Default)]
struct Inbox {
    /// Messages are copied out one at a time, so that a payload stays shared until it is read.
    output: Output,
    ended: bool,
}

impl LocalSession {
    /// Joins `realm`. The WELCOME is not passed on.
    pub fn join(
        connection: &ClientConnection,
        realm: &Arc<SharedRealm>,
        caller: Caller,
        serializer: Serializer,
    ) -> Result<Self, Refusal> {
        let request = realm.share().take(Pool::Held, REQUEST_BYTES)?;
        let grant = caller.grant();
        let cut_off = Some(connection.intake.cut_off.clone());
        let peer = connection.visit.peer;
        let mut session =
            Self::open(realm, grant, Some(caller.clone()), serializer, peer, cut_off)?;
        session.host = Arc::downgrade(&connection.host);
        session._request = Some(request);
        Ok(session)
    }

    /// The router's own, in CBOR. It counts against no quota of connections.
    pub(super) fn of_router(realm: &Arc<SharedRealm>) -> Result<Self, Refusal> {
        let grant = Grant::new(ROUTER_ROLE, ROUTER_ROLE, "trusted", Origin::Declared);
        Self::open(realm, &grant, None, Serializer::Cbor, None, None)
    }

    fn open(
        realm: &Arc<SharedRealm>,
        grant: &Grant,
        caller: Option<Caller>,
        serializer: Serializer,
        peer: Option<SocketAddr>,
        cut_off: Option<CancellationToken>,
    ) -> Result<Self, Refusal> {
        let hello = hello_details();
        let details =
            View::new(&hello, Serializer::Cbor, MAX_NESTING)?.as_dict().unwrap_or(Dict::EMPTY);
        let woken = Arc::new(Notify::new());
        let (key, id) = realm.enter(clock::now(), None, |state| {
            let unused = |id: &u32| !state.locals.contains_key(id);
            let id = (1..)
                .map(|step| state.last_local.wrapping_add(step))
                .find(unused)
                .unwrap_or_default();
            let mut port = Port::new(Token::Local(id).into(), serializer, Framing::Prefixed);
            port.peer = peer;
            let key = membership::join(&mut state.realm, grant, port, &details, &Scratch::new())?;
            state.last_local = id;
            state.locals.insert(id, LocalPort { key, woken: woken.clone(), cut_off });
            Ok::<_, Refusal>((key, id))
        })?;
        let membership = Membership::new(realm.clone(), key, caller).into();
        let session = Self {
            membership,
            realm: realm.clone(),
            key,
            host: Weak::new(),
            peer,
            serializer,
            id,
            woken,
            inbox: Mutex::default(),
            _request: None,
        };
        // Takes the WELCOME off the queue.
        session.next_waiting();
        Ok(session)
    }

    /// Waits until the realm can take another message.
    pub async fn ready(&self) {
        self.realm.ready().await;
    }

    /// Routes one encoded message. One that is malformed, or nested deeper than `max_nesting`, is
    /// refused here, and the session goes on.
    pub fn send(&self, message: &[u8], max_nesting: u8) -> Result<(), crosstie_wamp::DecodeError> {
        let scratch = Scratch::new();
        let decoded = Message::decode(message, self.serializer, max_nesting, &scratch)?;
        let host = self.host.upgrade();
        let inbound = Inbound {
            message: &decoded,
            bytes: message,
            serializer: self.serializer,
            peer: self.peer,
        };
        let defer = |host| lock(&self.membership).defer(inbound, host, &scratch);
        if !host.as_ref().is_some_and(defer) {
            let tracer = host.as_ref().and_then(|host| host.tracer.as_ref());
            self.realm.with(|realm| {
                match tracer.and_then(|tracer| {
                    tracer.begin(&decoded, &realm.config().name, Hop::Direct, &scratch)
                }) {
                    Some(span) => realm.receive_watched(span, self.key, &decoded, &scratch),
                    None => realm.receive(self.key, &decoded, &scratch),
                }
            });
        }
        Ok(())
    }

    /// The next encoded message from the router, or nothing once the session has ended and its
    /// GOODBYE or ABORT has been returned. Cancelling the future loses no message.
    pub async fn receive(&self) -> Option<Bytes> {
        loop {
            if let Some(next) = self.next_waiting() {
                return next;
            }
            self.woken.notified().await;
        }
    }

    fn next_waiting(&self) -> Option<Option<Bytes>> {
        let Inbox { output, ended } = &mut *lock(&self.inbox);
        if output.is_empty() && !*ended {
            *ended = self.realm.peek(|realm| realm.take_output(self.key, output)).is_some();
        }
        let own_bytes = output.own_bytes();
        let next = take_message(output);
        // The task may stop reading at any time, so its queue is always held to the bound, and the
        // message in hand counts until the next is asked for.
        let in_hand = next.as_ref().map_or(0, Bytes::len);
        self.realm
            .peek(|realm| realm.report_buffered(self.key, Some(output.len()), own_bytes + in_hand));
        if next.is_none() {
            *output = Output::default();
        }
        (next.is_some() || *ended).then_some(next)
    }
}

fn take_message(output: &mut Output) -> Option<Bytes> {
    let prefix = take_bytes(output, PREFIX_BYTES);
    let length = u32::from_be_bytes(prefix.try_into().ok()?);
    Some(take_bytes(output, length as usize).into())
}

fn take_bytes(output: &mut Output, count: usize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(count.min(output.len()));
    output.move_to(&mut bytes, count);
    bytes
}

impl Drop for LocalSession {
    fn drop(&mut self) {
        self.realm.enter(clock::now(), None, |state| state.locals.remove(&self.id));
    }
}

fn hello_details() -> Vec<u8> {
    let mut details = Vec::new();
    Writer::new(Serializer::Cbor, &mut details).dict(|details| {
        details.key("roles").dict(|roles| {
            for role in ["caller", "callee", "publisher", "subscriber"] {
                roles.key(role).dict(|role| {
                    role.key("features")
                        .dict(|on| FEATURES.iter().for_each(|name| on.key(name).bool(true).done()));
                });
            }
        });
    });
    details
}
