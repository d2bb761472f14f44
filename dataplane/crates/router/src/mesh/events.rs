//! Publications across links: once to each worker that wants them, in order, and never twice.

use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::{Message, Scratch, Uri};

use super::Stage;
use super::record::{Body, Event, Purpose};
use crate::broker::{Publication, SHARED_FROM_BYTES, read_options};
use crate::delivery::Priority;
use crate::region::{Key, Observation};
use crate::{Ending, Realm, Refusal};

/// Events are confirmed after this many bytes, and otherwise with the heartbeat.
const CONFIRM_EVERY_BYTES: usize = 256 << 10;
const PREFIX_BYTES: usize = 4;

/// The count of a peer's live publications, which are numbered by their order.
#[derive(Debug, Default)]
pub(super) struct Inbound {
    /// The number of the next on the link.
    next: u64,
    /// All before this number have been delivered, or given up. Unknown for a new peer.
    delivered: Option<u64>,
    unconfirmed_bytes: usize,
}

pub(super) fn event_of<'a>(publication: &Publication<'a>) -> Event<'a> {
    Event {
        stamp: publication.stamp,
        origin: publication.origin,
        publish: publication.to_message(),
    }
}

impl Realm {
    /// Sends a local publication to the peers that the fan-out found, or with `everywhere` to all.
    pub(crate) fn forward(
        &mut self,
        publication: &Publication<'_>,
        everywhere: bool,
        scratch: &Scratch,
    ) {
        let mut audience = mem::take(&mut self.mesh.audience);
        if everywhere {
            audience.clear();
            audience.extend(
                self.mesh.peers.iter().filter(|(_, peer)| peer.remembered).map(|(key, _)| key),
            );
        }
        let mut framed = mem::take(&mut self.mesh.record);
        framed.clear();
        framed.extend_from_slice(&[0; PREFIX_BYTES]);
        let body = Body::Publication { purpose: Purpose::Live, event: event_of(publication) };
        if !audience.is_empty() && body.write(&mut framed, scratch).is_some() {
            let (prefix, record) = framed.split_at_mut(PREFIX_BYTES);
            prefix.copy_from_slice(&(record.len() as u32).to_be_bytes());
            let limit = self.config.limits.observations;
            let shared = (record.len() >= SHARED_FROM_BYTES)
                .then(|| self.post.observations.observe(record, limit));
            let shared = shared.flatten();
            let inline = if shared.is_some() { &framed[..PREFIX_BYTES] } else { &framed[..] };
            audience.iter().for_each(|peer| self.forward_to(*peer, inline, shared.as_ref()));
        }
        audience.clear();
        (self.mesh.audience, self.mesh.record) = (audience, framed);
    }

    fn forward_to(&mut self, peer: Key, inline: &[u8], shared: Option<&Observation>) {
        let limit = self.replay_limit(peer);
        let state = &mut self.mesh.peers[peer];
        state.replay.push(inline, shared, limit);
        self.counters.link_events += 1;
        let Some(link) = state.link.filter(|_| state.stage >= Stage::Open) else { return };
        let length = inline.len() + shared.map_or(0, |shared| shared.bytes().len());
        if self.sessions[link].mailbox.has_room(length, &self.config.limits) {
            self.queue_event(link, inline, shared);
        } else {
            self.end(link, Ending::Aborted, Some(Refusal::slow_consumer()));
        }
    }

    fn replay_limit(&self, peer: Key) -> usize {
        self.cache_limit(self.mesh.peers[peer].replay.bytes(), self.config.limits.replay_bytes)
    }

    pub(crate) fn trim_replays(&mut self) {
        for peer in self.mesh.keys() {
            let limit = self.replay_limit(peer);
            self.mesh.peers[peer].replay.shed(limit);
            self.mesh.peers[peer].replay.trim();
        }
    }

