//! The broker: who is subscribed to what.

mod fanout;
mod history;
mod publication;
mod retained;

use alloc::vec::Vec;

use crosstie_wamp::options::SubscribeOptions;
use crosstie_wamp::{Dict, Id, Kind, Pattern, Scratch, reason as standard};

pub(crate) use history::History;
pub(crate) use publication::{Kept, Publication};

use crate::directory::Directory;
use crate::features::{Feature, RETENTION};
use crate::meta::Change;
use crate::region::{Exhausted, Hasher, Key};
use crate::{Action, Realm, Refusal};

#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    pub(crate) sessions: Vec<Key>,
    /// A subscription with a history exists even while nobody is subscribed.
    pub(crate) history: Option<alloc::boxed::Box<History>>,
}

#[derive(Debug)]
pub(crate) struct Broker {
    pub(crate) subscriptions: Directory<Subscribers>,
    /// Subscribers of all subscriptions.
    pub(crate) subscribers: usize,
    pub(crate) retained: retained::Retained,
    fanout: fanout::Fanout,
}

impl Broker {
    pub(crate) fn new(hasher: &Hasher) -> Self {
        Self {
            subscriptions: Directory::new(hasher),
            subscribers: 0,
            retained: retained::Retained::default(),
            fanout: fanout::Fanout::default(),
        }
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
        let pattern = Pattern::new(topic, options.policy.unwrap_or_default())?;
        self.authorize(session, Action::Subscribe, topic)?;
        let held = |key: &Key| self.sessions[session].subscriptions.contains_key(key);
        let (key, change) = match self.broker.subscriptions.find(pattern).filter(held) {
            Some(key) => (key, None),
            None if self.broker.subscribers >= self.config.limits.subscriptions => {
                return Err(Refusal::limit("the realm has reached its limit of subscriptions"));
            }
            None => {
                self.add_subscriber(pattern, session).map(|(key, change)| (key, Some(change)))?
            }
        };
        self.acknowledge(session, Kind::Subscribed, &[request, self.broker.subscriptions[key].id]);
        if RETENTION && options.get_retained == Some(true) {
            self.send_retained(session, key, pattern);
        }
        if let Some(change) = change {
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

    /// Adds a session that is not yet subscribed. The caller announces the change.
    pub(crate) fn add_subscriber(
        &mut self,
        pattern: Pattern<'_>,
        session: Key,
    ) -> Result<(Key, Change), Exhausted> {
        self.sessions[session].subscriptions.try_reserve(1)?;
        let subscriptions = &mut self.broker.subscriptions;
        let (key, change) = match subscriptions.find(pattern) {
            Some(key) => (key, Change::Joined),
            None => {
                let mut members = Subscribers::default();
                members.sessions.try_reserve_exact(1)?;
                (subscriptions.create(pattern, self.now.unix_ms, members)?, Change::Created)
            }
        };
        let sessions = &mut subscriptions[key].members.sessions;
        sessions.try_reserve(1)?;
        self.sessions[session].subscriptions.insert(key, sessions.len());
        sessions.push(session);
        self.broker.subscribers += 1;
        Ok((key, change))
    }

    pub(crate) fn remove_subscriber(&mut self, key: Key, session: Key) {
        let Some(position) = self.sessions[session].subscriptions.remove(&key) else { return };
        let members = &mut self.broker.subscriptions[key].members;
        members.sessions.swap_remove(position);
        if let Some(moved) = members.sessions.get(position) {
            self.sessions[*moved].subscriptions.entry(key).and_modify(|old| *old = position);
        }
        self.broker.subscribers -= 1;
        let deleted = members.sessions.is_empty() && members.history.is_none();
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
        if self.sessions[session].features.has(Feature::SubscriberRevocation) {
            let id = self.broker.subscriptions[key].id;
            self.send_revocation(session, Kind::Unsubscribed, id, reason);
        }
        self.remove_subscriber(key, session);
    }

    pub(crate) fn revoke_forbidden_subscriptions(&mut self, session: Key) {
        let role = &self.config.roles[self.sessions[session].role];
        let forbidden =
            |key: &Key| !role.allows(Action::Subscribe, &self.broker.subscriptions[*key].uri);
        let keys: Vec<Key> =
            self.sessions[session].subscriptions.keys().copied().filter(forbidden).collect();
        for key in keys {
            self.revoke_subscription(key, session, standard::NOT_AUTHORIZED);
        }
    }
}
