//! A fan-out that goes on over several takings of the realm's lock.

use alloc::vec::Vec;

use crosstie_wamp::Scratch;

use super::{Kept, Publication};
use crate::Realm;
use crate::region::{Exhausted, Key};

/// Building a subscription's frame takes about as long as this many deliveries.
const SUBSCRIPTION_COST: usize = 4;

#[derive(Debug)]
pub(crate) struct SlicedFanOut {
    event: Kept,
    excluded: Option<Key>,
    /// The matching subscriptions that are not finished, the one in hand last.
    subscriptions: Vec<Key>,
    /// Who has yet to get the event by the subscription in hand. It is a copy, since sessions come
    /// and go between slices.
    subscribers: Vec<Key>,
    footprint: usize,
}

impl SlicedFanOut {
    pub(crate) fn new(
        publication: &Publication<'_>,
        matches: &[Key],
        scratch: &Scratch,
    ) -> Result<Self, Exhausted> {
        let event = publication.keep(scratch)?;
        Ok(Self {
            footprint: size_of::<Self>() + size_of_val(matches) + event.footprint(),
            event,
            excluded: publication.excluded,
            subscriptions: matches.iter().rev().copied().collect(),
            subscribers: Vec::new(),
        })
    }

    pub(crate) fn footprint(&self) -> usize {
        self.footprint
    }
}

impl Realm {
    /// Delivers as far as `allowance` goes, and returns whether that was to the end.
    pub(crate) fn continue_fan_out(
        &mut self,
        fan_out: &mut SlicedFanOut,
        allowance: &mut usize,
    ) -> bool {
        let scratch = Scratch::new();
        let Some(mut publication) = fan_out.event.publication(&scratch) else { return true };
        publication.excluded = fan_out.excluded;
        self.broker.fanout.share_small_payloads();
        while let Some(&key) = fan_out.subscriptions.last().filter(|_| *allowance > 0) {
            match self.broker.subscriptions.get(key) {
                None => fan_out.subscribers.clear(),
                Some(entry) if fan_out.subscribers.is_empty() => {
                    fan_out.subscribers.extend(entry.members.sessions.iter().rev());
                }
                Some(_) => {}
            }
            let start = fan_out.subscribers.len().saturating_sub(*allowance);
            let mut slice = fan_out.subscribers.split_off(start);
            *allowance = allowance.saturating_sub(slice.len() + SUBSCRIPTION_COST);
            slice.retain(|subscriber| {
                self.sessions
                    .get(*subscriber)
                    .is_some_and(|each| each.subscriptions.contains_key(&key))
            });
            if !slice.is_empty() {
                self.serve_subscribers(key, &slice, &publication, &scratch);
            }
            if fan_out.subscribers.is_empty() {
                fan_out.subscriptions.pop();
            }
        }
        let is_done = fan_out.subscriptions.is_empty();
        // The payload stays as it was transcoded and shared, so that the next slice need not copy it.
        self.broker.fanout.pause(is_done);
        is_done
    }
}