    /// Once one event is left off a link, no later one may follow it there.
    fn queue_event(&mut self, link: Key, inline: &[u8], shared: Option<&Observation>) {
        let session = &mut self.sessions[link];
        let shared = shared.map(|shared| (inline.len(), shared));
        if session.is_open()
            && self
                .post
                .send_event(&mut session.mailbox, &self.config.limits, inline, shared, false)
                .is_err()
        {
            self.end(link, Ending::Aborted, Some(Refusal::slow_consumer()));
        }
    }

    /// Sends again all that the peer has not confirmed.
    pub(super) fn replay(&mut self, peer: Key, link: Key) {
        let replay = mem::take(&mut self.mesh.peers[peer].replay);
        self.tell(link, &Body::Resume { sequence: replay.first() }, Priority::Final);
        replay.each(&mut Vec::new(), |inline, shared| self.queue_event(link, inline, shared));
        self.mesh.peers[peer].replay = replay;
    }

    pub(super) fn resume(&mut self, peer: Key, sequence: u64) {
        let inbound = &mut self.mesh.peers[peer].inbound;
        let delivered = inbound.delivered.unwrap_or(sequence);
        self.counters.link_events_lost += sequence.saturating_sub(delivered);
        (inbound.next, inbound.delivered) = (sequence, Some(delivered.max(sequence)));
    }

    pub(super) fn confirm(&mut self, peer: Key) {
        let Some(link) = self.mesh.link_to(peer) else { return };
        let inbound = &mut self.mesh.peers[peer].inbound;
        inbound.unconfirmed_bytes = 0;
        let sequence = inbound.delivered.unwrap_or(0);
        self.tell(link, &Body::Confirm { sequence }, Priority::Reply);
    }

    pub(super) fn receive_publication(
        &mut self,
        peer: Key,
        purpose: Purpose,
        event: &Event<'_>,
        length: usize,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        if purpose == Purpose::Live && !self.count_arrival(peer, length) {
            return Ok(());
        }
        // What a worker keeps may have come from any other.
        let owner = Some(peer).filter(|_| purpose == Purpose::Live);
        let publication = self.read_publication(owner, event, scratch)?;
        match purpose {
            Purpose::Live => self.distribute(&publication, scratch),
            Purpose::Retained => self.retain(&publication, scratch),
            Purpose::History => self.archive(&publication, scratch),
        }
        Ok(())
    }

    /// Numbers a live publication, and returns whether it is new.
    fn count_arrival(&mut self, peer: Key, length: usize) -> bool {
        let inbound = &mut self.mesh.peers[peer].inbound;
        let is_new = inbound.delivered.is_none_or(|delivered| inbound.next >= delivered);
        inbound.next = inbound.next.saturating_add(1);
        inbound.delivered = inbound.delivered.max(Some(inbound.next));
        inbound.unconfirmed_bytes += length;
        if inbound.unconfirmed_bytes >= CONFIRM_EVERY_BYTES.min(self.config.limits.replay_bytes / 4)
        {
            self.confirm(peer);
        }
        is_new
    }

    pub(super) fn publication_of<'a>(
        &mut self,
        peer: Key,
        event: &Event<'a>,
        scratch: &'a Scratch,
    ) -> Result<Publication<'a>, Refusal> {
        self.read_publication(Some(peer), event, scratch)
    }

    fn read_publication<'a>(
        &mut self,
        owner: Option<Key>,
        event: &Event<'a>,
        scratch: &'a Scratch,
    ) -> Result<Publication<'a>, Refusal> {
        let Message::Publish { request: id, options: ref dict, topic, payload } = event.publish
        else {
            return Err(Refusal::violation("a link's publication is not a PUBLISH"));
        };
        if Uri::new(topic)?.is_reserved() {
            return Err(Refusal::reserved());
        }
        if let (Some(peer), Some(origin)) = (owner, event.origin) {
            self.check_ownership(peer, origin.session)?;
        }
        self.witness(event.stamp);
        Ok(Publication {
            id,
            stamp: event.stamp,
            topic,
            options: read_options(dict, scratch)?,
            dict: dict.clone(),
            payload,
            excluded: None,
            origin: event.origin,
            travels: false,
        })
    }
}
