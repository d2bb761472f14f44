//! One publication to many queues. Its payload is transcoded at most once for each serializer,
//! and its frame is built once for each subscription and kind of transport.

use alloc::vec::Vec;
use core::mem;
use core::ops::Range;

use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Id, Kind, Match, Scratch, Serializer, Writer};

use super::Publication;
use crate::delivery::{Mailbox, Port, Post, append_payload};
use crate::features::{META, SHARED_HOST};
use crate::region::{Exhausted, Key, LARGE_BUFFER, Observation, Observations};
use crate::session::Origin;
use crate::{Action, Ending, Limits, Realm, Refusal, SlowSubscriber};

/// Smaller payloads are copied into each queue, which is faster than one more chunk to write.
pub(crate) const SHARED_FROM_BYTES: usize = 4096;

/// The same for a fan-out to so many that the copies would add up to much.
const SHARED_AMONG_MANY_FROM_BYTES: usize = 128;
/// A fan-out is to that many if its copies would take more than this.
const MAX_COPIED_BYTES: usize = 1 << 20;

/// Buffers that are reused from one publication to the next.
#[derive(Debug, Default)]
pub(super) struct Fanout {
    matches: Vec<Key>,
    tails: Vec<Tail>,
    transcoded: Vec<u8>,
    frames: Vec<Frame>,
    framed: Vec<u8>,
    /// Whether the publication in hand is to so many that even a small payload is shared.
    is_wide: bool,
}

/// The payload in one serializer.
#[derive(Debug)]
struct Tail {
    serializer: Serializer,
    form: Form,
}

#[derive(Debug)]
enum Form {
    /// As the publisher sent it.
    Verbatim,
    /// In `transcoded`.
    Transcoded(Range<usize>),
    Shared(Observation),
    /// The serializer cannot carry it.
    Impossible,
}

/// The whole event for one kind of transport.
#[derive(Debug)]
struct Frame {
    serializer: Serializer,
    framing: Framing,
    /// In `framed`.
    range: Range<usize>,
    /// The payload, if it is not in `range`, and where in there it belongs.
    shared: Option<(usize, Observation)>,
    /// The message's length without framing. No peer accepts one that cannot be written.
    length: usize,
}

/// What an EVENT says that depends on the subscription.
#[derive(Clone, Copy)]
pub(super) struct Heading {
    pub(super) subscription: Id,
    pub(super) with_topic: bool,
    pub(super) retained: bool,
}

impl Fanout {
    pub(super) fn trim(&mut self) {
        // A sliced fan-out keeps its tails between slices.
        if self.transcoded.capacity() + self.framed.capacity() > LARGE_BUFFER
            && self.tails.is_empty()
        {
            *self = Self::default();
        }
    }

    pub(super) fn reserve(&mut self, message_bytes: usize) -> Result<(), Exhausted> {
        let bytes = message_bytes.saturating_mul(Serializer::enabled().count());
        self.transcoded.try_reserve_exact(bytes)?;
        Ok(self.framed.try_reserve_exact(bytes)?)
    }

    fn next_subscription(&mut self) {
        self.frames.clear();
        self.framed.clear();
    }

    fn finish(&mut self) {
        self.next_subscription();
        self.tails.clear();
        self.transcoded.clear();
        self.is_wide = false;
    }

    pub(super) fn share_small_payloads(&mut self) {
        self.is_wide = true;
    }

    /// Drops the tails that a sliced fan-out has left for its next slice, which will make them again.
    #[inline]
    fn forget_paused(&mut self) {
        if SHARED_HOST && !self.tails.is_empty() {
            self.finish();
        }
    }

    /// Ends one slice of a fan-out.
    pub(super) fn pause(&mut self, is_done: bool) {
        if is_done { self.finish() } else { self.next_subscription() }
    }

