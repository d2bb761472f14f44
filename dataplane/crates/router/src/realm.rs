//! The realm, as its host sees it.

use alloc::format;
use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::{Id, Kind, Message, Scratch, reason as standard};

use crate::broker::Broker;
use crate::dealer::Dealer;
use crate::delivery::Post;
use crate::effort::Effort;
use crate::features::ADVANCED_RPC;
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
            now,
            random,
            hasher,
        };
        realm.configure_history();
        realm
    }

    /// Changes the configuration while sessions go on. Subscriptions and registrations that are
    /// no longer allowed are revoked, and only sessions whose role or way in has gone are ended.
    pub fn configure(&mut self, config: RealmConfig) {
        let mut roles = Vec::new();
        for key in self.open_sessions().map(|(key, _)| key).collect::<Vec<_>>() {
            let (session, name) = (&self.sessions[key], self.origin(key).authrole);
            let admitted = &*session.authmethod != crate::joining::ANONYMOUS
                || config.anonymous_role.as_deref() == Some(name);
            match config.role_named(name).filter(|_| admitted) {
                None if session.is_client() => {
                    let refusal =
                        Refusal::new(standard::NO_SUCH_ROLE, "the session's role was taken away");
                    self.end(key, Ending::Dismissed, Some(refusal));
                }
                role => roles.push((key, role.unwrap_or(usize::MAX))),
            }
        }
        self.settle();

        self.config = config;
        roles.iter().for_each(|(key, role)| self.sessions[*key].role = *role);
        for (key, _) in roles {
            if self.sessions[key].is_client() {
                self.revoke_forbidden_subscriptions(key);
                self.revoke_forbidden_registrations(key);
            }
        }
        self.configure_history();
        self.trim_retained();
        self.settle();
    }

    /// Moves the clock on, and ends the calls that have timed out. The host calls it before each
    /// batch, and at [`next_deadline`](Self::next_deadline).
    #[inline]
    pub fn advance(&mut self, now: Now) {
        self.now = Now { monotonic_ms: now.monotonic_ms.max(self.now.monotonic_ms), ..now };
        if self.next_deadline().is_some_and(|deadline| deadline <= self.now.monotonic_ms) {
            self.expire_calls();
            if self.mesh.has_peers() {
                self.keep_mesh_time();
            }
            self.settle();
        }
    }

    /// The monotonic time by which [`advance`](Self::advance) should be called next.
    #[inline]
    pub fn next_deadline(&self) -> Option<u64> {
        let call = self.dealer.next_deadline().filter(|_| ADVANCED_RPC);
        call.into_iter().chain(self.mesh.next_deadline()).min()
    }

    /// Routes one message. Those of a session that has ended are ignored.
    pub fn receive(&mut self, session: SessionKey, message: &Message<'_>, scratch: &Scratch) {
        let key = session.0;
        if !self.sessions.get(key).is_some_and(|session| session.is_open() && session.is_client()) {
            return;
        }
        if let Err(refusal) = self.dispatch(key, message, scratch) {
            match request_of(message) {
                Some(request) if !refusal.is_violation() => {
                    self.refuse(key, message.kind(), request, &refusal);
                }
                _ => self.end(key, Ending::Aborted, Some(refusal)),
            }
        }
        self.settle();
    }

    #[inline]
    fn dispatch(
        &mut self,
        key: Key,
        message: &Message<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        if let Some(request) = request_of(message) {
            self.check_sequence(key, message.kind(), request)?;
        }
        match message {
            Message::Publish { request, options, topic, payload } => {
                self.publish(key, *request, options, topic, payload, scratch)
            }
            Message::Call { request, options, procedure, payload } => {
                self.call(key, *request, options, procedure, payload, scratch)
            }
            Message::Yield { request, options, payload } => {
                self.answer(key, *request, options, None, payload, scratch)
            }
            Message::Error { kind: Kind::Invocation, request, details, error, payload } => {
                self.answer(key, *request, details, Some(error), payload, scratch)
            }
            Message::Cancel { request, options } if ADVANCED_RPC => {
                self.cancel(key, *request, options, scratch)
            }
            Message::Subscribe { request, options, topic } => {
                self.subscribe(key, *request, options, topic, scratch)
            }
            Message::Unsubscribe { request, subscription } => {
                self.unsubscribe(key, *request, *subscription)
            }
            Message::Register { request, options, procedure } => {
                self.register(key, *request, options, procedure, scratch)
            }
            Message::Unregister { request, registration } => {
                self.unregister(key, *request, *registration)
            }
            Message::Goodbye { .. } => {
                self.end(key, Ending::Left, Some(Refusal::new(standard::GOODBYE_AND_OUT, "")));
                Ok(())
            }
            Message::Abort { .. } => {
                self.end(key, Ending::Aborted, None);
                Ok(())
            }
            Message::Error { .. } => {
                Err(Refusal::violation("a client's ERROR must answer an INVOCATION"))
            }
            _ => {
                Err(Refusal::violation(format!("{} is not expected in a session", message.kind())))
            }
        }
    }

    #[inline]
    fn check_sequence(&mut self, key: Key, kind: Kind, request: Id) -> Result<(), Refusal> {
        let session = &mut self.sessions[key];
        let expected = session.last_request.next();
        if request != expected {
            let continues = kind == Kind::Call
                && (session.calls.contains_key(&request)
                    || session.abandoned_calls.contains(&request));
            if continues {
                return Ok(());
            }
            if self.config.strict_request_ids {
                return Err(Refusal::violation(format!(
                    "request ID {request} is not the next, {expected}"
                )));
            }
        }
        session.last_request = request;
        Ok(())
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
        if mailbox.hold.is_some() && mailbox.ending.is_none() {
            return None;
        }
        mailbox.announced = false;
        if mailbox.queue.has_buffer() {
            self.post.give_back(mem::replace(output, mem::take(&mut mailbox.queue)));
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
        self.post.trim();
        self.broker.trim();
        self.dealer.trim();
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
        let role = self.config.role(self.sessions[session].role);
        let rule = role.rule(uri);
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

/// The ID of a message that opens a request.
#[inline]
fn request_of(message: &Message<'_>) -> Option<Id> {
    match message {
        Message::Publish { request, .. }
        | Message::Call { request, .. }
        | Message::Subscribe { request, .. }
        | Message::Unsubscribe { request, .. }
        | Message::Register { request, .. }
        | Message::Unregister { request, .. } => Some(*request),
        _ => None,
    }
}
