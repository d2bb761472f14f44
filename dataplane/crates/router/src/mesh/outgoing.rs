//! Telling peers of this worker's own sessions.

use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::{Scratch, Uri};

use super::record::{Body, Identity, News, Purpose};
use super::{Stage, events};

use crate::delivery::{Post, Priority};
use crate::directory::Entry;
use crate::region::Key;
use crate::session::{Place, Session, Testament};
use crate::{Ending, Realm, Refusal};

impl Realm {
    /// Queues a record on one link. A link that has no room for it would fall out of step, so it
    /// ends, and the next one starts afresh.
    pub(super) fn tell(&mut self, link: Key, body: &Body<'_>, priority: Priority) {
        let mut record = mem::take(&mut self.mesh.record);
        record.clear();
        let written = body.write(&mut record, &Scratch::new()).is_some();
        self.tell_bytes(link, written.then_some(&record), priority);
        self.mesh.record = record;
    }

    fn tell_bytes(&mut self, link: Key, record: Option<&Vec<u8>>, priority: Priority) {
        let Self { post, sessions, config, .. } = self;
        let session = &mut sessions[link];
        let is_open = session.is_open();
        let send = |record: &Vec<u8>| {
            Post::send_record(post, &mut session.mailbox, &config.limits, priority, record)
        };
        if is_open && !matches!(record.map(send), Some(Ok(()))) {
            self.end(link, Ending::Aborted, Some(Refusal::slow_consumer()));
        }
    }

    pub(super) fn open_links(&self) -> Vec<Key> {
        let open = self.mesh.peers.iter().filter(|(_, peer)| peer.stage >= Stage::Open);
        open.filter_map(|(_, peer)| peer.link).collect()
    }

    /// Tells every peer what has happened to a session, if it is this worker's own.
    pub(crate) fn broadcast(
        &mut self,
        session: Key,
        news: impl for<'r> FnOnce(&'r Self, &'r Scratch) -> Option<News<'r>>,
    ) {
        if !self.mesh.has_peers() || !self.sessions[session].is_client() {
            return;
        }
        let mut record = Vec::new();
        let written = self.write_news(session, news, &mut record);
        for link in self.open_links() {
            self.tell_bytes(link, written.and(Some(&record)), Priority::Reply);
        }
    }

    /// A command for a shadow is lost while the link to its worker is down.
    pub(crate) fn check_reachable(&self, session: Key) -> Result<(), Refusal> {
        match self.sessions[session].home().map(|peer| self.mesh.link_to(peer)) {
            Some(None) => Err(Refusal::new(
                "wamp.error.network_failure",
                "the link to a session's worker is down",
            )),
            _ => Ok(()),
        }
    }

    /// Asks a shadow's own worker to do something to it. Returns false for a local session.
    pub(crate) fn command(
        &mut self,
        session: Key,
        news: impl for<'r> FnOnce(&'r Self, &'r Scratch) -> Option<News<'r>>,
    ) -> bool {
        let Place::Shadow { peer, .. } = self.sessions[session].place else { return false };
        let mut record = Vec::new();
        let written = self.write_news(session, news, &mut record);
        if let Some(link) = self.mesh.link_to(peer) {
            self.tell_bytes(link, written.and(Some(&record)), Priority::Reply);
        }
        true
    }

    fn write_news(
        &self,
        session: Key,
        news: impl for<'r> FnOnce(&'r Self, &'r Scratch) -> Option<News<'r>>,
        record: &mut Vec<u8>,
    ) -> Option<()> {
        let scratch = Scratch::new();
        Body::Session { id: self.sessions[session].id, news: news(self, &scratch)? }
            .write(record, &scratch)
    }

    pub(crate) fn news_of_joining(&self, key: Key) -> News<'_> {
        let Session { mailbox, authid, authmethod, features, .. } = &self.sessions[key];
        News::Joined(Identity {
            authid,
            authrole: self.origin(key).authrole,
            authmethod,
            features: *features,
            serializer: mailbox.port.serializer,
            framing: mailbox.port.framing,
            address: mailbox.port.peer,
        })
    }

    pub(crate) fn news_of_registering(&self, registration: Key, session: Key) -> Option<News<'_>> {
        let entry = &self.dealer.registrations[registration];
        let callee = entry.members.list.iter().find(|callee| callee.session == session)?;
        Some(News::Registered(entry.pattern()?, callee.terms))
    }

    /// Queues all this worker's state. It is bounded by the realm's pools, not by the link's queue.
    pub(super) fn tell_everything(&mut self, link: Key, scratch: &Scratch) {
        let mut records = Vec::new();
        let mut ends = Vec::new();
        let mut add = |body: Option<Body<'_>>| {
            body?.write(&mut records, scratch)?;
            ends.push(records.len());
            Some(())
        };
        let complete = self.each_record(&mut add).is_some();
        let mut start = 0;
        for end in ends {
            let Self { post, sessions, config, .. } = self;
            let record = &records[mem::replace(&mut start, end)..end];
            if post
                .send_record(&mut sessions[link].mailbox, &config.limits, Priority::Final, record)
                .is_err()
            {
                return self.tell_bytes(link, None, Priority::Final);
            }
        }
        if !complete {
            self.tell_bytes(link, None, Priority::Final);
        }
    }

    fn each_record(&self, add: &mut impl FnMut(Option<Body<'_>>) -> Option<()>) -> Option<()> {
        let mut scratch = Scratch::new();
        for (key, session) in self.open_sessions().filter(|(_, session)| session.is_client()) {
            scratch.reset();
            let subscribed =
                |key: &Key| Entry::pattern(&self.broker.subscriptions[*key]).map(News::Subscribed);
            let all_news = [Some(self.news_of_joining(key))]
                .into_iter()
                .chain(session.subscriptions.keys().map(subscribed))
                .chain(
                    session.registrations.keys().map(|each| self.news_of_registering(*each, key)),
                )
                .chain(session.testaments.iter().map(|testament| testament.news(&scratch)));
            for news in all_news {
                add(news.map(|news| Body::Session { id: session.id, news }))?;
            }
        }
        let histories = self
            .broker
            .subscriptions
            .iter()
            .filter_map(|(_, entry)| entry.members.history.as_ref());
        let history =
            histories.flat_map(|history| &history.events).map(|kept| (Purpose::History, kept));
        for (purpose, kept) in
            self.broker.retained.events().map(|kept| (Purpose::Retained, kept)).chain(history)
        {
            scratch.reset();
            let publication = kept.publication(&scratch)?;
            // Each worker makes its own meta events.
            if !Uri::new(publication.topic).is_ok_and(Uri::is_reserved) {
                add(Some(Body::Publication { purpose, event: events::event_of(&publication) }))?;
            }
        }
        add(Some(Body::Synced))
    }
}

impl Testament {
    pub(crate) fn news<'a>(&'a self, scratch: &'a Scratch) -> Option<News<'a>> {
        Some(News::Bequeathed {
            detached: self.detached,
            event: events::event_of(&self.event.publication(scratch)?),
        })
    }
}
