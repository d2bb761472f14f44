//! The realm, as its host sees it.

use core::mem;

use crosstie_wamp::Id;

use crate::backlog::Backlog;
use crate::broker::Broker;
use crate::dealer::Dealer;
use crate::delivery::Post;
use crate::effort::Effort;
use crate::features::{ADVANCED_RPC, SHARED_HOST};
use crate::memory::ByteCount;
use crate::mesh::Mesh;
use crate::region::{Hasher, Key, Map, Slab};
use crate::session::{Origin, Place, Session};
use crate::{Action, Counters, Ending, Output, RealmConfig, Refusal, Rule, SessionKey, Usage};

/// A stamp is milliseconds since 1970, above this many bits of counter.
pub(crate) const STAMP_SHIFT: u32 = 16;

/// The time, as the host tells it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// Milliseconds on a clock that never goes back, for timeouts.
    pub monotonic_ms: u64,
    /// Milliseconds since 1970, for timestamps.
    pub unix_ms: u64,
}

/// One realm: its sessions, its broker and its dealer.
///
/// After any call that takes `&mut self`, the host drains [`next_ready`](Self::next_ready) and
/// writes out those sessions' output.
#[derive(Debug)]
pub struct Realm {
    pub(crate) config: RealmConfig,
    pub(crate) sessions: Slab<Session>,
    /// The sessions that have not ended.
    pub(crate) by_id: Map<Id, Key>,
    pub(crate) broker: Broker,
    pub(crate) dealer: Dealer,
    pub(crate) mesh: Mesh,
    pub(crate) post: Post,
    /// Sessions of this worker's own clients.
    pub(crate) clients: usize,
    /// The latest stamp made or seen.
    clock: u64,
    pub(crate) counters: Counters,
    pub(crate) effort: Effort,
    pub(crate) backlog: Backlog,
    /// The sum of the sessions' `table_bytes`.
    pub(crate) table_bytes: ByteCount,

    /// By caller and request.
    pub(crate) watchers: Map<(Key, Id), alloc::boxed::Box<dyn crate::CallWatcher>>,
    /// The host's decision on the message in hand.
    pub(crate) verdict: Option<(Key, Rule)>,
    pub(crate) now: Now,
    pub(crate) random: fastrand::Rng,
    pub(crate) hasher: Hasher,
}

