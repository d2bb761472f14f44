//! One realm across several workers.
//!
//! Each pair of workers has one link for the realm. Over it, each tells the other of its own
//! sessions, subscriptions, registrations and testaments, and of nobody else's. A remote session is
//! a *shadow* here: it stands in the same tables as a local one, so that matching, invocation
//! policies and the meta API need not know where it is. A link is a session too, and stands in for
//! the far end of each call that crosses it.

mod barrier;
mod events;
mod outgoing;
mod record;
mod replay;
mod shadows;

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Id, Kind, Message, Scratch, Serializer};

use record::Body;
pub use record::Record;
pub(crate) use record::{News, write_envelope};

use crate::delivery::{Mailbox, Priority};
use crate::features::{Features, MESH, SHARED_HOST};
use crate::region::{Exhausted, Key, LARGE_BUFFER, Slab, keep};
use crate::session::{Place, Session};
use crate::{Ending, Port, Realm, Refusal, SessionKey};

/// Each side of a quiet link says something this often.
const HEARTBEAT_MS: u64 = 2000;
/// A link that has been silent for this long is given up.
const SILENCE_MS: u64 = 5000;
/// For this long after its link is lost, a peer's subscribers count, and their events are kept.
const GRACE_MS: u64 = 30_000;

/// How far the link to another worker is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkState {
    /// There is none; the host should make one.
    Down,
    /// The other worker's state is still arriving.
    Starting,
    /// Calls and events cross it.
    Up,
}

/// Another worker of the realm.
#[derive(Debug)]
pub(crate) struct Peer {
    name: Box<str>,
    link: Option<Key>,
    stage: Stage,
    /// Names the count of events sent to it, which starts again if the peer is ever added again.
    own_incarnation: u64,
    /// Which run of the peer the sequence numbers and shadows belong to.
    incarnation: Option<u64>,
    /// When it last spoke, or when its link was lost.
    last_heard: u64,
    /// Whether it may have shadows here.
    remembered: bool,
    replay: replay::Replay,
    inbound: events::Inbound,
    /// The last barrier that it has passed.
    passed: u64,
    /// While it tells its state again: the shadows, and their subscriptions, not yet mentioned.
    unmentioned: alloc::collections::BTreeSet<(Key, Option<Key>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// No link, or one on which the peer has not yet said who it is.
    Down,
    /// It has been sent this worker's state, and is sent each change.
    Open,
    /// Its own state has arrived too.
    Synced,
}

#[derive(Debug, Default)]
pub(crate) struct Mesh {
    peers: Slab<Peer>,
    next_heartbeat: u64,
    barriers: barrier::Barriers,
    /// The peers that want the publication in hand.
    pub(crate) audience: Vec<Key>,
    record: Vec<u8>,
    losses: Vec<(Box<str>, Option<Refusal>)>,
}

impl Mesh {
    #[inline]
    pub(crate) fn has_peers(&self) -> bool {
        MESH && self.peers.len() > 0
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<u64> {
        let heartbeat = self.has_peers().then_some(self.next_heartbeat)?;
        Some(self.barriers.next_deadline().map_or(heartbeat, |barrier| barrier.min(heartbeat)))
    }

    #[inline]
    pub(crate) fn replay_bytes(&self) -> usize {
        self.peers.iter().map(|(_, peer)| peer.replay.bytes()).sum()
    }

    pub(crate) fn trim(&mut self) {
        if self.record.capacity() > LARGE_BUFFER {
            self.record = Vec::new();
        }
    }

    /// The link to a peer, if calls can cross it.
    pub(crate) fn link_to(&self, peer: Key) -> Option<Key> {
        let peer = &self.peers[peer];
        peer.link.filter(|_| peer.stage >= Stage::Open)
    }

    fn named(&self, name: &str) -> Option<Key> {
        self.peers.iter().find(|(_, peer)| &*peer.name == name).map(|(key, _)| key)
    }

    fn keys(&self) -> Vec<Key> {
        self.peers.iter().map(|(key, _)| key).collect()
    }
}

impl Realm {
    /// Names the realm's other workers. The sessions of one that is no longer named are gone.
    pub fn set_peers(&mut self, names: &[&str]) -> Result<(), Exhausted> {
        for key in self.mesh.keys() {
            if !names.contains(&&*self.mesh.peers[key].name) {
                self.cut(key, "the worker has left the cluster");
                self.forget(key);
                self.mesh.peers.remove(key);
            }
        }
        for name in names.iter().filter(|_| MESH) {
            if self.mesh.named(name).is_none() {
                self.mesh.peers.insert(Peer {
                    name: keep(name)?,
                    link: None,
                    stage: Stage::Down,
                    own_incarnation: self.random.u64(..),
                    incarnation: None,
                    last_heard: self.now.monotonic_ms,
                    remembered: false,
                    replay: replay::Replay::default(),
                    inbound: events::Inbound::default(),
                    passed: 0,
                    unmentioned: Default::default(),
                })?;
            }
        }
        Ok(())
    }