    fn tail(
        &mut self,
        serializer: Serializer,
        publication: &Publication<'_>,
        observations: &mut Observations,
        limits: &Limits,
        scratch: &Scratch,
    ) -> usize {
        if let Some(index) = self.tails.iter().position(|tail| tail.serializer == serializer) {
            return index;
        }
        let start = self.transcoded.len();
        let (form, bytes) = match publication.payload.verbatim(serializer) {
            Some(bytes) => (Form::Verbatim, bytes),
            None => match append_payload(
                &publication.payload,
                serializer,
                limits,
                &mut self.transcoded,
                scratch,
            ) {
                Ok(()) => {
                    (Form::Transcoded(start..self.transcoded.len()), &self.transcoded[start..])
                }
                Err(_) => (Form::Impossible, &[][..]),
            },
        };
        let least = if self.is_wide { SHARED_AMONG_MANY_FROM_BYTES } else { SHARED_FROM_BYTES };
        let shared =
            (bytes.len() >= least).then(|| observations.observe(bytes, limits.observations));
        self.tails.push(Tail { serializer, form: shared.flatten().map_or(form, Form::Shared) });
        self.tails.len() - 1
    }

    fn build(&mut self, port: &Port, tail: usize, heading: Heading, publication: &Publication<'_>) {
        let Port { serializer, framing, .. } = *port;
        // The header's size depends on the message's, so room is left for the largest.
        self.framed.extend_from_slice(&[0; Framing::MAX_OVERHEAD]);
        let head = self.framed.len();
        let count = 3 + publication.payload.elements();
        let mut writer = Writer::message(serializer, &mut self.framed, Kind::Event, count);
        writer.id(heading.subscription).id(publication.id).dict(|details| {
            publication.write_details(heading.with_topic, details);
            if heading.retained {
                details.key("retained").bool(true);
            }
        });
        let at = self.framed.len();
        let (mut shared, mut elsewhere) = (None, 0);
        match &self.tails[tail].form {
            Form::Verbatim => self.framed.extend_from_slice(publication.payload.tail()),
            Form::Transcoded(range) => {
                self.framed.extend_from_slice(&self.transcoded[range.clone()])
            }
            Form::Shared(observation) => {
                (shared, elsewhere) = (Some(observation.clone()), observation.bytes().len());
            }
            Form::Impossible => elsewhere = i32::MAX as usize,
        }
        let length = self.framed.len() - head + elsewhere;
        let (header, trailer) = framing.around(serializer, length);
        self.framed.extend(trailer);
        let start = head - header.as_slice().len();
        self.framed[start..head].copy_from_slice(header.as_slice());
        let shared = shared.map(|observation| (at - start, observation));
        self.frames.push(Frame {
            serializer,
            framing,
            range: start..self.framed.len(),
            shared,
            length,
        });
    }
}

impl Realm {
    /// Delivers to local subscribers, and notes which workers have others. Returns whether a
    /// history wants the publication.
    #[inline]
    pub(crate) fn fan_out(&mut self, publication: &Publication<'_>, scratch: &Scratch) -> bool {
        let mut archived = false;
        let mut matches = mem::take(&mut self.broker.fanout.matches);
        self.broker.subscriptions.patterns.each_match(publication.topic, |key| matches.push(key));
        let mut deliveries = 0;
        for &key in &matches {
            let members = &self.broker.subscriptions[key].members;
            deliveries += members.sessions.len();
            for (peer, _) in members.peers.iter().filter(|_| publication.travels) {
                if !self.mesh.audience.contains(peer) {
                    self.mesh.audience.push(*peer);
                }
            }
            if META && members.history.is_some() {
                self.record_history(key, publication, scratch);
                archived = true;
            }
        }
        let must_wait = deliveries > self.config.limits.slice || self.backlog.has_fan_outs();
        if deliveries > 0
            && !(SHARED_HOST && must_wait && self.defer_fan_out(publication, &matches, scratch))
        {
            self.broker.fanout.forget_paused();
            let copied_bytes = deliveries.saturating_mul(publication.payload.tail().len());
            self.broker.fanout.is_wide = SHARED_HOST && copied_bytes > MAX_COPIED_BYTES;
            for &key in &matches {
                let subscribers = mem::take(&mut self.broker.subscriptions[key].members.sessions);
                self.serve_subscribers(key, &subscribers, publication, scratch);
                self.broker.subscriptions[key].members.sessions = subscribers;
            }
            self.broker.fanout.finish();
        }
        matches.clear();
        self.broker.fanout.matches = matches;
        archived
    }

