//! Holding SUBSCRIBED and REGISTERED back until every linked worker knows.
//!
//! A client that has its answer can then count on a publication or call at any worker reaching it,
//! as it could with one router. The session's whole queue is held, which keeps its order.

use alloc::collections::VecDeque;

use super::Stage;
use super::record::Body;
use crate::Realm;
use crate::delivery::{Hold, Priority};
use crate::region::Key;

/// A peer that is slower than this does not hold a client up any longer.
const MAX_HOLD_MS: u64 = 1000;

#[derive(Debug, Default)]
pub(super) struct Barriers {
    last: u64,
    /// Oldest first: the barrier's number, when it is given up, and the session.
    waiting: VecDeque<(u64, u64, Key)>,
}

impl Barriers {
    pub(super) fn last(&self) -> u64 {
        self.last
    }

    pub(super) fn next_deadline(&self) -> Option<u64> {
        self.waiting.front().map(|(_, deadline, _)| *deadline)
    }
}

impl Realm {
    /// Holds a session's output until the peers have acted on all that they have been told so far.
    pub(crate) fn hold_until_known(&mut self, session: Key) {
        let links = if self.mesh.has_peers() { self.open_links() } else { return };
        let barriers = &mut self.mesh.barriers;
        if links.is_empty() || barriers.waiting.try_reserve(1).is_err() {
            return;
        }
        barriers.last += 1;
        let (number, deadline) = (barriers.last, self.now.monotonic_ms + MAX_HOLD_MS);
        barriers.waiting.push_back((number, deadline, session));
        let hold = &mut self.sessions[session].mailbox.hold;
        *hold = Some(Hold {
            barrier: number,
            deadline: hold.map_or(deadline, |earlier| earlier.deadline),
        });
        links
            .into_iter()
            .for_each(|link| self.tell(link, &Body::Barrier { number }, Priority::Reply));
    }

    /// Asks every linked worker to confirm that it has acted on all that it has been sent.
    pub fn flush_links(&mut self) {
        self.mesh.barriers.last += 1;
        let number = self.mesh.barriers.last;
        self.open_links()
            .into_iter()
            .for_each(|link| self.tell(link, &Body::Barrier { number }, Priority::Reply));
        self.settle();
    }

    /// Whether they all have, since [`flush_links`](Self::flush_links).
    pub fn links_are_flushed(&self) -> bool {
        self.barrier_passed() >= self.mesh.barriers.last
    }

    fn barrier_passed(&self) -> u64 {
        let open = self.mesh.peers.iter().filter(|(_, peer)| peer.stage >= Stage::Open);
        open.map(|(_, peer)| peer.passed).min().unwrap_or(u64::MAX)
    }

    pub(super) fn lift_barriers(&mut self) {
        let passed = self.barrier_passed();
        let now = self.now.monotonic_ms;
        let is_over =
            |(number, deadline, _): &mut (u64, u64, Key)| *number <= passed || *deadline <= now;
        while let Some((number, _, session)) = self.mesh.barriers.waiting.pop_front_if(is_over) {
            let Some(session) = self.sessions.get_mut(session) else { continue };
            let mailbox = &mut session.mailbox;
            if mailbox.hold.take_if(|hold| hold.barrier == number || hold.deadline <= now).is_some()
            {
                mailbox.announced = false;
                self.post.announce(mailbox);
            }
        }
    }
}
