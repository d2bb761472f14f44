//! The ApplicationRealm resource.

use kube_derive::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{INT32_MAX, Reference, SecretKeyRef, Status, URL_PATH};
use crate::snapshot::{
    Action, BridgeType, Disclose, Match, RealmLimits, SlowSubscriber, TimeoutUnit,
};

const URI_PATTERN: &str = r"^[^\s#*]*$";

/// Refuses at admission a slip that would otherwise withdraw a running realm. The API server's
/// budget for it is what bounds the numbers of roles and permissions, and the length of a pattern.
fn component_rule() -> Value {
    json!([{
        "rule": "self.match == 'wildcard' || \
            !self.uri.contains('..') && !self.uri.startsWith('.') && \
            (self.match == 'prefix' || self.uri != '' && !self.uri.endsWith('.'))",
        "message": "uri is empty or has an empty component; set match to prefix or wildcard",
    }])
}

/// The desired state of a realm.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "crosstie.dev", version = "v1alpha1", namespaced, category = "crosstie")]
#[kube(crates(kube_core = "::kube_core"))]
#[kube(
    kind = "ApplicationRealm",
    shortname = "realm",
    status = "Status",
    doc = "A WAMP realm of a Tenant, and what each role may do in it.",
    printcolumn(name = "Tenant", type_ = "string", json_path = ".spec.tenantRef.name"),
    printcolumn(
        name = "Ready",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].status"
    ),
    printcolumn(
        name = "Reason",
        type_ = "string",
        json_path = ".status.conditions[?(@.type==\"Ready\")].reason"
    ),
    printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp")
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.name) == has(oldSelf.name) && (!has(self.name) || self.name == oldSelf.name)",
    "message": "name is immutable: an older realm could otherwise take a newer one's name",
}]))]
#[non_exhaustive]
pub struct ApplicationRealmSpec {
    /// The Tenant that owns this realm. Immutable.
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "is immutable: a realm's sessions belong to its tenant",
    }]))]
    pub tenant_ref: Reference,
    /// The WAMP name, if it is not `metadata.name`. Of two realms with one name on a cluster, the
    /// older is served. Immutable.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 255), regex(pattern = r"^[^\s#*.]+(\.[^\s#*.]+)*$"))]
    pub name: Option<String>,
    /// Which workers route the realm. The cluster's own when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub placement: Option<Placement>,
    /// What sessions may do. Whatever no permission allows is denied.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 128))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub roles: Vec<RoleSpec>,
    /// Makes a skipped request ID a protocol violation.
    #[serde(default, rename = "strictRequestIDs")]
    pub strict_request_ids: bool,
    /// The unit of a call's `timeout` option: `Milliseconds` as the specification says, or
    /// `Seconds` as Crossbar reads it.
    #[serde(default)]
    pub call_timeout_unit: TimeoutUnit,
    /// What happens to a subscriber whose queue is full: `Disconnect` ends its session, and
    /// `DropOldest` discards its oldest waiting events.
    #[serde(default)]
    pub slow_subscriber: SlowSubscriber,
    /// Topics whose events are kept for `wamp.subscription.get_events`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["uri", "match"]))]
    pub event_history: Vec<EventHistorySpec>,
    /// URL paths that turn POST requests into publications or calls, on the transports that set
    /// `httpBridge`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["path"]))]
    pub http_bridges: Vec<HttpBridgeSpec>,
    /// The sizes of the realm's pools on each worker.
    #[serde(default)]
    pub limits: RealmLimitsSpec,
}

/// Where a realm runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Placement {
    /// One of the RouterCluster's `workerGroups`. Changing it ends the realm's sessions.
    #[schemars(length(min = 1, max = 50))]
    pub worker_group: String,
}

/// A named set of permissions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RoleSpec {
    /// The `authrole`.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// One permission decides each URI: the exact one, else the most specific wildcard, else the
    /// longest prefix.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 512))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["uri", "match"]))]
    pub permissions: Vec<PermissionSpec>,
    /// A procedure that decides instead of `permissions`, as Crossbar's dynamic authorizers do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authorizer: Option<Authorizer>,
}

