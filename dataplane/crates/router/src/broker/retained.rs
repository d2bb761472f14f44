//! Retained events: the last word on each topic, for those who subscribe later.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::mem;
use core::ops::Bound;

use crosstie_wamp::{Match, Pattern, Scratch};

use super::fanout::Heading;
use super::{Kept, Publication};
use crate::region::{Key, keep};
use crate::{Action, Realm};

/// Events with lists of receivers that are kept for one topic, besides the one for everybody.
const MAX_ADDRESSED: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Retained {
    /// For each topic, its events from oldest to newest.
    topics: BTreeMap<Box<str>, Vec<Kept>>,
    /// Each topic under the time of its newest event.
    by_age: BTreeSet<(u64, Box<str>)>,
    bytes: usize,
}

fn footprint(topic: &str, events: &[Kept]) -> usize {
    const TREE_ENTRIES: usize = 128;
    TREE_ENTRIES + 2 * topic.len() + events.iter().map(Kept::footprint).sum::<usize>()
}

impl Retained {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &Kept> {
        self.topics.values().flatten()
    }

    fn remove(&mut self, topic: &str) -> Vec<Kept> {
        let Some((topic, events)) = self.topics.remove_entry(topic) else { return Vec::new() };
        self.bytes -= footprint(&topic, &events);
        self.by_age.remove(&(events.last().map_or(0, |newest| newest.stamp), topic));
        events
    }

    fn insert(&mut self, topic: &str, events: Vec<Kept>) {
        let (Some(newest), Ok(name), Ok(again)) = (events.last(), keep(topic), keep(topic)) else {
            return;
        };
        self.bytes += footprint(topic, &events);
        self.by_age.insert((newest.stamp, again));
        self.topics.insert(name, events);
    }
}

impl Realm {
    pub(crate) fn retain(&mut self, publication: &Publication<'_>, scratch: &Scratch) {
        let topic = publication.topic;
        // An event from another worker may be older than what is here, or be here already.
        let known = self.broker.retained.topics.get(topic).map_or(&[][..], Vec::as_slice);
        let Err(position) =
            known.binary_search_by_key(&(publication.stamp, publication.id), Kept::rank)
        else {
            return;
        };
        if known[position..].iter().any(|newer| !newer.addressed) {
            return;
        }
        // What is there goes even if the new event cannot be kept: it is no longer the last word.
        let mut events = self.broker.retained.remove(topic);
        let kept = publication.keep(scratch).ok().filter(|_| events.try_reserve_exact(1).is_ok());
        let is_kept = kept.is_some();
        events.splice(if publication.is_addressed() { position } else { 0 }..position, kept);
        if events.len() > 1 + MAX_ADDRESSED {
            events.remove(usize::from(!events[0].addressed));
        }
        if is_kept && footprint(topic, &events) <= self.retained_limit() {
            self.make_retained_room(footprint(topic, &events));
            self.broker.retained.insert(topic, events);
        } else {
            self.counters.retained_evicted += 1;
        }
    }

    pub(crate) fn trim_retained(&mut self) {
        self.make_retained_room(0);
    }

    fn retained_limit(&self) -> usize {
        self.cache_limit(self.broker.retained.bytes, self.config.limits.retained_bytes)
    }

    fn make_retained_room(&mut self, bytes: usize) {
        let limit = self.retained_limit();
        let retained = &mut self.broker.retained;
        while retained.bytes + bytes > limit {
            let Some((_, oldest)) = retained.by_age.pop_first() else { return };
            self.counters.retained_evicted += retained.remove(&oldest).len() as u64;
        }
    }

    /// Sends, for each topic of the pattern, the newest retained event that `session` may have.
    pub(super) fn send_retained(&mut self, session: Key, subscription: Key, pattern: Pattern<'_>) {
        let text = pattern.as_str();
        let (stem, end) = match pattern.policy() {
            Match::Exact => (text, Bound::Included(text)),
            Match::Prefix => (text, Bound::Unbounded),
            Match::Wildcard if text.starts_with('.') => ("", Bound::Unbounded),
            Match::Wildcard => (text.split("..").next().unwrap_or_default(), Bound::Unbounded),
        };
        let heading = Heading {
            subscription: self.broker.subscriptions[subscription].id,
            with_topic: pattern.policy() != Match::Exact,
            retained: true,
        };
        let topics = mem::take(&mut self.broker.retained.topics);
        let candidates = topics.range::<str, _>((Bound::Included(stem), end));
        let mut scratch = Scratch::new();
        for (topic, events) in candidates.take_while(|(topic, _)| topic.starts_with(stem)) {
            self.spend_effort(1);
            let role = self.config.role(self.sessions[session].role);
            if !self.sessions[session].is_open() {
                break;
            }
            if !pattern.matches(topic) || !role.allows(Action::Subscribe, topic) {
                continue;
            }
            scratch.reset();
            self.spend_effort(events.iter().map(Kept::effort).sum());
            let mut newest_first =
                events.iter().rev().filter_map(|kept| kept.publication(&scratch));
            if let Some(publication) = newest_first.find(|each| each.admits(self.origin(session))) {
                self.deliver_alone(session, heading, &publication, &scratch);
            }
        }
        self.broker.retained.topics = topics;
    }
}