    /// Each peer's name, and how far its link is.
    pub fn peers(&self) -> impl Iterator<Item = (&str, LinkState)> {
        self.mesh.peers.iter().map(|(_, peer)| match (peer.link, peer.stage) {
            (None, _) => (&*peer.name, LinkState::Down),
            (_, Stage::Synced) => (&*peer.name, LinkState::Up),
            _ => (&*peer.name, LinkState::Starting),
        })
    }

    /// Starts a link to a peer that the host has authenticated, in place of any earlier one. The
    /// host treats it as a session whose framing is [`Framing::Prefixed`], except that what arrives
    /// on it goes to [`receive_record`](Self::receive_record).
    pub fn attach_link(&mut self, name: &str, token: u64) -> Result<SessionKey, Refusal> {
        let unknown =
            || Refusal::new(crosstie_wamp::reason::NOT_AUTHORIZED, "not a worker of this realm");
        let peer = self.mesh.named(name).ok_or_else(unknown)?;
        self.cut(peer, "a newer link replaces this one");
        let mut mailbox = Mailbox::new(Port::new(token, Serializer::Cbor, Framing::Prefixed));
        mailbox.is_link = true;
        let mut link = Session::new(Id::ZERO, usize::MAX, mailbox, &self.hasher);
        (link.place, link.features) = (Place::Link(peer), Features::ALL);
        let link = self.sessions.insert(link)?;
        (self.mesh.peers[peer].link, self.mesh.peers[peer].last_heard) =
            (Some(link), self.now.monotonic_ms);
        self.tell(
            link,
            &Body::Open { incarnation: self.mesh.peers[peer].own_incarnation },
            Priority::Final,
        );
        Ok(SessionKey(link))
    }

    /// Notes that a link's peer is alive: bytes have come that do not yet make a record, or the host
    /// has chosen not to read. Without this, one large record on a slow line looks like silence.
    pub fn note_link_activity(&mut self, link: SessionKey) {
        let open = self.sessions.get(link.0).filter(|link| MESH && link.is_open());
        if let Some(&Place::Link(peer)) = open.map(|link| &link.place) {
            self.mesh.peers[peer].last_heard = self.now.monotonic_ms;
        }
    }

    /// The worker at the other end of a link that has been lost, and why it was, if the realm knows.
    /// Each loss is given once.
    #[inline]
    pub fn next_lost_link(&mut self) -> Option<(Box<str>, Option<Refusal>)> {
        self.mesh.losses.pop().filter(|_| MESH)
    }

    pub(crate) fn note_lost_link(&mut self, peer: Key, why: Option<&Refusal>) {
        let peer = &self.mesh.peers[peer];
        // A host that never asks must not make this grow.
        if SHARED_HOST && peer.stage > Stage::Down && self.mesh.losses.len() < self.mesh.peers.len()
        {
            self.mesh.losses.push((peer.name.clone(), why.cloned()));
        }
    }

    /// Acts on one record from a link.
    pub fn receive_record(&mut self, link: SessionKey, record: &Record<'_>, scratch: &Scratch) {
        let open = self.sessions.get(link.0).filter(|link| MESH && link.is_open());
        let Some(&Place::Link(peer)) = open.map(|link| &link.place) else { return };
        self.mesh.peers[peer].last_heard = self.now.monotonic_ms;
        if let Err(refusal) = self.apply(peer, link.0, record, scratch) {
            self.end(link.0, Ending::Aborted, Some(refusal));
        }
        self.bound_backlog();
        self.settle();
    }

