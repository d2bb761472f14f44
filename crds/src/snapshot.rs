//! What a worker runs: one cluster's resources, with references resolved and defaults filled in.
//!
//! A snapshot is streamed to workers and stored on their volumes, so its serialized form is a
//! stored format.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The whole configuration of one cluster's workers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    /// Sorted by name.
    pub transports: Vec<Transport>,
    /// Limits on every connection.
    pub limits: ConnectionLimits,
    /// Sorted by name.
    pub realms: Vec<Realm>,
    /// The workers and proxies that have a key, sorted by name.
    pub nodes: Vec<Node>,
    /// The tenants that have principals, sorted by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<Tenant>,
}

/// Who may log in to a tenant's realms.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tenant {
    /// As `namespace/name`.
    pub name: String,
    /// Sorted by name.
    pub principals: Vec<Principal>,
}

/// A client identity, with those of its credentials that are usable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Principal {
    /// The `authid`.
    pub name: String,
    /// The `authrole`.
    pub role: String,
    /// The SHA-256 digest of its ticket, in hex.
    pub ticket_sha256: Option<Secret>,
    /// Its WAMP-CRA key.
    pub cra: Option<Cra>,
    /// Its Ed25519 keys, in lower-case hex.
    pub public_keys: Vec<String>,
}

/// A WAMP-CRA key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cra {
    /// What challenges are signed with.
    pub key: Secret,
    /// How clients derive that from their password.
    pub salting: Option<crate::resources::Salting>,
}

/// A worker or a proxy, as the other nodes know it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Node {
    /// Unique in the cluster, and its `authid` to the other nodes.
    pub name: String,
    /// What it does. A worker is an `rlink` principal to its group, and a proxy a `proxy` principal
    /// to every worker.
    pub role: NodeRole,
    /// A worker's cluster port, as `host:port`. A proxy has none.
    pub address: String,
    /// Its Ed25519 key, in lower-case hex. It authenticates this node and no other.
    pub public_key: String,
}

impl Node {
    /// A node with these fields.
    pub fn new(name: String, role: NodeRole, address: String, public_key: String) -> Self {
        Self { name, role, address, public_key }
    }
}

/// What a node does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum NodeRole {
    /// Routes the realms that are placed on its group.
    Worker {
        /// The group's name; empty for the cluster's own workers.
        group: String,
    },
    /// Authenticates clients, and forwards each to a worker that has its realm.
    Proxy,
}

/// One listening socket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Transport {
    /// Unique in the cluster.
    pub name: String,
    /// The protocols spoken.
    pub kind: TransportType,
    /// Where it listens.
    pub address: Address,
    /// The only URL path that accepts WebSocket upgrades; any path when absent.
    pub path: Option<String>,
    /// The serializers offered; never empty.
    pub serializers: Vec<Serializer>,
    /// The server certificate, if the transport is encrypted.
    pub tls: Option<Tls>,
    /// Origins that browsers may connect from, where `*` stands for any run of characters.
    /// Every origin when absent.
    pub allowed_origins: Option<Vec<String>>,
    /// Whether permessage-deflate is accepted.
    pub compression: bool,
    /// Whether each connection must begin with a PROXY header, version 1 or 2.
    pub proxy_protocol: bool,
    /// Whether the realms' HTTP bridges are served here.
    pub http_bridge: bool,
    /// Whether quiet RawSocket peers get PING frames, rather than only TCP keepalives.
    pub raw_socket_pings: bool,
}

/// The protocols of a transport.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum TransportType {
    /// WAMP over WebSocket.
    WebSocket,
    /// WAMP over RawSocket.
    RawSocket,
    /// WebSocket and RawSocket on one port.
    Universal,
    /// The gRPC gateway.
    #[serde(rename = "GRPC")]
    Grpc,
}

/// Where a transport listens.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Address {
    /// A TCP port.
    Port(u16),
    /// The path of a Unix socket.
    Unix(String),
}

/// A WAMP serializer.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Serializer {
    /// JSON.
    Json,
    /// MessagePack.
    Msgpack,
    /// CBOR.
    Cbor,
}

/// A server certificate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tls {
    /// The chain, in PEM.
    pub certificate: String,
    /// The private key, in PEM.
    pub key: Secret,
}

/// Text that `Debug` does not show.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub(crate) fn new(text: String) -> Self {
        Self(text)
    }

    /// The text itself.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("<secret>")
    }
}

/// Limits on each connection of a worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConnectionLimits {
    /// Open connections per worker.
    pub max_connections: u32,
    /// The largest message accepted, after inflation.
    pub max_message_bytes: u32,
    /// How deep lists and dictionaries may nest in a message.
    pub max_nesting: u8,
    /// Bytes that may wait to be sent to one session.
    pub max_queue_bytes: u32,
    /// The time from connecting to having a session.
    pub handshake_timeout_seconds: u32,
    /// How long a peer may leave waiting bytes unread.
    pub stall_timeout_seconds: u32,
    /// How long a peer may be silent. It is pinged after half this time.
    pub idle_timeout_seconds: u32,
}

impl Default for ConnectionLimits {
    fn default() -> Self {
        Self {
            max_connections: 100_000,
            max_message_bytes: 16 << 20,
            max_nesting: 64,
            max_queue_bytes: 64 << 20,
            handshake_timeout_seconds: 10,
            stall_timeout_seconds: 60,
            idle_timeout_seconds: 120,
        }
    }
}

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
    /// The role that requests act under.
    pub role: String,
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
