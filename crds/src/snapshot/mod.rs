//! What a worker runs: one cluster's resources, with references resolved and defaults filled in.
//!
//! A snapshot is streamed to workers and stored on their volumes, so its serialized form is a
//! stored format.

mod artifacts;
mod auth;
mod realm;
mod simulation;
mod tenant;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use artifacts::*;
pub use auth::*;
pub use realm::*;
pub use simulation::*;
pub use tenant::*;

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
    /// Sorted by name.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<Tenant>,
    /// The SHA-256 digest of the console's password, in hex.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub console_password_sha256: Option<Secret>,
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
    /// Whether clients are asked for a certificate.
    #[serde(default)]
    pub client_certificates: bool,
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
    /// The memory that a worker keeps within, if that is less than it has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_memory_bytes: Option<u64>,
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
            max_memory_bytes: None,
        }
    }
}
