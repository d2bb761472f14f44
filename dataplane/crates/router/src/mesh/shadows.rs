//! Keeping the shadows of a peer's sessions in step with what it tells.

use alloc::string::String;
use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::{Id, Scratch};

use super::Stage;
use super::record::{Identity, News};
use crate::delivery::Mailbox;
use crate::region::{Exhausted, Key, keep};
use crate::session::{Place, Session, Testament};
use crate::{Ending, Port, Realm, Refusal};

impl Realm {
    pub(super) fn shadows_of(&self, peer: Key) -> Vec<Key> {
        let owned = self.open_sessions().filter(|(_, session)| session.is_shadow_of(peer));
        owned.map(|(key, _)| key).collect()
    }

    /// A peer speaks for its own sessions only.
    pub(super) fn check_ownership(&self, peer: Key, id: Id) -> Result<(), Refusal> {
        match self.by_id.get(&id) {
            Some(key) if !self.sessions[*key].is_shadow_of(peer) => {
                Err(Refusal::violation("a link spoke for a session that is not its own"))
            }
            _ => Ok(()),
        }
    }

    /// The peer is about to tell all its state. What it leaves out ended while the link was down.
    pub(super) fn begin_sync(&mut self, peer: Key) {
        for shadow in self.shadows_of(peer) {
            let subscriptions = self.sessions[shadow].subscriptions.keys().copied().map(Some);
            self.mesh.peers[peer]
                .unmentioned
                .extend(subscriptions.chain([None]).map(|each| (shadow, each)));
        }
    }

    pub(super) fn finish_sync(&mut self, peer: Key) {
        self.mesh.peers[peer].stage = Stage::Synced;
        for (shadow, subscription) in mem::take(&mut self.mesh.peers[peer].unmentioned) {
            match subscription {
                None => self.end(shadow, Ending::Aborted, None),
                Some(key) if self.sessions.get(shadow).is_some() => {
                    self.remove_subscriber(key, shadow)
                }
                Some(_) => {}
            }
        }
    }

    pub(super) fn receive_news(
        &mut self,
        peer: Key,
        id: Id,
        news: &News<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let known = self.by_id.get(&id).copied();
        if let News::Kill { .. } | News::RevokeSubscription(..) | News::RevokeRegistration(..) =
            news
        {
            // The session may have left while the command was on its way.
            known
                .filter(|key| self.sessions[*key].is_client())
                .into_iter()
                .for_each(|key| self.obey(key, news));
            return Ok(());
        }
        self.check_ownership(peer, id)?;
        if matches!(
            news,
            News::Joined(_) | News::Subscribed(_) | News::Registered(..) | News::Bequeathed { .. }
        ) {
            self.check_room_for_shadows()?;
        }
        match (known, news) {
            (None, News::Joined(identity)) => Ok(self.add_shadow(peer, id, identity)?),
            (Some(shadow), _) => self.update_shadow(peer, shadow, news, scratch),
            // It began to leave just before the peer told its state.
            (None, _) => Ok(()),
        }
    }

    /// A shadow cannot be refused by itself, since the two workers would then disagree. Its own worker
    /// counts the shadows of this one against the same share, and so refuses first. The quarter on
    /// top is for what both accept at one moment. A peer with far more memory loses the link.
    fn check_room_for_shadows(&self) -> Result<(), Refusal> {
        let limit = self.config.limits.held_bytes;
        if self.memory().held > limit.saturating_add(limit / 4).saturating_add(1 << 20) {
            return Err(Refusal::limit("this worker has no memory left for the other's sessions"));
        }
        Ok(())
    }

    fn add_shadow(&mut self, peer: Key, id: Id, identity: &Identity<'_>) -> Result<(), Exhausted> {
        let mut port = Port::new(0, identity.serializer, identity.framing);
        port.peer = identity.address;
        let role = self.config.role_named(identity.authrole).unwrap_or(usize::MAX);
        let mut shadow = Session::new(id, role, Mailbox::new(port), &self.hasher);
        shadow.place = Place::Shadow { peer, authrole: keep(identity.authrole)? };
        (shadow.authid, shadow.authmethod) = (keep(identity.authid)?, keep(identity.authmethod)?);
        shadow.features = identity.features;
        self.admit(shadow).map(drop)
    }

    fn update_shadow(
        &mut self,
        peer: Key,
        shadow: Key,
        news: &News<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        match news {
            News::Joined(_) => {
                self.mesh.peers[peer].unmentioned.remove(&(shadow, None));
                self.retain_testaments(shadow, |_| false);
            }
            News::Left { stamp } => {
                self.end(shadow, Ending::Aborted, None);
                self.execute_testaments(shadow, *stamp);
            }
            News::Subscribed(pattern) => match self.held_subscription(shadow, *pattern) {
                Some(key) => drop(self.mesh.peers[peer].unmentioned.remove(&(shadow, Some(key)))),
                None => {
                    let (key, change) = self.add_subscriber(*pattern, shadow)?;
                    self.announce_subscription(change, key, shadow);
                }
            },
            News::Unsubscribed(pattern) => {
                self.held_subscription(shadow, *pattern)
                    .into_iter()
                    .for_each(|key| self.remove_subscriber(key, shadow));
            }
            News::Registered(pattern, terms)
                if self.held_registration(shadow, *pattern).is_none() =>
            {
                self.witness(terms.stamp);
                let (key, change) = self.add_callee(*pattern, shadow, *terms)?;
                self.announce_registration(change, key, shadow);
                self.resolve_conflict(key);
            }
            News::Unregistered(pattern) => {
                self.held_registration(shadow, *pattern)
                    .into_iter()
                    .for_each(|key| self.remove_callee(key, shadow));
            }
            News::Bequeathed { detached, event } => {
                let event = self.publication_of(peer, event, scratch)?.keep(scratch)?;
                let footprint = event.footprint();
                let testaments = &mut self.sessions[shadow].testaments;
                testaments.try_reserve(1).map_err(Exhausted::from)?;
                testaments.push(Testament { detached: *detached, event });
                self.charge(shadow, footprint);
            }
            News::Flushed { detached } => {
                self.retain_testaments(shadow, |testament| testament.detached != *detached);
            }
            _ => {}
        }
        Ok(())
    }

    fn obey(&mut self, session: Key, command: &News<'_>) {
        match *command {
            News::Kill { reason, message } => {
                let refusal = Refusal::new(String::from(reason), String::from(message));
                self.end(session, Ending::Dismissed, Some(refusal));
            }
            News::RevokeSubscription(pattern, reason) => {
                let held = self.held_subscription(session, pattern);
                held.into_iter().for_each(|key| self.revoke_subscription(key, session, reason));
            }
            News::RevokeRegistration(pattern, reason) => {
                let held = self.held_registration(session, pattern);
                held.into_iter().for_each(|key| self.revoke_registration(key, session, reason));
            }
            _ => {}
        }
    }
}