/// A procedure of this realm that is called with `(session, uri, action, options)`, and returns a
/// boolean or `{allow, disclose, cache}`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Authorizer {
    /// Its URI.
    #[schemars(length(min = 1, max = 1024))]
    pub procedure: String,
    /// How long it has to answer, before the request is refused.
    #[serde(default = "super::number::<5>")]
    #[schemars(range(min = 1, max = 60))]
    pub timeout_seconds: u32,
    /// How long a session keeps an answer that says `cache: true`.
    #[serde(default = "super::number::<3600>")]
    #[schemars(range(min = 0, max = 86400))]
    pub cache_seconds: u32,
}

/// What a role may do with the URIs that match a pattern.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = component_rule()))]
#[non_exhaustive]
pub struct PermissionSpec {
    /// A URI or pattern. The empty prefix matches everything; `*` is not used.
    #[schemars(length(max = 255), regex(pattern = URI_PATTERN))]
    pub uri: String,
    /// How `uri` matches. In a `wildcard` pattern, an empty component matches any component.
    #[serde(default)]
    pub r#match: Match,
    /// The actions allowed. The others are denied, so an empty list denies all.
    #[schemars(length(max = 8))]
    pub allow: Vec<Action>,
    /// When receivers are shown the identity of a caller or publisher with this role.
    #[serde(default)]
    pub disclose: Disclose,
}

/// A subscription whose events are kept.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = component_rule()))]
#[non_exhaustive]
pub struct EventHistorySpec {
    /// The topic or pattern.
    #[schemars(length(max = 255), regex(pattern = URI_PATTERN))]
    pub uri: String,
    /// How `uri` matches.
    #[serde(default)]
    pub r#match: Match,
    /// How many of the latest events are kept.
    #[serde(default = "history_events")]
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub max_events: u32,
    /// How many bytes they may take.
    #[serde(default = "history_bytes")]
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub max_bytes: u32,
}

fn history_events() -> u32 {
    1000
}

fn history_bytes() -> u32 {
    16 << 20
}

/// A URL path that turns POST requests into publications or calls.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct HttpBridgeSpec {
    /// The URL path. Outside the cluster's namespace it must begin with `/NAMESPACE/`. Of two realms
    /// that claim one, the older gets it.
    #[schemars(length(max = 1024), regex(pattern = URL_PATH))]
    pub path: String,
    /// What a request does.
    pub r#type: BridgeType,
    /// The role of this realm that requests act under. Without it, each request authenticates as
    /// one of the tenant's clients.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub role: Option<String>,
    /// Requires signed requests. Without it, anybody who reaches the path has the role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signing: Option<SigningSpec>,
}

/// The shared secret of signed bridge requests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SigningSpec {
    /// The name that requests give in their `key` parameter.
    #[schemars(length(min = 1, max = 253))]
    pub key: String,
    /// The HMAC secret.
    pub secret_key_ref: SecretKeyRef,
    /// How far a request's timestamp may be from the worker's clock.
    #[serde(default = "clock_skew")]
    #[schemars(range(min = 1, max = 86400))]
    pub max_clock_skew_seconds: u32,
}

fn clock_skew() -> u32 {
    300
}

/// The sizes of a realm's pools on each worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct RealmLimitsSpec {
    /// Sessions.
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub max_sessions: u32,
    /// Subscriptions, counted once for each subscriber.
    #[schemars(range(max = INT32_MAX))]
    pub max_subscriptions: u32,
    /// Registrations, counted once for each callee.
    #[schemars(range(max = INT32_MAX))]
    pub max_registrations: u32,
    /// Calls that wait for their result.
    #[schemars(range(max = INT32_MAX))]
    pub max_pending_calls: u32,
    /// Bytes of retained events.
    #[schemars(range(max = INT32_MAX))]
    pub max_retained_bytes: u32,
    /// How long a call with no `timeout` of its own may go without a result.
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub max_call_seconds: u32,
}

impl Default for RealmLimitsSpec {
    fn default() -> Self {
        let limits = RealmLimits::default();
        Self {
            max_sessions: limits.max_sessions,
            max_subscriptions: limits.max_subscriptions,
            max_registrations: limits.max_registrations,
            max_pending_calls: limits.max_pending_calls,
            max_retained_bytes: limits.max_retained_bytes,
            max_call_seconds: limits.max_call_seconds,
        }
    }
}
