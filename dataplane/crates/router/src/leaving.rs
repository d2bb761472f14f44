//! Ending a session, by whatever path, and giving back all that it held.

use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::Kind;

use crate::delivery::{Letter, Priority};
use crate::mesh::News;
use crate::region::Key;
use crate::session::Place;
use crate::{Ending, Realm, Refusal, SessionKey, Usage, reason};

impl Realm {
    /// Ends a session with ABORT, as after a message that cannot be decoded.
    pub fn abort(&mut self, session: SessionKey, refusal: Refusal) {
        self.end(session.0, Ending::Aborted, Some(refusal));
        self.settle();
    }

    /// Ends a session with GOODBYE.
    pub fn dismiss(&mut self, session: SessionKey, refusal: Refusal) {
        self.end(session.0, Ending::Dismissed, Some(refusal));
        self.settle();
    }

    /// Ends a session without a word, because its transport is closing.
    pub fn disconnect(&mut self, session: SessionKey) {
        self.end(session.0, Ending::Aborted, None);
        self.settle();
    }

    /// Winds a session down: it gets no new invocations and may start no new calls, while those in
    /// hand finish. Returns whether there are none left, so that it can be dismissed unharmed.
    pub fn retire(&mut self, session: SessionKey) -> bool {
        let Some(retiring) = self.sessions.get_mut(session.0) else { return true };
        retiring.retiring = true;
        let idle = retiring.calls.is_empty()
            && retiring.invocations.is_empty()
            && !self.backlog.has_fan_outs();
        self.withdraw_registrations(session.0);
        self.settle();
        idle
    }

    /// How a session ended, if it has.
    pub fn ending(&self, session: SessionKey) -> Option<Ending> {
        self.sessions.get(session.0).map_or(Some(Ending::Aborted), |session| session.mailbox.ending)
    }

    /// This worker's sessions that have not ended.
    pub fn sessions(&self) -> impl Iterator<Item = SessionKey> {
        self.open_sessions()
            .filter(|(_, session)| session.is_client())
            .map(|(key, _)| SessionKey(key))
    }

    /// Frees a session's slot, ending it first if its transport vanished. The host calls this once
    /// for each session, after it has written or dropped the session's [`Output`](crate::Output).
    pub fn release(&mut self, session: SessionKey) {
        self.disconnect(session);
        if !self.defer_release(session.0) {
            self.remove_session(session.0);
        }
        if cfg!(debug_assertions)
            && self.sessions.len() == 0
            && !self.mesh.has_peers()
            && !self.has_backlog()
        {
            let usage = self.usage();
            let empty = Usage { retained_bytes: usage.retained_bytes, ..Usage::default() };
            assert_eq!(usage, empty, "the last session left, but not every region came back");
            assert_eq!(
                self.table_bytes.get() + self.post.queued_bytes.get(),
                0,
                "bytes are still counted"
            );
        }
    }

    /// Stops delivery to a session at once. The rest waits for [`settle`](Self::settle), because
    /// this may be called in the middle of routing.
    #[cold]
    pub(crate) fn end(&mut self, key: Key, ending: Ending, refusal: Option<Refusal>) {
        if let Some(session) = self.sessions.get_mut(key).filter(|session| session.is_open()) {
            session.mailbox.ending = Some(ending);
            self.post.doomed.push((key, ending, refusal));
        }
    }

    /// Finishes ending the doomed sessions, and any that their leaving dooms in turn.
    #[inline]
    pub(crate) fn settle(&mut self) {
        while !self.post.doomed.is_empty() {
            for (key, ending, refusal) in mem::take(&mut self.post.doomed) {
                if self.sessions[key].home().is_some() {
                    self.dissolve(key);
                    self.remove_session(key);
                } else {
                    self.say_farewell(key, ending, refusal);
                    if !self.defer_dissolving(key) {
                        self.dissolve(key);
                    }
                }
            }
        }
    }

    fn say_farewell(&mut self, key: Key, ending: Ending, refusal: Option<Refusal>) {
        if let Place::Link(peer) = self.sessions[key].place {
            self.note_lost_link(peer, refusal.as_ref());
        }
        let mailbox = &mut self.sessions[key].mailbox;
        // A host that is waiting for a blocked peer must hear of this too.
        mailbox.announced = false;
        self.post.announce(mailbox);
        let Some(refusal) = refusal else { return };
        if refusal.reason == reason::SLOW_CONSUMER {
            self.counters.slow_consumers += u64::from(!mailbox.is_link);
            self.post.drop_queue(mailbox);
        }
        self.counters.protocol_violations += u64::from(refusal.is_violation());
        let kind = if ending == Ending::Aborted { Kind::Abort } else { Kind::Goodbye };
        let letter = Letter { priority: Priority::Final, ..Letter::reply(kind, 2) };
        for with_message in [true, false] {
            let write = |writer: &mut crosstie_wamp::Writer<'_>| {
                refusal.write_closing(writer, with_message)
            };
            if self.post.send(mailbox, &self.config.limits, letter, write).is_ok() {
                break;
            }
        }
    }

    pub(crate) fn withdraw_registrations(&mut self, key: Key) {
        let registrations: Vec<Key> = self.sessions[key].registrations.keys().copied().collect();
        for registration in registrations {
            self.remove_callee(registration, key);
        }
    }

    pub(crate) fn dissolve(&mut self, key: Key) {
        if let Place::Link(peer) = self.sessions[key].place {
            self.lose_link(peer);
            return self.abandon_operations(key);
        }
        self.by_id.remove(&self.sessions[key].id);
        self.withdraw_registrations(key);
        self.abandon_operations(key);
        let subscriptions: Vec<Key> = self.sessions[key].subscriptions.keys().copied().collect();
        for subscription in subscriptions {
            self.remove_subscriber(subscription, key);
        }
        let stamp = self.stamp();
        self.broadcast(key, |_, _| Some(News::Left { stamp }));
        self.execute_testaments(key, stamp);
        self.announce_leave(key);
    }
}