impl Realm {
    /// An empty realm. `seed` must be random and its own: IDs and hash tables are keyed by it.
    pub fn new(config: RealmConfig, seed: u64, now: Now) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let hasher = Hasher::with_seed(random.u64(..));
        let mut realm = Self {
            config,
            sessions: Slab::default(),
            by_id: Map::with_hasher(hasher.clone()),
            broker: Broker::new(&hasher),
            dealer: Dealer::new(&hasher),
            mesh: Mesh::default(),
            post: Post::default(),
            clients: 0,
            clock: 0,
            counters: Counters::default(),
            effort: Effort::default(),
            backlog: Backlog::default(),
            table_bytes: ByteCount::default(),

            watchers: Map::with_hasher(hasher.clone()),
            verdict: None,
            now,
            random,
            hasher,
        };
        realm.configure_history();
        realm
    }

    /// Moves the clock on, ends the calls that have timed out, and does a slice of the backlog. The
    /// host calls it before each batch, and at [`next_deadline`](Self::next_deadline).
    #[inline]
    pub fn advance(&mut self, now: Now) {
        self.now = Now { monotonic_ms: now.monotonic_ms.max(self.now.monotonic_ms), ..now };
        if self.next_deadline().is_some_and(|deadline| deadline <= self.now.monotonic_ms) {
            self.expire_calls();
            if self.mesh.has_peers() {
                self.keep_mesh_time();
            }
            if SHARED_HOST {
                self.work_off();
            }
            self.settle();
        }
    }

    /// The monotonic time by which [`advance`](Self::advance) should be called next.
    #[inline]
    pub fn next_deadline(&self) -> Option<u64> {
        if self.has_backlog() {
            return Some(self.now.monotonic_ms);
        }
        let call = self.dealer.next_deadline().filter(|_| ADVANCED_RPC);
        call.into_iter().chain(self.mesh.next_deadline()).min()
    }

    /// The token of a session that has output, or that has ended. A session is given once, until
    /// its output is taken.
    #[inline]
    pub fn next_ready(&mut self) -> Option<u64> {
        self.post.ready.pop()
    }

    /// Replaces `output`, which the host has finished writing, by what is waiting for `session`.
    /// If these are the session's last bytes, it says how the session ended.
    #[inline]
    pub fn take_output(&mut self, session: SessionKey, output: &mut Output) -> Option<Ending> {
        debug_assert!(output.is_empty(), "unwritten output would be lost");
        let Some(Session { mailbox, .. }) = self.sessions.get_mut(session.0) else {
            return Some(Ending::Aborted);
        };
        mailbox.unwritten = 0;
        self.post.queued_bytes.remove(mailbox.bytes_at_host.take());
        if mailbox.hold.is_some() && mailbox.ending.is_none() {
            return None;
        }
        mailbox.announced = false;
        if mailbox.queue.has_buffer() {
            let queue = self.post.take_queue(mailbox);
            self.post.give_back(mem::replace(output, queue));
        }
        mailbox.ending
    }

    /// Notes that the peer is not reading, and that the host still holds `unwritten` bytes for it.
    /// They count against its queue until the next [`take_output`](Self::take_output).
    pub fn report_blocked(&mut self, session: SessionKey, unwritten: usize) {
        if let Some(session) = self.sessions.get_mut(session.0) {
            session.mailbox.unwritten = unwritten.max(1);
        }
    }

    /// Whether, since the last call, a queue grew long only because the host has not taken it.
    /// A host with several threads then pauses the sender for a moment.
    #[inline]
    pub fn take_congested(&mut self) -> bool {
        mem::take(&mut self.post.congested)
    }

    /// Frees the spare buffers that have not been used since the last call, and ends the calls that
    /// are past [`Limits::call_ms`](crate::Limits::call_ms). The host calls it every few seconds.
    pub fn tidy(&mut self) {
        self.expire_overdue_calls();
        self.settle();
        self.trim_buffers();
        if SHARED_HOST {
            self.trim_caches();
        }
    }

    pub(crate) fn trim_buffers(&mut self) {
        self.post.trim();
        self.broker.trim();
        self.dealer.trim();
        self.mesh.trim();
    }

    /// The configuration in force.
    pub fn config(&self) -> &RealmConfig {
        &self.config
    }

    /// Totals since the realm was made.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// How much of each pool is in use.
    pub fn usage(&self) -> Usage {
        Usage {
            sessions: self.clients,
            subscriptions: self.broker.subscribers,
            registrations: self.dealer.callees,
            pending_calls: self.dealer.operations.len(),
            operation_bytes: self.dealer.arenas.lent_bytes(),
            observations: self.post.observations.in_use(),
            retained_bytes: self.broker.retained.bytes(),
        }
    }

    /// Clients and shadows that have not ended.
    pub(crate) fn open_sessions(&self) -> impl Iterator<Item = (Key, &Session)> {
        self.sessions.iter().filter(|(_, session)| session.is_open() && !session.is_link())
    }

    #[inline]
    pub(crate) fn random_id(&mut self) -> Id {
        Id::from_bits(self.random.u64(..))
    }

    /// A time that is later than any made or seen here before, so that all workers put retained
    /// events and rival registrations in one order, even when their clocks differ.
    #[inline]
    pub(crate) fn stamp(&mut self) -> u64 {
        self.clock = self.clock.saturating_add(1).max(self.now.unix_ms << STAMP_SHIFT);
        self.clock
    }

    pub(crate) fn witness(&mut self, stamp: u64) {
        self.clock = self.clock.max(stamp);
    }

    pub(crate) fn origin(&self, key: Key) -> Origin<'_> {
        let session = &self.sessions[key];
        let authrole = match &session.place {
            Place::Shadow { authrole, .. } => &**authrole,
            _ => &self.config.role(session.role).name,
        };
        Origin { session: session.id, authid: &session.authid, authrole }
    }

    /// The rule that lets `session` do `action` with `uri`.
    #[inline]
    pub(crate) fn authorize(
        &self,
        session: Key,
        action: Action,
        uri: &str,
    ) -> Result<Rule, Refusal> {
        let Session { role, scope, .. } = self.sessions[session];
        let role = self.config.role(role);
        let rule = match self.verdict {
            Some((judged, rule)) if judged == session => rule,
            _ => role.rule(uri),
        };
        if !scope.allows(action) {
            let message = "the session's scopes do not allow that";
            return Err(Refusal::new(crosstie_wamp::reason::NOT_AUTHORIZED, message));
        }
        if rule.allows(action) {
            return Ok(rule);
        }
        let verb = match action {
            Action::Call => "call",
            Action::Register => "register",
            Action::Publish => "publish to",
            Action::Subscribe => "subscribe to",
        };
        Err(Refusal::not_authorized(&role.name, verb, uri))
    }
}
