//! The broker: who is subscribed to what.

mod fanout;
mod history;
mod publication;
mod retained;
mod sliced;

use alloc::vec::Vec;

use crosstie_wamp::options::SubscribeOptions;
use crosstie_wamp::{Dict, Id, Kind, Pattern, Scratch, reason as standard};

pub(crate) use fanout::SHARED_FROM_BYTES;
pub(crate) use history::History;
pub(crate) use publication::{Kept, Publication, read_options};

pub(crate) use sliced::SlicedFanOut;

use crate::directory::Directory;
use crate::features::{Feature, RETENTION};
use crate::matcher::check_depth;
use crate::memory::ByteCount;
use crate::mesh::News;
use crate::meta::Change;
use crate::region::{Exhausted, Hasher, Key};
use crate::{Action, Realm, Refusal};

/// Most subscriptions have one subscriber, which is then found with no further cache miss.
type Sessions = smallvec::SmallVec<[Key; 2]>;

#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    /// This worker's clients.
    pub(crate) sessions: Sessions,
    pub(crate) shadows: Sessions,
    /// The workers of the shadows, each with how many it has.
    pub(crate) peers: Vec<(Key, usize)>,
    /// A subscription with a history exists even while nobody is subscribed.
    pub(crate) history: Option<alloc::boxed::Box<History>>,
}

impl Subscribers {
    fn list(&mut self, home: Option<Key>) -> &mut Sessions {
        if home.is_some() { &mut self.shadows } else { &mut self.sessions }
    }

    fn is_deserted(&self) -> bool {
        self.sessions.is_empty() && self.shadows.is_empty() && self.history.is_none()
    }
}

#[derive(Debug)]
pub(crate) struct Broker {
    pub(crate) subscriptions: Directory<Subscribers>,
    /// This worker's subscribers, of all subscriptions.
    pub(crate) subscribers: usize,
    pub(crate) retained: retained::Retained,
    pub(crate) history_bytes: ByteCount,
    fanout: fanout::Fanout,
}

impl Broker {
    pub(crate) fn new(hasher: &Hasher) -> Self {
        Self {
            subscriptions: Directory::new(hasher),
            subscribers: 0,
            retained: retained::Retained::default(),
            history_bytes: ByteCount::default(),
            fanout: fanout::Fanout::default(),
        }
    }

    pub(crate) fn reserve(&mut self, message_bytes: usize) -> Result<(), Exhausted> {
        self.fanout.reserve(message_bytes)
    }

    pub(crate) fn trim(&mut self) {
        self.fanout.trim();
    }
}

impl Realm {
    pub(crate) fn subscribe(
        &mut self,
        session: Key,
        request: Id,
        options: &Dict<'_>,
        topic: &str,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let options = SubscribeOptions::read(options, scratch)?;
        let pattern = check_depth(Pattern::new(topic, options.policy.unwrap_or_default())?)?;
        self.authorize(session, Action::Subscribe, topic)?;
        if RETENTION && options.get_retained == Some(true) {
            self.check_effort()?;
        }
        let (key, change) = match self.held_subscription(session, pattern) {
            Some(key) => (key, None),
            None if self.broker.subscribers >= self.config.limits.subscriptions => {
                return Err(Refusal::limit(
                    "the realm or its tenant has its limit of subscriptions",
                ));
            }
            None => {
                self.broker.subscriptions.shapes.check(pattern)?;
                self.check_room_for_entry(session, pattern)?;
                self.add_subscriber(pattern, session).map(|(key, change)| (key, Some(change)))?
            }
        };
        self.acknowledge(session, Kind::Subscribed, &[request, self.broker.subscriptions[key].id]);
        if RETENTION && options.get_retained == Some(true) {
            self.send_retained(session, key, pattern);
        }
        if let Some(change) = change {
            self.broadcast(session, |realm, _| {
                realm.broker.subscriptions[key].pattern().map(News::Subscribed)
            });
            self.hold_until_known(session);
            self.announce_subscription(change, key, session);
        }
        Ok(())
    }

