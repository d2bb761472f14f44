//! Event history: the latest events of the subscriptions that the realm's configuration names.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crosstie_wamp::Scratch;

use super::{Kept, Publication, Subscribers};
use crate::features::META;
use crate::region::Key;
use crate::{HistoryConfig, Realm};

#[derive(Debug, Default)]
pub(crate) struct History {
    /// Oldest first.
    pub(crate) events: VecDeque<Kept>,
    bytes: usize,
    max_events: usize,
    max_bytes: usize,
}

impl History {
    fn record(&mut self, publication: &Publication<'_>, scratch: &Scratch) {
        // Session IDs mean nothing to a later reader, so the specification leaves these out.
        if publication.names_sessions() || self.events.try_reserve(1).is_err() {
            return;
        }
        // Events from other workers may come late, or again after a link was lost.
        let rank = (publication.stamp, publication.id);
        let Err(position) = self.events.binary_search_by_key(&rank, Kept::rank) else { return };
        let fits = |kept: &Kept| kept.footprint() <= self.max_bytes;
        if let Some(kept) = publication.keep(scratch).ok().filter(fits) {
            self.bytes += kept.footprint();
            self.events.insert(position, kept);
        }
    }

    fn shed(&mut self, max_bytes: usize) {
        while self.events.len() > self.max_events || self.bytes > max_bytes {
            let Some(oldest) = self.events.pop_front() else { return };
            self.bytes -= oldest.footprint();
        }
    }
}

impl Realm {
    pub(super) fn record_history(
        &mut self,
        subscription: Key,
        publication: &Publication<'_>,
        scratch: &Scratch,
    ) {
        self.change_history(subscription, |history| history.record(publication, scratch));
    }

    /// Changes a subscription's history, if it has one, and then holds it to its limits.
    fn change_history(&mut self, subscription: Key, change: impl FnOnce(&mut History)) {
        let Some(history) = &self.broker.subscriptions[subscription].members.history else {
            return;
        };
        let room = self.cache_limit(history.bytes, usize::MAX);
        let Some(history) = &mut self.broker.subscriptions[subscription].members.history else {
            return;
        };
        self.broker.history_bytes.remove(history.bytes);
        change(history);
        history.shed(history.max_bytes.min(room));
        self.broker.history_bytes.add(history.bytes);
    }

    pub(crate) fn trim_histories(&mut self) {
        let patterns = self.config.history.iter().filter_map(HistoryConfig::pattern);
        let keys: Vec<Key> =
            patterns.filter_map(|each| self.broker.subscriptions.find(each)).collect();
        keys.into_iter().for_each(|key| self.change_history(key, |_| ()));
    }

    /// Adds another worker's past event to the histories that want it.
    pub(crate) fn archive(&mut self, publication: &Publication<'_>, scratch: &Scratch) {
        let mut matches = Vec::new();
        self.broker.subscriptions.patterns.each_match(publication.topic, |key| matches.push(key));
        for key in matches {
            self.record_history(key, publication, scratch);
        }
    }

    /// Gives a history to each configured subscription, and takes it from the others.
    pub(crate) fn configure_history(&mut self) {
        if !META {
            return;
        }
        let subscriptions = &mut self.broker.subscriptions;
        let mut wanted = Vec::new();
        for config in &self.config.history {
            let Some(pattern) = config.pattern() else { continue };
            let found = subscriptions.find(pattern);
            let create =
                || subscriptions.create(pattern, self.now.unix_ms, Subscribers::default()).ok();
            let Some(key) = found.or_else(create) else { continue };
            let history = subscriptions[key].members.history.get_or_insert_with(Box::default);
            (history.max_events, history.max_bytes) = (config.max_events, config.max_bytes);
            wanted.push(key);
        }
        let with_history =
            subscriptions.iter().filter(|(_, entry)| entry.members.history.is_some());
        let unwanted: Vec<Key> =
            with_history.map(|(key, _)| key).filter(|key| !wanted.contains(key)).collect();
        for key in unwanted {
            let history = subscriptions[key].members.history.take();
            self.broker.history_bytes.remove(history.map_or(0, |history| history.bytes));
            if subscriptions[key].members.is_deserted() {
                subscriptions.delete(key);
            }
        }
        self.trim_histories();
    }
}
