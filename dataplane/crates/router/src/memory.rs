//! Counting what a realm holds, and who makes it hold that.
//!
//! The realm only counts, and refuses past [`Limits::held_bytes`](crate::Limits::held_bytes). Whom to
//! slow or dismiss is for the host to decide, which sees all its realms.

use crosstie_wamp::{Match, Pattern};

use crate::dealer::Operation;
use crate::features::SHARED_HOST;
use crate::region::Key;
use crate::session::{Session, Testament};
use crate::{Ending, Realm, Refusal, SessionKey, SlowSubscriber};

/// A session's slot, its entry by ID, and the first growth of its tables.
pub(crate) const SESSION_BYTES: usize = size_of::<Session>() + 256;
/// A pending call's slot, and its entries with the caller, the callee and the deadlines.
pub(crate) const CALL_BYTES: usize = size_of::<Operation>() + 112;

/// A session that holds no more than this may use the last of the room.
const MODEST_BYTES: usize = 64 << 10;

/// What one subscription or registration costs if nobody shares it. Counting it so for everybody
/// means that a session's leaving always gives back what it was charged.
pub(crate) fn entry_bytes(uri: &str, policy: Match) -> usize {
    const ENTRY: usize = 288;
    const TRIE_NODE: usize = 112;
    let nodes = if policy == Match::Exact { 0 } else { uri.split('.').count() };
    ENTRY + 2 * uri.len() + nodes * TRIE_NODE
}

/// A count of bytes that takes no room, and no code, where nothing is counted.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ByteCount([usize; SHARED_HOST as usize]);

impl ByteCount {
    #[inline]
    pub(crate) fn get(self) -> usize {
        self.0.first().copied().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn add(&mut self, bytes: usize) {
        self.0.iter_mut().for_each(|count| *count += bytes);
    }

    #[inline]
    pub(crate) fn remove(&mut self, bytes: usize) {
        self.0.iter_mut().for_each(|count| *count -= bytes);
    }

    /// Returns the count, and leaves zero.
    #[inline]
    pub(crate) fn take(&mut self) -> usize {
        core::mem::take(self).get()
    }
}

/// The bytes that a realm holds. Without the `meta` feature, nothing is counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Memory {
    /// What stays until somebody gives it up: sessions and their shadows, subscriptions,
    /// registrations, pending calls, testaments, retained events, histories and replays.
    pub held: usize,
    /// Messages on their way to peers. A payload that many queues share counts once.
    pub queued: usize,
}

/// One of this worker's clients or links, and what it makes its realm hold.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Holder {
    /// The session, which may have ended.
    pub session: SessionKey,
    /// Its part of [`Memory::held`]. A pending call counts for its caller.
    pub held: usize,
    /// The bytes that wait for its peer, if that is not reading them.
    pub unread: usize,
    /// Whether it has ended, and the host has yet to release it.
    pub has_ended: bool,
    /// Whether it is a link to another worker.
    pub is_link: bool,
}

impl Realm {
    /// What the realm holds. This takes no search, so a host may ask after every message.
    #[inline]
    pub fn memory(&self) -> Memory {
        if !SHARED_HOST {
            return Memory::default();
        }
        let replays = self.mesh.replay_bytes();
        let caches = self.broker.retained.bytes() + self.broker.history_bytes.get() + replays;
        let calls = self.dealer.operations.len() * CALL_BYTES + self.dealer.arenas.lent_bytes();
        // A payload that only a replay still holds will not go away by any peer's reading.
        let shared = self.post.observations.lent_bytes().saturating_sub(replays);
        Memory {
            held: self.table_bytes.get() + caches + calls,
            queued: self.post.queued_bytes.get() + shared + self.backlog.bytes(),
        }
    }

    /// This worker's clients and links, with what each holds.
    pub fn holders(&self) -> impl Iterator<Item = Holder> {
        let own = self.sessions.iter().filter(|(_, each)| each.is_client() || each.mailbox.is_link);
        own.map(|(key, session)| Holder {
            session: SessionKey(key),
            held: session.held_bytes(),
            unread: session.mailbox.unread_bytes(),
            has_ended: !session.is_open(),
            is_link: session.mailbox.is_link,
        })
    }

    /// Ends a session that holds too much, and drops its queue. If it has ended already, what its
    /// host still holds for it is counted no more, and [`is_cut_off`](Self::is_cut_off) turns true.
    pub fn evict(&mut self, session: SessionKey, refusal: Refusal) {
        let Some(evicted) = self.sessions.get_mut(session.0) else { return };
        if evicted.is_open() {
            // A session that only holds much, and does read, still gets what was sent to it.
            if evicted.mailbox.unwritten > 0 {
                self.post.drop_queue(&mut evicted.mailbox);
            }
            self.end(session.0, Ending::Dismissed, Some(refusal));
            return self.settle();
        }
        let mailbox = &mut evicted.mailbox;
        self.post.drop_queue(mailbox);
        self.post.queued_bytes.remove(mailbox.bytes_at_host.take());
        mailbox.unwritten = 0;
        mailbox.is_cut_off = true;
        mailbox.announced = false;
        self.post.announce(mailbox);
    }