    pub(crate) fn unsubscribe(&mut self, session: Key, request: Id, id: Id) -> Result<(), Refusal> {
        let held = |key: &Key| self.sessions[session].subscriptions.contains_key(key);
        let key = self.broker.subscriptions.by_id(id).filter(held).ok_or_else(|| {
            Refusal::new(standard::NO_SUCH_SUBSCRIPTION, "the session has no such subscription")
        })?;
        self.acknowledge(session, Kind::Unsubscribed, &[request]);
        self.remove_subscriber(key, session);
        Ok(())
    }

    pub(crate) fn held_subscription(&self, session: Key, pattern: Pattern<'_>) -> Option<Key> {
        let held = |key: &Key| self.sessions[session].subscriptions.contains_key(key);
        self.broker.subscriptions.find(pattern).filter(held)
    }

    /// Adds a session that is not yet subscribed. The caller announces the change.
    pub(crate) fn add_subscriber(
        &mut self,
        pattern: Pattern<'_>,
        session: Key,
    ) -> Result<(Key, Change), Exhausted> {
        self.sessions[session].subscriptions.try_reserve(1)?;
        let home = self.sessions[session].home();
        let subscriptions = &mut self.broker.subscriptions;
        let (key, change) = match subscriptions.find(pattern) {
            Some(key) => (key, Change::Joined),
            None => {
                let mut members = Subscribers::default();
                members.list(home).try_reserve_exact(1)?;
                members.peers.try_reserve_exact(home.iter().len())?;
                (subscriptions.create(pattern, self.now.unix_ms, members)?, Change::Created)
            }
        };
        let members = &mut subscriptions[key].members;
        members.list(home).try_reserve(1)?;
        match home {
            None => self.broker.subscribers += 1,
            Some(peer) => match members.peers.iter_mut().find(|(each, _)| *each == peer) {
                Some((_, count)) => *count += 1,
                None => {
                    members.peers.try_reserve(1)?;
                    members.peers.push((peer, 1));
                }
            },
        }
        self.sessions[session].subscriptions.insert(key, members.list(home).len());
        members.list(home).push(session);
        self.charge(session, self.broker.subscriptions[key].member_bytes());
        Ok((key, change))
    }

    pub(crate) fn remove_subscriber(&mut self, key: Key, session: Key) {
        let Some(position) = self.sessions[session].subscriptions.remove(&key) else { return };
        let home = self.sessions[session].home();
        let members = &mut self.broker.subscriptions[key].members;
        members.list(home).swap_remove(position);
        if let Some(moved) = members.list(home).get(position) {
            self.sessions[*moved].subscriptions.entry(key).and_modify(|old| *old = position);
        }
        members.peers.retain_mut(|(peer, count)| {
            *count -= usize::from(Some(*peer) == home);
            *count > 0
        });
        self.broker.subscribers -= usize::from(home.is_none());
        let deleted = members.is_deserted();
        self.refund(session, self.broker.subscriptions[key].member_bytes());
        self.broadcast(session, |realm, _| {
            realm.broker.subscriptions[key].pattern().map(News::Unsubscribed)
        });
        self.announce_subscription(
            if deleted { Change::Deleted } else { Change::Left },
            key,
            session,
        );
        if deleted {
            self.broker.subscriptions.delete(key);
        }
    }

    pub(crate) fn revoke_subscription(&mut self, key: Key, session: Key, reason: &str) {
        let is_remote = self.command(session, |realm, scratch| {
            Some(News::RevokeSubscription(
                realm.broker.subscriptions[key].pattern()?,
                scratch.try_alloc_str(reason).ok()?,
            ))
        });
        if !is_remote && self.sessions[session].features.has(Feature::SubscriberRevocation) {
            let id = self.broker.subscriptions[key].id;
            self.send_revocation(session, Kind::Unsubscribed, id, reason);
        }
        self.remove_subscriber(key, session);
    }

    pub(crate) fn revoke_forbidden_subscriptions(&mut self, session: Key) {
        let role = self.config.role(self.sessions[session].role);
        let forbidden =
            |key: &Key| !role.allows(Action::Subscribe, &self.broker.subscriptions[*key].uri);
        let keys: Vec<Key> =
            self.sessions[session].subscriptions.keys().copied().filter(forbidden).collect();
        for key in keys {
            self.revoke_subscription(key, session, standard::NOT_AUTHORIZED);
        }
    }
}