    fn apply(
        &mut self,
        peer: Key,
        link: Key,
        record: &Record<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let is_opening = matches!(record.body, Body::Open { .. });
        if is_opening != (self.mesh.peers[peer].stage == Stage::Down) {
            return Err(Refusal::violation("a link must be opened once, before anything else"));
        }
        match &record.body {
            Body::Open { incarnation } => self.open(peer, link, *incarnation, scratch),
            Body::Synced => self.finish_sync(peer),
            Body::Resume { sequence } => self.resume(peer, *sequence),
            Body::Confirm { sequence } => self.mesh.peers[peer].replay.confirm(*sequence),
            Body::Barrier { number } => {
                self.tell(link, &Body::Passed { number: *number }, Priority::Reply)
            }
            Body::Passed { number } => {
                self.mesh.peers[peer].passed = *number;
                self.lift_barriers();
            }
            Body::Publication { purpose, event } => {
                return self.receive_publication(peer, *purpose, event, record.length, scratch);
            }
            Body::Message { addressee, message } => {
                return self.relay(peer, link, *addressee, message, scratch);
            }
            Body::Session { id, news } => return self.receive_news(peer, *id, news, scratch),
        }
        Ok(())
    }

    fn relay(
        &mut self,
        peer: Key,
        link: Key,
        addressee: Id,
        message: &Message<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        match message {
            Message::Invocation { request, registration, details, payload } => {
                let caller = details.get("caller", scratch).and_then(crosstie_wamp::View::as_id);
                caller.map_or(Ok(()), |caller| self.check_ownership(peer, caller))?;
                let relayed = crate::dealer::Relayed { link, request: *request, details, payload };
                self.accept_invocation(addressee, *registration, relayed, scratch)
            }
            Message::Interrupt { request, options } => {
                self.cancel(link, *request, options, scratch)
            }
            Message::Result { request, details, payload } => {
                self.answer(link, *request, details, None, payload, scratch)
            }
            Message::Error { kind, request, details, error, payload } => {
                if *kind == Kind::Invocation && self.reroute_declined(link, *request, scratch) {
                    return Ok(());
                }
                self.answer(link, *request, details, Some(error), payload, scratch)
            }
            Message::Abort { .. } | Message::Goodbye { .. } => {
                self.end(link, Ending::Aborted, None);
                Ok(())
            }
            _ => Err(Refusal::violation("this message does not cross links")),
        }
    }

    /// The peer has said who it is. It gets the events that it may have missed, then all this
    /// worker's state.
    fn open(&mut self, peer: Key, link: Key, incarnation: u64, scratch: &Scratch) {
        if self.mesh.peers[peer].incarnation.replace(incarnation) != Some(incarnation) {
            self.forget(peer);
            self.mesh.peers[peer].inbound = events::Inbound::default();
        }
        self.begin_sync(peer);
        let state = &mut self.mesh.peers[peer];
        (state.stage, state.remembered, state.passed) =
            (Stage::Open, true, self.mesh.barriers.last());
        self.replay(peer, link);
        self.tell_everything(link, scratch);
        let mailbox = &mut self.sessions[link].mailbox;
        mailbox.opening_bytes = mailbox.queue.len();
    }

    fn cut(&mut self, peer: Key, why: &'static str) {
        if let Some(link) = self.mesh.peers[peer].link {
            self.end(link, Ending::Aborted, Some(Refusal::new(crosstie_wamp::reason::KILLED, why)));
            self.settle();
        }
    }

    /// A link has ended. Calls cannot wait for it to return, so the peer's registrations go now,
    /// which also frees their names for callees that move to another worker.
    pub(crate) fn lose_link(&mut self, peer: Key) {
        let state = &mut self.mesh.peers[peer];
        self.counters.links_lost +=
            u64::from(mem::replace(&mut state.stage, Stage::Down) > Stage::Down);
        (state.link, state.last_heard) = (None, self.now.monotonic_ms);
        state.unmentioned.clear();
        for shadow in self.shadows_of(peer) {
            self.withdraw_registrations(shadow);
        }
        self.lift_barriers();
    }

    /// Drops a peer's shadows, and the events that were waiting for them.
    fn forget(&mut self, peer: Key) {
        for shadow in self.shadows_of(peer) {
            self.end(shadow, Ending::Aborted, None);
        }
        self.settle();
        let state = &mut self.mesh.peers[peer];
        state.remembered = false;
        self.counters.link_events_lost += state.replay.abandon();
    }

    pub(crate) fn keep_mesh_time(&mut self) {
        self.lift_barriers();
        let now = self.now.monotonic_ms;
        if now < self.mesh.next_heartbeat {
            return;
        }
        self.mesh.next_heartbeat = now + HEARTBEAT_MS;
        for key in self.mesh.keys() {
            let peer = &self.mesh.peers[key];
            match (peer.link, now - peer.last_heard) {
                (Some(_), SILENCE_MS..) => self.cut(key, "the link has gone silent"),
                (Some(_), _) => self.confirm(key),
                (None, GRACE_MS..) if peer.remembered => self.forget(key),
                (None, _) => {}
            }
        }
    }
}