    /// Delivers to some or all of the subscribers of one subscription.
    #[inline]
    pub(super) fn serve_subscribers(
        &mut self,
        key: Key,
        subscribers: &[Key],
        publication: &Publication<'_>,
        scratch: &Scratch,
    ) {
        self.broker.fanout.next_subscription();
        let entry = &mut self.broker.subscriptions[key];

        let is_pattern = entry.policy != Match::Exact;
        let heading = Heading { subscription: entry.id, with_topic: is_pattern, retained: false };

        entry.pace.add(subscribers.len(), self.now.monotonic_ms);
        let is_addressed = publication.is_addressed();
        // Subscribers mostly share a role, so the last verdict is kept.
        let mut verdict = (usize::MAX, true);
        for &subscriber in subscribers {
            let session = &self.sessions[subscriber];
            if !session.is_open() || publication.excluded == Some(subscriber) {
                continue;
            }
            if is_pattern || is_addressed {
                let role = self.config.role(session.role);
                if is_pattern && verdict.0 != session.role {
                    verdict = (session.role, role.allows(Action::Subscribe, publication.topic));
                }
                let receiver =
                    Origin { session: session.id, authid: &session.authid, authrole: &role.name };
                if !verdict.1 || (is_addressed && !publication.admits(receiver)) {
                    continue;
                }
            }
            self.deliver(subscriber, heading, publication, scratch);
        }
    }

    /// Sends a publication to one subscriber, outside any fan-out.
    pub(super) fn deliver_alone(
        &mut self,
        subscriber: Key,
        heading: Heading,
        publication: &Publication<'_>,
        scratch: &Scratch,
    ) {
        self.broker.fanout.forget_paused();
        self.deliver(subscriber, heading, publication, scratch);
        self.broker.fanout.finish();
    }

    #[inline(always)]
    fn deliver(
        &mut self,
        subscriber: Key,
        heading: Heading,
        publication: &Publication<'_>,
        scratch: &Scratch,
    ) {
        let Self { broker, post, config, counters, .. } = self;
        let (fanout, limits) = (&mut broker.fanout, &config.limits);
        let mailbox = &mut self.sessions[subscriber].mailbox;
        let port = &mailbox.port;
        let fits =
            |frame: &Frame| frame.serializer == port.serializer && frame.framing == port.framing;
        let index = fanout.frames.iter().position(fits).unwrap_or_else(|| {
            let tail =
                fanout.tail(port.serializer, publication, &mut post.observations, limits, scratch);
            fanout.build(port, tail, heading, publication);
            fanout.frames.len() - 1
        });
        let frame = &fanout.frames[index];
        if frame.length > port.max_message_bytes {
            counters.events_dropped += 1;
            return;
        }
        let droppable = config.slow_subscriber == SlowSubscriber::DropOldest;
        let has_room = mailbox.has_room(frame.length, limits)
            || (droppable
                && make_room(
                    post,
                    mailbox,
                    frame.length,
                    limits.queue_bytes,
                    &mut counters.events_dropped,
                ));
        let framed = &fanout.framed[frame.range.clone()];
        let shared = frame.shared.as_ref().map(|(at, observation)| (*at, observation));
        if has_room && post.send_event(mailbox, limits, framed, shared, droppable).is_ok() {
            counters.events += 1;
        } else if droppable {
            counters.events_dropped += 1;
        } else {
            self.end(subscriber, Ending::Dismissed, Some(Refusal::slow_consumer()));
        }
    }
}

/// Drops waiting events until `length` more bytes fit. What the host has already taken cannot be
/// dropped, and so does not count here: the newest events are the ones to keep.
#[cold]
fn make_room(
    post: &mut Post,
    mailbox: &mut Mailbox,
    length: usize,
    bound: usize,
    dropped: &mut u64,
) -> bool {
    let fits =
        |mailbox: &Mailbox| mailbox.queue.len() + length <= bound || mailbox.queue.is_empty();
    if !fits(mailbox) {
        // A quarter goes at once, so that the cost of closing the gap is spread over many events.
        *dropped += post.drop_oldest(mailbox, (bound - bound / 4).saturating_sub(length)) as u64;
    }
    fits(mailbox)
}
