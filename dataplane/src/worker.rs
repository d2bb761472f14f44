//! The worker: one process that serves a snapshot's transports, realms and services.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use crosstie_crds::snapshot::Snapshot;
use crosstie_proto::control::DomainReport;
#[doc(inline)]
pub use crosstie_worker::{ApplyError, Endpoint, MissingLink, Node, NodeKey, Options, status};

/// A running worker. Dropping it closes every connection at once; see [`Worker::shutdown`].
pub struct Worker(crosstie_worker::Worker);

impl Worker {
    /// Starts the routing threads and the admin port. Nothing else listens until the first
    /// [`apply`](Self::apply).
    pub async fn start(options: Options) -> io::Result<Self> {
        crosstie_worker::Worker::start(options, crate::services()).await.map(Self)
    }

    /// Puts a snapshot in force, whole or not at all. No connection is closed for it, except those
    /// whose realm or role it removes.
    pub async fn apply(&self, snapshot: &Snapshot) -> Result<(), ApplyError> {
        self.0.apply(snapshot).await
    }

    /// Says, in its status, why the latest configuration is not in force, or that it is.
    pub fn report_problem(&self, problem: Option<String>) {
        self.0.report_problem(problem);
    }

    /// Where clients can connect.
    pub fn endpoints(&self) -> Vec<Endpoint> {
        self.0.endpoints()
    }

    /// Where the admin port listens.
    pub fn admin_address(&self) -> SocketAddr {
        self.0.admin_address()
    }

    /// Where the other nodes reach this worker. A proxy, or a worker by itself, has no such port.
    pub fn cluster_address(&self) -> Option<SocketAddr> {
        self.0.cluster_address()
    }

    /// The links that this worker's realms should have, but that are not up.
    pub fn missing_links(&self) -> Vec<MissingLink> {
        self.0.missing_links()
    }

    /// How each FederationDomain stands, by `namespace/name`. Only the home worker has any.
    pub fn domains(&self) -> HashMap<String, DomainReport> {
        self.0.domains()
    }

    /// Stops accepting, lets each session's calls finish, and says GOODBYE, within `grace`.
    pub async fn shutdown(&self, grace: Duration) {
        self.0.shutdown(grace).await;
    }
}
