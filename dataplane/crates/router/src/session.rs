//! A session: who it is, and what it holds in the broker and the dealer.

use alloc::boxed::Box;
use alloc::vec::Vec;

use crosstie_wamp::{Id, Scratch, Writer};

use crate::Rule;
use crate::broker::Kept;
use crate::delivery::Mailbox;
use crate::features::{Feature, Features, MESH};
use crate::memory::ByteCount;
use crate::region::{Hasher, Key, Map};

/// A host's handle to a session. It finds nothing once the session is released.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SessionKey(pub(crate) Key);

/// How a session ended, and so what its transport does once the last bytes are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The client said GOODBYE, and may open another session on the same transport.
    Left,
    /// The router said GOODBYE. The transport closes after the client's answer.
    Dismissed,
    /// Either side said ABORT. The transport closes.
    Aborted,
}

/// What stands behind a session.
#[derive(Debug)]
pub(crate) enum Place {
    /// A client of this worker.
    Client,
    /// A client of another worker. Its mailbox stays empty.
    Shadow { peer: Key, authrole: Box<str> },
    /// The link to another worker.
    Link(Key),
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) place: Place,
    pub(crate) mailbox: Mailbox,
    pub(crate) id: Id,
    /// An index into the realm's roles, until the session ends.
    pub(crate) role: usize,
    pub(crate) authid: Box<str>,
    pub(crate) authmethod: Box<str>,
    pub(crate) features: Features,
    /// The most that it may do, whatever its role allows.
    pub(crate) scope: Rule,
    /// Whether it is being wound down for a shutdown.
    pub(crate) retiring: bool,
    pub(crate) last_request: Id,
    pub(crate) last_invocation: Id,
    /// Each subscription, with this session's position among its subscribers.
    pub(crate) subscriptions: Map<Key, usize>,
    pub(crate) registrations: Map<Key, ()>,
    /// Pending operations by the request ID of their CALL.
    pub(crate) calls: Map<Id, Key>,
    /// Pending operations by the request ID of their INVOCATION.
    pub(crate) invocations: Map<Id, Key>,
    /// Progressive calls that are over, but whose last piece the caller has yet to send.
    pub(crate) abandoned_calls: Vec<Id>,
    pub(crate) testaments: Vec<Testament>,
    /// What it has been charged for itself, its subscriptions, registrations and testaments.
    pub(crate) table_bytes: ByteCount,
}

impl Session {
    pub(crate) fn new(id: Id, role: usize, mailbox: Mailbox, hasher: &Hasher) -> Self {
        Self {
            place: Place::Client,
            mailbox,
            id,
            role,
            authid: Box::default(),
            authmethod: Box::default(),
            features: Features::default(),
            scope: Rule::ALL,
            retiring: false,
            last_request: Id::ZERO,
            last_invocation: Id::ZERO,
            subscriptions: Map::with_hasher(hasher.clone()),
            registrations: Map::with_hasher(hasher.clone()),
            calls: Map::with_hasher(hasher.clone()),
            invocations: Map::with_hasher(hasher.clone()),
            abandoned_calls: Vec::new(),
            testaments: Vec::new(),
            table_bytes: ByteCount::default(),
        }
    }

    #[inline]
    pub(crate) fn is_client(&self) -> bool {
        !MESH || matches!(self.place, Place::Client)
    }

    pub(crate) fn provider(&self) -> &'static str {
        if self.features.has(Feature::DynamicProvider) { "dynamic" } else { "static" }
    }

    #[inline]
    pub(crate) fn is_link(&self) -> bool {
        MESH && matches!(self.place, Place::Link(_))
    }

    /// The worker that a shadow belongs to.
    #[inline]
    pub(crate) fn home(&self) -> Option<Key> {
        match self.place {
            Place::Shadow { peer, .. } if MESH => Some(peer),
            _ => None,
        }
    }

    pub(crate) fn is_shadow_of(&self, peer: Key) -> bool {
        self.home() == Some(peer)
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.mailbox.ending.is_none()
    }
}

/// An event that is published when its session ends.
#[derive(Debug)]
pub(crate) struct Testament {
    /// Those of the `detached` scope go first.
    pub(crate) detached: bool,
    pub(crate) event: Kept,
}

/// The identity of a caller or publisher, as shown to a receiver.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin<'a> {
    pub(crate) session: Id,
    pub(crate) authid: &'a str,
    pub(crate) authrole: &'a str,
}

impl Origin<'_> {
    /// A copy that does not borrow from the realm.
    pub(crate) fn in_scratch<'s>(&self, scratch: &'s Scratch) -> Option<Origin<'s>> {
        Some(Origin {
            session: self.session,
            authid: scratch.try_alloc_str(self.authid).ok()?,
            authrole: scratch.try_alloc_str(self.authrole).ok()?,
        })
    }

    pub(crate) fn write(&self, [session, authid, authrole]: [&str; 3], details: &mut Writer<'_>) {
        details.key(session).id(self.session);
        details.key(authid).text(self.authid).key(authrole).text(self.authrole);
    }
}
