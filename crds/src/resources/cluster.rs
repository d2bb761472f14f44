//! The RouterCluster resource.

use kube_derive::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::workload::one;
use super::{
    ClusterStatus, DNS_LABEL, INT32_MAX, NAMESPACE_OR_ALL, PodSettings, ProxySpec, ServiceSettings,
    URL_PATH, WorkerGroupSpec,
};
use crate::snapshot::{ConnectionLimits, Serializer, TransportType};

/// The most workers that a group may have, and the most proxies.
pub const MAX_REPLICAS: u16 = 64;
pub(crate) const MAX_CLUSTER_NAME: usize = 52;
pub(crate) const CLUSTER_NAME_RULE: &str = "must be at most 52 lower-case letters, digits and \
    hyphens, start with a letter and not end with a hyphen, as it names a StatefulSet and a Service";

/// The desired state of a cluster.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "crosstie.dev", version = "v1alpha1", namespaced, category = "crosstie")]
#[kube(crates(kube_core = "::kube_core"))]
#[kube(
    kind = "RouterCluster",
    shortname = "rcluster",
    status = "ClusterStatus",
    doc = "A set of WAMP router workers and the transports that they listen on.",
    scale(
        spec_replicas_path = ".spec.replicas",
        status_replicas_path = ".status.replicas",
        label_selector_path = ".status.selector"
    ),
    printcolumn(name = "Desired", type_ = "integer", json_path = ".spec.replicas"),
    printcolumn(name = "Serving", type_ = "integer", json_path = ".status.readyReplicas"),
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
#[non_exhaustive]
pub struct RouterClusterSpec {
    /// The number of the cluster's own workers.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub replicas: u16,
    /// Further sets of workers, each of which routes only the realms that are placed on it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub worker_groups: Vec<WorkerGroupSpec>,
    /// A tier that ends TLS, authenticates clients and forwards each to a worker with its realm.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub proxy: Option<ProxySpec>,
    /// The sockets that every worker listens on. Changes restart no worker.
    #[schemars(length(min = 1, max = 32))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self.all(a, !has(a.port) || self.exists_one(b, has(b.port) && b.port == a.port))",
        "message": "two transports have the same port",
    }, {
        "rule": "self.all(a, !has(a.socketPath) || self.exists_one(b, has(b.socketPath) && b.socketPath == a.socketPath))",
        "message": "two transports have the same socketPath",
    }]))]
    pub transports: Vec<TransportSpec>,
    /// Limits on connections.
    #[serde(default)]
    pub limits: ConnectionLimitsSpec,
    /// The other namespaces whose Tenants may use this cluster; `*` for all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024), inner(length(max = 63), regex(pattern = NAMESPACE_OR_ALL)))]
    pub tenant_namespaces: Vec<String>,
    /// Where Tenants' callbacks, key sets, databases and federation peers may be, each as
    /// `host:port`. A host may begin with `*.`, and either part may be `*`. Nowhere when absent.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(min = 3, max = 261)))]
    pub tenant_endpoints: Vec<String>,
    /// The password of the console on the admin port. Without it, that is open only on loopback.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub console_password: Option<super::SecretSource>,
    /// How the pods are run. A change replaces them, one at a time.
    #[serde(default)]
    pub pods: PodSettings,
    /// The Service of the cluster's own workers.
    #[serde(default)]
    pub service: ServiceSettings,
    /// The volume that each worker pod claims. Immutable.
    #[serde(default)]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "self == oldSelf",
        "message": "is immutable, like the volume claim templates of a StatefulSet",
    }]))]
    pub storage: Storage,
}

