//! A realm's part of the snapshot.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Secret;

/// The role of the router's own sessions, which no client can have.
pub const ROUTER_ROLE: &str = "crosstie.router";

/// One WAMP realm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Realm {
    /// The WAMP name.
    pub name: String,
    /// The owning Tenant, as `namespace/name`.
    pub tenant: String,
    /// The worker group that routes it; empty for the cluster's own workers.
    pub group: String,
    /// The role of anonymous sessions. They are refused when it is absent.
    pub anonymous_role: Option<String>,
    /// Sorted by name.
    pub roles: Vec<Role>,
    /// Whether a skipped request ID is a protocol violation.
    pub strict_request_ids: bool,
    /// How the `timeout` option of a call is read.
    pub call_timeout_unit: TimeoutUnit,
    /// What happens to a subscriber whose queue is full.
    pub slow_subscriber: SlowSubscriber,
    /// Topics whose events are kept for `wamp.subscription.get_events`.
    pub event_history: Vec<EventHistory>,
    /// Sorted by path. No two realms share a path.
    pub http_bridges: Vec<HttpBridge>,
    /// The sizes of the realm's pools.
    pub limits: RealmLimits,
}

/// A named set of permissions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Role {
    /// The `authrole`.
    pub name: String,
    /// One rule decides each URI: the exact one, else the most specific wildcard, else the
    /// longest prefix. No two have the same URI and match policy.
    pub permissions: Vec<Permission>,
    /// The procedure that decides instead, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub authorizer: Option<crate::resources::Authorizer>,
}

/// What a role may do with the URIs that match a pattern.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Permission {
    /// The pattern.
    pub uri: String,
    /// How the pattern matches.
    pub r#match: Match,
    /// The actions allowed; the others are denied.
    pub allow: Vec<Action>,
    /// Whether the identity of a caller or publisher with this role is shown to receivers.
    pub disclose: Disclose,
}

/// How a pattern matches URIs.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Match {
    /// The same URI.
    #[default]
    Exact,
    /// Every URI that starts with the pattern.
    Prefix,
    /// Empty components match any component.
    Wildcard,
}

/// Something that a session does with a URI.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    /// Call a procedure.
    Call,
    /// Register a procedure.
    Register,
    /// Publish to a topic.
    Publish,
    /// Subscribe to a topic.
    Subscribe,
}

/// When a caller's or publisher's identity is shown to receivers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Disclose {
    /// When the sender sets `disclose_me`, or the callee `disclose_caller`.
    #[default]
    OnRequest,
    /// Always.
    Always,
    /// Never; `disclose_me` is refused.
    Never,
}

/// The unit of a call's `timeout` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum TimeoutUnit {
    /// As the specification says.
    #[default]
    Milliseconds,
    /// As Crossbar reads it and Autobahn for Python sends it.
    Seconds,
}

/// What happens to a subscriber whose queue is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum SlowSubscriber {
    /// Its session ends, with a reason.
    #[default]
    Disconnect,
    /// It loses its oldest waiting events.
    DropOldest,
}

/// A subscription whose events are kept.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EventHistory {
    /// The topic or pattern.
    pub uri: String,
    /// How it matches.
    pub r#match: Match,
    /// How many of the latest events are kept.
    pub max_events: u32,
    /// How many bytes they may take.
    pub max_bytes: u32,
}

/// A URL path that turns POST requests into publications or calls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HttpBridge {
    /// The URL path.
    pub path: String,
    /// What a request does.
    pub kind: BridgeType,
    /// The role that requests act under. Without one, each must authenticate.
    pub role: Option<String>,
    /// If present, requests must be signed.
    pub signing: Option<Signing>,
}

/// What a bridge request does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum BridgeType {
    /// Publishes an event.
    Publish,
    /// Calls a procedure.
    Call,
}

/// The shared secret of signed bridge requests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Signing {
    /// The name that requests give in their `key` parameter.
    pub key: String,
    /// The HMAC secret.
    pub secret: Secret,
    /// How far a request's timestamp may be from the worker's clock.
    pub max_clock_skew_seconds: u32,
}

/// The sizes of a realm's pools on each worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RealmLimits {
    /// Sessions.
    pub max_sessions: u32,
    /// Subscriptions, counted once for each subscriber.
    pub max_subscriptions: u32,
    /// Registrations, counted once for each callee.
    pub max_registrations: u32,
    /// Calls that wait for their result.
    pub max_pending_calls: u32,
    /// Bytes of retained events.
    pub max_retained_bytes: u32,
    /// How long a call with no `timeout` of its own may go without a result.
    pub max_call_seconds: u32,
}

impl Default for RealmLimits {
    fn default() -> Self {
        Self {
            max_sessions: 100_000,
            max_subscriptions: 1_000_000,
            max_registrations: 1_000_000,
            max_pending_calls: 1_000_000,
            max_retained_bytes: 64 << 20,
            max_call_seconds: 86_400,
        }
    }
}
