//! Crosstie's gRPC protocols, one module to a package.

#![forbid(unsafe_code)]

/// A tenant's artifacts, and their exchange between domains.
#[expect(missing_docs, reason = "a field that its name explains has no comment")]
pub mod artifacts {
    tonic::include_proto!("crosstie.artifacts.v1");
}

#[cfg(feature = "connect")]
#[doc(hidden)]
pub mod connect;

/// How a worker gets its configuration from the operator. Messages that hold secrets have no
/// `Debug`.
pub mod control {
    tonic::include_proto!("crosstie.control.v1");

    /// The most realms that [`Report::missing_links`] names.
    pub const MAX_MISSING_LINKS: usize = 2048;
    /// The most that [`Report::domains`] names.
    pub const MAX_DOMAINS: usize = 512;
    /// The longest [`DomainReport::message`].
    pub const MAX_DOMAIN_MESSAGE_BYTES: usize = 256;

    /// Ends the TLS server name of every cluster's control service. It is never resolved.
    const SERVER_NAME_SUFFIX: &str = ".control.crosstie.internal";

    /// The TLS server name that the workers of the cluster with this UID ask for.
    pub fn server_name(cluster_uid: &str) -> String {
        format!("{cluster_uid}{SERVER_NAME_SUFFIX}")
    }

    /// The inverse of [`server_name`].
    pub fn cluster_uid(server_name: &str) -> Option<&str> {
        server_name.strip_suffix(SERVER_NAME_SUFFIX)
    }
}

/// What the nodes of a cluster ask of each other.
#[expect(missing_docs, reason = "a field that its name explains has no comment")]
pub mod peer {
    tonic::include_proto!("crosstie.peer.v1");
}

/// Shared-memory services.
#[expect(missing_docs, reason = "a field that its name explains has no comment")]
pub mod state {
    tonic::include_proto!("crosstie.state.v1");
}

/// WAMP's calls and events for gRPC clients.
#[expect(missing_docs, reason = "a field that its name explains has no comment")]
pub mod gateway {
    tonic::include_proto!("crosstie.gateway.v1");

    /// The package as an encoded `FileDescriptorSet`, for server reflection.
    pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/gateway.descriptors"));
}

/// The transport and the metastore of simulations.
#[expect(missing_docs, reason = "a field that its name explains has no comment")]
pub mod simulation {
    tonic::include_proto!("crosstie.simulation.v1");
}