/// One listening socket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.port) != has(self.socketPath)",
    "message": "set exactly one of port and socketPath",
}, {
    "rule": "self.type in ['WebSocket', 'Universal'] || !(has(self.path) || has(self.allowedOrigins) || self.compression || self.httpBridge)",
    "message": "path, allowedOrigins, compression and httpBridge need type WebSocket or Universal",
}, {
    "rule": "self.type in ['RawSocket', 'Universal'] || !self.rawSocketPings",
    "message": "rawSocketPings needs type RawSocket or Universal",
}, {
    "rule": "self.type != 'GRPC' || !has(self.serializers)",
    "message": "serializers does not apply to type GRPC",
}]))]
#[non_exhaustive]
pub struct TransportSpec {
    /// A DNS label, unique in the cluster. It also names the Service's port.
    #[schemars(length(min = 1, max = 63), regex(pattern = DNS_LABEL))]
    pub name: String,
    /// The protocol. `Universal` is WebSocket and RawSocket on one socket.
    pub r#type: TransportType,
    /// The TCP port. Set this or `socketPath`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 65535))]
    pub port: Option<u16>,
    /// The path of a Unix socket. A relative path starts at the worker's data directory.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 107))]
    pub socket_path: Option<String>,
    /// The only URL path that accepts WebSocket upgrades. Any path when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1024), regex(pattern = URL_PATH))]
    pub path: Option<String>,
    /// The serializers offered. All of them when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 8))]
    pub serializers: Option<Vec<Serializer>>,
    /// Encrypts the transport.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<TlsSpec>,
    /// Origins that browsers may connect from, where `*` stands for any run of characters. Every
    /// origin when absent, and none when empty.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 512)))]
    pub allowed_origins: Option<Vec<String>>,
    /// Accepts the permessage-deflate WebSocket extension.
    #[serde(default)]
    pub compression: bool,
    /// Requires a PROXY header, version 1 or 2, at the start of each connection.
    #[serde(default)]
    pub proxy_protocol: bool,
    /// Serves the realms' HTTP bridges here.
    #[serde(default)]
    pub http_bridge: bool,
    /// Sends PING frames to quiet RawSocket peers, rather than only TCP keepalives. Not every
    /// client answers them.
    #[serde(default)]
    pub raw_socket_pings: bool,
}

/// A server certificate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TlsSpec {
    /// A Secret in the same namespace with `tls.crt` and `tls.key` in PEM, as type
    /// `kubernetes.io/tls` has. A renewed certificate is used for new connections.
    #[schemars(length(min = 1, max = 253))]
    pub secret_name: String,
    /// Asks clients for a certificate, with which they can log in. One that has none is still served.
    #[serde(default)]
    pub client_certificates: bool,
}

/// Limits on the connections of each worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "self.maxQueueBytes >= self.maxMessageBytes",
    "message": "maxQueueBytes must be at least maxMessageBytes",
}]))]
#[non_exhaustive]
pub struct ConnectionLimitsSpec {
    /// Open connections per worker.
    #[schemars(range(min = 1, max = INT32_MAX))]
    pub max_connections: u32,
    /// The largest message accepted, after inflation.
    #[schemars(range(min = 512, max = 1073741824))]
    pub max_message_bytes: u32,
    /// How deep lists and dictionaries may nest in a message. A HELLO needs 5 levels.
    #[schemars(range(min = 5, max = 128))]
    pub max_nesting: u8,
    /// Bytes that may wait to be sent to one session. At least `maxMessageBytes`.
    #[schemars(range(min = 512, max = INT32_MAX))]
    pub max_queue_bytes: u32,
    /// The time from connecting to having a session.
    #[schemars(range(min = 1, max = 86400))]
    pub handshake_timeout_seconds: u32,
    /// How long a peer may leave waiting bytes unread.
    #[schemars(range(min = 1, max = 86400))]
    pub stall_timeout_seconds: u32,
    /// How long a peer may be silent. It is pinged after half this time.
    #[schemars(range(min = 1, max = 86400))]
    pub idle_timeout_seconds: u32,
    /// The memory that each worker and proxy keeps within. Without this, it is the limit of the
    /// process's control group, or else the machine's memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 67108864, max = super::tenant::MAX_BYTES))]
    pub max_memory_bytes: Option<u64>,
}

impl Default for ConnectionLimitsSpec {
    fn default() -> Self {
        let limits = ConnectionLimits::default();
        Self {
            max_connections: limits.max_connections,
            max_message_bytes: limits.max_message_bytes,
            max_nesting: limits.max_nesting,
            max_queue_bytes: limits.max_queue_bytes,
            handshake_timeout_seconds: limits.handshake_timeout_seconds,
            stall_timeout_seconds: limits.stall_timeout_seconds,
            idle_timeout_seconds: limits.idle_timeout_seconds,
            max_memory_bytes: limits.max_memory_bytes,
        }
    }
}

/// The volume of a worker pod, which holds its key and its last configuration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Storage {
    /// The size to request, such as `1Gi`.
    #[schemars(length(max = 16), regex(pattern = "^[1-9][0-9]*[MGT]i?$"))]
    pub size: String,
    /// The StorageClass. The default class when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253))]
    pub storage_class_name: Option<String>,
}

impl Default for Storage {
    fn default() -> Self {
        Self { size: "1Gi".into(), storage_class_name: None }
    }
}
