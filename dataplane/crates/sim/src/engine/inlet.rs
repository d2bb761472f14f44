//! The receiving end of one link: the rules of promises.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::agenda::bits;

/// The most promises that may wait for their events, or for an earlier promise.
const MAX_WAITING: usize = 1 << 22;

/// An error is what the sender did wrong.
#[derive(Default)]
pub(super) struct Inlet {
    /// The earliest epoch for which an event can still come.
    pub(super) horizon: f64,
    completed: u64,
    /// The lowest incomplete promise, if it has arrived, with its events so far.
    head: Option<(Promise, u32)>,
    later: BTreeMap<u64, Promise>,
    /// The epochs of the events that no promise has yet counted.
    uncounted: BinaryHeap<Reverse<u64>>,
}

#[derive(Clone, Copy)]
struct Promise {
    epoch: f64,
    /// All ones if unknown.
    events: u32,
}

impl Inlet {
    #[inline]
    pub(super) fn event(&mut self, epoch: f64) -> Result<(), String> {
        if !(self.horizon..f64::INFINITY).contains(&epoch) {
            return Err(format!(
                "an event at {epoch:?} came after a promise of none before {:?}",
                self.horizon
            ));
        }
        self.uncounted.push(Reverse(bits(epoch)));
        self.settle()
    }

    /// For events past the end of the run, which the agenda's limit does not bound.
    pub(super) fn check_uncounted(&self) -> Result<(), String> {
        if self.uncounted.len() > MAX_WAITING {
            return Err(format!("more than {MAX_WAITING} events lack their promises"));
        }
        Ok(())
    }

    #[inline]
    pub(super) fn promise(
        &mut self,
        seqnr: u64,
        epoch: f64,
        events: Option<u32>,
    ) -> Result<(), String> {
        let promise = Promise { epoch, events: events.unwrap_or(u32::MAX) };
        let is_next = seqnr == self.completed + 1;
        let known = match &mut self.head {
            _ if seqnr == 0 => return Err("promises count from 1".into()),
            _ if seqnr <= self.completed => return Ok(()),
            None if is_next => {
                self.lead_with(promise)?;
                return self.settle();
            }
            Some((head, _)) if is_next => head,
            _ if self.later.len() >= MAX_WAITING => {
                return Err(format!("more than {MAX_WAITING} promises are incomplete"));
            }
            _ => self.later.entry(seqnr).or_insert(promise),
        };
        if known.epoch != epoch {
            return Err(format!(
                "promise {seqnr} was for {:?}, and is now for {epoch:?}",
                known.epoch
            ));
        }
        // The lower number is the later word, whichever came first.
        known.events = known.events.min(promise.events);
        self.settle()
    }

    #[inline]
    fn lead_with(&mut self, promise: Promise) -> Result<(), String> {
        if !(self.horizon..).contains(&promise.epoch) {
            let (seqnr, epoch) = (self.completed + 1, promise.epoch);
            return Err(format!(
                "promise {seqnr} is for {epoch:?}, which is no later than the last"
            ));
        }
        (self.horizon, self.head) = (promise.epoch, Some((promise, 0)));
        Ok(())
    }

    #[inline]
    fn settle(&mut self) -> Result<(), String> {
        while let Some((Promise { epoch, events }, arrived)) = &mut self.head {
            let (epoch, key) = (*epoch, bits(*epoch));
            while let Some(&Reverse(next)) = self.uncounted.peek().filter(|next| next.0 <= key) {
                if next < key {
                    return Err(format!(
                        "no promise names the event at {:?}",
                        f64::from_bits(next)
                    ));
                }
                self.uncounted.pop();
                *arrived = arrived.saturating_add(1);
            }
            if arrived > events {
                return Err(format!(
                    "{arrived} events came at {epoch:?}, and {events} were promised"
                ));
            }
            if arrived < events {
                break;
            }
            (self.completed, self.horizon, self.head) = (self.completed + 1, epoch.next_up(), None);
            if let Some(next) =
                self.later.first_entry().filter(|next| *next.key() == self.completed + 1)
            {
                let next = next.remove();
                self.lead_with(next)?;
            }
        }
        Ok(())
    }
}
