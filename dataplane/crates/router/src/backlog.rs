//! Work that is too long for one taking of the realm's lock, done a slice at a time and in order.
//!
//! While there is a backlog, further publications queue behind it, so every subscriber still gets its
//! events in the order of their publication. A host keeps the backlog short by routing no more
//! while [`Realm::has_backlog`] is true.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crosstie_wamp::Scratch;

use crate::Realm;
use crate::broker::{Publication, SlicedFanOut};
use crate::features::SHARED_HOST;
use crate::region::Key;

/// Past either of these, a host that has gone on routing waits for the oldest job.
const MAX_JOBS: usize = 65_536;
const MAX_BYTES: usize = 16 << 20;
/// Removing a subscription or a registration takes about as long as this many deliveries.
const REMOVAL_COST: usize = 16;

#[derive(Debug)]
enum Job {
    FanOut(SlicedFanOut),
    /// Removing what a client held when it ended.
    Dissolve(Key),
}

#[derive(Debug, Default)]
pub(crate) struct Backlog {
    jobs: [VecDeque<Job>; SHARED_HOST as usize],
    bytes: crate::memory::ByteCount,
    /// Sessions that wait to be dissolved. Those that the host has released are marked `true`.
    leaving: [alloc::collections::BTreeMap<Key, bool>; SHARED_HOST as usize],
}

impl Backlog {
    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        self.bytes.get()
    }

    /// Whether a new publication must wait its turn. A fan-out always has bytes.
    #[inline]
    pub(crate) fn has_fan_outs(&self) -> bool {
        self.bytes() > 0
    }

    fn push(&mut self, job: Job) {
        if let Some(jobs) = self.jobs.first_mut() {
            jobs.push_back(job);
        }
    }
}

impl Realm {
    /// Whether a fan-out or a session's leaving is unfinished; see [`Limits::slice`](crate::Limits::slice).
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.backlog.jobs.first().is_some_and(|jobs| !jobs.is_empty())
    }

    /// A count that rises with the deliveries and the listings done. When it has risen by much, a
    /// host that shares a thread between realms should look at its clock.
    #[inline]
    pub fn work_done(&self) -> u64 {
        self.counters.events.wrapping_add(self.effort.total())
    }

    /// Does one slice of the backlog.
    pub(crate) fn work_off(&mut self) {
        let mut allowance = self.config.limits.slice.max(1);
        while allowance > 0
            && let Some(mut job) = self.backlog.jobs.first_mut().and_then(VecDeque::pop_front)
        {
            let is_done = match &mut job {
                Job::FanOut(fan_out) => self.continue_fan_out(fan_out, &mut allowance),
                Job::Dissolve(session) => self.continue_dissolving(*session, &mut allowance),
            };
            match job {
                Job::FanOut(fan_out) if is_done => self.backlog.bytes.remove(fan_out.footprint()),
                Job::Dissolve(_) if is_done => {}
                // A leaving goes to the back, since the meta events that it has made are behind it.
                Job::Dissolve(_) => self.backlog.push(job),
                Job::FanOut(_) => self
                    .backlog
                    .jobs
                    .iter_mut()
                    .zip([job])
                    .for_each(|(jobs, job)| jobs.push_front(job)),
            }
        }
    }

    /// Leaves the deliveries of a publication for later. Returns false if they must be made now.
    #[cold]
    pub(crate) fn defer_fan_out(
        &mut self,
        publication: &Publication<'_>,
        matches: &[Key],
        scratch: &Scratch,
    ) -> bool {
        let Ok(fan_out) = SlicedFanOut::new(publication, matches, scratch) else { return false };
        self.backlog.bytes.add(fan_out.footprint());
        self.backlog.push(Job::FanOut(fan_out));
        true
    }

    /// Called where no fan-out is under way, since the fan-out's buffers serve one at a time.
    #[inline]
    pub(crate) fn bound_backlog(&mut self) {
        while self.backlog.has_fan_outs()
            && self.backlog.jobs.iter().any(|jobs| {
                jobs.len() > MAX_JOBS || jobs.len() > 1 && self.backlog.bytes() > MAX_BYTES
            })
        {
            self.work_off();
        }
    }

    /// Leaves the dissolving of a client that holds much for later. Returns whether it has.
    pub(crate) fn defer_dissolving(&mut self, key: Key) -> bool {
        let session = &self.sessions[key];
        let cost = (session.subscriptions.len() + session.registrations.len()) * REMOVAL_COST;
        let is_long = SHARED_HOST && session.is_client() && cost > self.config.limits.slice;
        if let Some(leaving) = self.backlog.leaving.first_mut().filter(|_| is_long) {
            leaving.insert(key, false);
            self.backlog.push(Job::Dissolve(key));
        }
        is_long
    }

    /// Has a session's slot freed once it is dissolved. Returns false if it is dissolved already.
    pub(crate) fn defer_release(&mut self, key: Key) -> bool {
        let is_released =
            self.backlog.leaving.first_mut().and_then(|leaving| leaving.get_mut(&key));
        is_released.map(|is_released| *is_released = true).is_some()
    }

    fn continue_dissolving(&mut self, key: Key, allowance: &mut usize) -> bool {
        let most = allowance.div_ceil(REMOVAL_COST);
        let session = &self.sessions[key];
        let registrations: Vec<Key> = session.registrations.keys().copied().take(most).collect();
        let subscriptions: Vec<Key> =
            session.subscriptions.keys().copied().take(most - registrations.len()).collect();
        let count = registrations.len() + subscriptions.len();
        *allowance = allowance.saturating_sub(count.max(1) * REMOVAL_COST);
        registrations.into_iter().for_each(|each| self.remove_callee(each, key));
        subscriptions.into_iter().for_each(|each| self.remove_subscriber(each, key));
        if count == most {
            return false;
        }
        self.dissolve(key);
        if self.backlog.leaving.first_mut().and_then(|leaving| leaving.remove(&key)) == Some(true) {
            self.remove_session(key);
        }
        true
    }
}