    /// Whether the host must close this session's transport without writing what it has left.
    pub fn is_cut_off(&self, session: SessionKey) -> bool {
        self.sessions.get(session.0).is_some_and(|session| session.mailbox.is_cut_off)
    }

    /// Counts the bytes of the buffers that the host keeps for a session in [`Memory::queued`].
    /// `unwritten` is as for [`report_blocked`](Self::report_blocked), and is absent if it is not the
    /// peer that holds them up.
    pub fn report_buffered(
        &mut self,
        session: SessionKey,
        unwritten: Option<usize>,
        buffered: usize,
    ) {
        let Some(Session { mailbox, .. }) = self.sessions.get_mut(session.0) else { return };
        if !mailbox.is_cut_off {
            mailbox.unwritten = unwritten.map_or(mailbox.unwritten, |bytes| bytes.max(1));
            self.post.queued_bytes.remove(mailbox.bytes_at_host.take());
            self.post.queued_bytes.add(buffered);
            mailbox.bytes_at_host.add(buffered);
        }
    }

    /// Frees every spare buffer, and has retained events, histories and replays keep to their share.
    pub fn give_back_memory(&mut self) {
        // A trim frees what has gone unused since the last one, so the second frees all.
        for _ in 0..2 {
            self.trim_buffers();
        }
        self.trim_caches();
    }

    /// Takes back the shared payloads that have been written. Until then, or until new ones take their
    /// place, they count in [`Memory::queued`].
    pub fn reclaim_payloads(&mut self) {
        self.post.observations.reclaim_all();
    }

    /// Drops the events that wait in a session's queue, if the realm's policy for slow subscribers
    /// allows that. Returns whether it dropped any.
    pub fn shed_events(&mut self, session: SessionKey) -> bool {
        let may_drop = self.config.slow_subscriber == SlowSubscriber::DropOldest;
        let Some(session) = self.sessions.get_mut(session.0).filter(|_| may_drop) else {
            return false;
        };
        let dropped = self.post.drop_oldest(&mut session.mailbox, 0);
        self.counters.events_dropped += dropped as u64;
        dropped > 0
    }

    /// Refuses unless `bytes` more may be held for `session`, or for a new one.
    #[inline]
    pub(crate) fn check_room(&self, session: Option<Key>, bytes: usize) -> Result<(), Refusal> {
        if !SHARED_HOST {
            return Ok(());
        }
        let limit = self.config.limits.held_bytes;
        let wanted = self.memory().held + bytes;
        // The last eighth is kept for those who hold little, so that a hoarder shuts nobody else out.
        let is_modest =
            || session.map_or(0, |key| self.sessions[key].held_bytes()) + bytes <= MODEST_BYTES;
        if wanted <= limit - limit / 8 || wanted <= limit && is_modest() {
            return Ok(());
        }
        Err(Refusal::limit("the tenant's share of the worker's memory is used up"))
    }

    pub(crate) fn check_room_for_entry(
        &self,
        session: Key,
        pattern: Pattern<'_>,
    ) -> Result<(), Refusal> {
        if !SHARED_HOST {
            return Ok(());
        }
        self.check_room(Some(session), entry_bytes(pattern.as_str(), pattern.policy()))
    }

    pub(crate) fn charge(&mut self, session: Key, bytes: usize) {
        if SHARED_HOST {
            self.sessions[session].table_bytes.add(bytes);
            self.table_bytes.add(bytes);
        }
    }

    pub(crate) fn refund(&mut self, session: Key, bytes: usize) {
        if SHARED_HOST {
            self.sessions[session].table_bytes.remove(bytes);
            self.table_bytes.remove(bytes);
        }
    }

    /// Frees a session's slot, with all that is still counted for it.
    pub(crate) fn remove_session(&mut self, key: Key) {
        let Some(mut session) = self.sessions.remove(key) else { return };
        self.clients -= usize::from(session.is_client());
        self.table_bytes.remove(session.table_bytes.take());
        self.post.queued_bytes.remove(session.mailbox.bytes_at_host.take());
        self.post.drop_queue(&mut session.mailbox);
    }

    /// Keeps those of a session's testaments that `keep` picks.
    pub(crate) fn retain_testaments(&mut self, session: Key, keep: impl Fn(&Testament) -> bool) {
        let mut freed = 0;
        self.sessions[session].testaments.retain(|testament| {
            freed += if keep(testament) { 0 } else { testament.event.footprint() };
            keep(testament)
        });
        self.refund(session, freed);
    }

    /// The most that a cache which now has `own` bytes may hold: its own limit, and half of the room
    /// that the rest leaves. So caches, which can let go, never crowd out sessions, which cannot.
    #[inline]
    pub(crate) fn cache_limit(&self, own: usize, limit: usize) -> usize {
        if !SHARED_HOST {
            return limit;
        }
        let others = self.memory().held.saturating_sub(own);
        limit.min(self.config.limits.held_bytes.saturating_sub(others) / 2)
    }

    pub(crate) fn trim_caches(&mut self) {
        self.trim_retained();
        self.trim_histories();
        self.trim_replays();
    }
}

impl Session {
    fn held_bytes(&self) -> usize {
        self.table_bytes.get() + self.calls.len() * CALL_BYTES
    }
}
