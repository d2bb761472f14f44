//! What a host chooses for a realm.

use alloc::string::String;
use alloc::vec::Vec;

use crosstie_wamp::{Match, Pattern};

use crate::Role;

/// A realm's name, roles, behaviour and pool sizes.
#[derive(Debug)]
#[non_exhaustive]
pub struct RealmConfig {
    /// The name that clients ask for.
    pub name: String,
    /// The roles.
    pub roles: Vec<Role>,
    /// The role of anonymous sessions. Without one they are refused.
    pub anonymous_role: Option<String>,
    /// Whether a skipped request ID is a protocol violation.
    pub strict_request_ids: bool,
    /// How the `timeout` option of a call is read.
    pub call_timeout_unit: TimeoutUnit,
    /// What happens to a subscriber whose queue is full.
    pub slow_subscriber: SlowSubscriber,
    /// The subscriptions whose events are kept.
    pub history: Vec<HistoryConfig>,
    /// The sizes of the pools.
    pub limits: Limits,
    /// The role of a remote session whose own this worker has yet to hear of.
    nobody: Role,
}

impl RealmConfig {
    /// A realm that nobody may join.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            roles: Vec::new(),
            anonymous_role: None,
            strict_request_ids: false,
            call_timeout_unit: TimeoutUnit::default(),
            slow_subscriber: SlowSubscriber::default(),
            history: Vec::new(),
            limits: Limits::default(),
            nobody: Role::new(""),
        }
    }

    #[inline]
    pub(crate) fn role(&self, index: usize) -> &Role {
        self.roles.get(index).unwrap_or(&self.nobody)
    }

    pub(crate) fn role_named(&self, name: &str) -> Option<usize> {
        self.roles.iter().position(|role| role.name == name)
    }
}

/// The unit of a call's `timeout` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeoutUnit {
    /// As the specification says.
    #[default]
    Milliseconds,
    /// As Crossbar reads it, and as Autobahn for Python sends it.
    Seconds,
}

/// What happens to a subscriber whose queue is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SlowSubscriber {
    /// Its session ends, with a reason.
    #[default]
    Disconnect,
    /// It loses its oldest waiting events.
    DropOldest,
}

/// A subscription whose latest events are kept, for `wamp.subscription.get_events`.
#[derive(Clone, Debug)]
pub struct HistoryConfig {
    uri: String,
    policy: Match,
    pub(crate) max_events: usize,
    pub(crate) max_bytes: usize,
}

impl HistoryConfig {
    /// Keeps at most `max_events` events, of `max_bytes` in all.
    pub fn new(pattern: Pattern<'_>, max_events: usize, max_bytes: usize) -> Self {
        Self { uri: pattern.as_str().into(), policy: pattern.policy(), max_events, max_bytes }
    }

    pub(crate) fn pattern(&self) -> Option<Pattern<'_>> {
        Pattern::new(&self.uri, self.policy).ok()
    }
}

/// The sizes of a realm's pools. A pool grows on demand up to its size, and a request that needs
/// more gets [`reason::LIMIT_EXCEEDED`](crate::reason::LIMIT_EXCEEDED).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Sessions.
    pub sessions: usize,
    /// Subscriptions, counted once for each subscriber.
    pub subscriptions: usize,
    /// Registrations, counted once for each callee.
    pub registrations: usize,
    /// Calls that wait for their result.
    pub pending_calls: usize,
    /// Bytes in the arenas of pending calls. A call that finds no room cannot be rerouted.
    pub operation_bytes: usize,
    /// Payloads shared between queues. Past this number they are copied into each.
    pub observations: usize,
    /// Bytes that may wait for one peer that has stopped reading.
    pub queue_bytes: usize,
    /// Further bytes that may wait while it is the host, and not the peer, that is behind.
    pub burst_bytes: usize,
    /// Bytes of retained events. The oldest make room for new ones.
    pub retained_bytes: usize,
    /// Bytes of one session's testaments.
    pub testament_bytes: usize,
    /// Bytes of events kept for each other worker until it confirms them.
    pub replay_bytes: usize,
    /// Milliseconds that a call with no `timeout` may go without a result.
    pub call_ms: u64,
    /// Bytes of all that [`Memory::held`](crate::Memory::held) counts. At this limit, requests that
    /// would add to it are refused, and retained events, histories and replays give up their oldest.
    pub held_bytes: usize,
    /// Bytes that one payload may take once it is transcoded for a receiver.
    pub transcoded_bytes: usize,
    /// Deliveries of one publication, or removals for one session that has ended, that are made at
    /// once. The rest is a backlog, of which each [`Realm::advance`](crate::Realm::advance) does as
    /// much again.
    pub slice: usize,
}

impl Default for Limits {
    /// Sizes for a server.
    fn default() -> Self {
        Self {
            sessions: 100_000,
            subscriptions: 1_000_000,
            registrations: 1_000_000,
            pending_calls: 1_000_000,
            operation_bytes: 64 << 20,
            observations: 16_384,
            queue_bytes: 64 << 20,
            burst_bytes: 8 << 20,
            retained_bytes: 64 << 20,
            testament_bytes: 1 << 20,
            replay_bytes: 16 << 20,
            call_ms: 86_400_000,
            held_bytes: usize::MAX,
            transcoded_bytes: usize::MAX,
            slice: usize::MAX,
        }
    }
}
