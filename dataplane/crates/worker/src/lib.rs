//! The worker: one process that serves a snapshot's transports and realms.
//!
//! Tokio accepts connections and takes them through their handshakes (`accept`). Each then moves to
//! one of a few routing threads (`shard`), which reads, routes and writes it in batches. Everything
//! beside WAMP routing is a [`Service`], of which the worker knows none by name.
//!
//! This crate is internal to Crosstie, and any release may change it. Users get the stable part of
//! it as `crosstie::worker`.

mod accept;
mod admin;
mod cluster;
mod liveness;
mod options;
mod pressure;
mod shard;
mod shutdown;
pub mod status;
mod system;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_crds::snapshot::{Snapshot, Transport, TransportType};
use crosstie_host::budget::{self, Budget};
use crosstie_host::realms::InvalidRealm;
use crosstie_host::traces::Tracer;
use crosstie_host::{Host, HostOptions, Service, lock};
use crosstie_proto::control::DomainReport;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use accept::{Connections, Descriptors, Listeners};
use cluster::Cluster;

pub use cluster::{MissingLink, Node, NodeKey};
pub use options::Options;
use shard::Shards;

/// Somewhere that clients can connect.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Endpoint {
    /// The transport's name.
    pub name: String,
    /// Its URL.
    pub url: String,
}

/// Why a snapshot was not applied. The one before it stays in force.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ApplyError {
    /// A transport's socket could not be opened.
    #[error("transport `{transport}` cannot listen on {address}: {cause}")]
    Listen {
        /// The transport's name.
        transport: String,
        /// Its port or path.
        address: String,
        /// What the system said.
        cause: io::Error,
    },
    /// A transport's certificate or key is not usable.
    #[error("transport `{transport}` cannot use its TLS Secret: {cause}")]
    Tls {
        /// The transport's name.
        transport: String,
        /// What is wrong, without any part of the key.
        cause: String,
    },
    /// A realm has a setting that the router refuses.
    #[error("realm `{realm}` cannot be served: {cause}")]
    Realm {
        /// The realm's name.
        realm: String,
        /// What is wrong.
        cause: String,
    },
    /// The worker is shutting down.
    #[error("the worker is shutting down")]
    ShuttingDown,
}

impl From<InvalidRealm> for ApplyError {
    fn from(InvalidRealm { realm, cause }: InvalidRealm) -> Self {
        Self::Realm { realm, cause }
    }
}

/// What the parts of a worker share. Services see only its `host`.
struct WorkerState {
    host: Arc<Host>,
    board: admin::StatusBoard,
    shards: Arc<Shards>,
    connections: Arc<Connections>,
    cluster: Option<Arc<Cluster>>,
}

impl WorkerState {
    /// The cluster, if this node is one of its proxies.
    fn proxy(&self) -> Option<&Arc<Cluster>> {
        self.cluster.as_ref().filter(|cluster| cluster.is_proxy())
    }
}

/// A running worker. Dropping it closes every connection at once; see [`Worker::shutdown`].
#[doc(hidden)]
pub struct Worker {
    options: Options,
    state: Arc<WorkerState>,
    /// Absent once it is shutting down.
    listeners: tokio::sync::Mutex<Option<Listeners>>,
    endpoints: Mutex<Vec<Endpoint>>,
    admin_address: SocketAddr,
    cluster_address: Option<SocketAddr>,
    /// Makes the worker ready once its first links are up.
    starting: Mutex<Option<AbortOnDropHandle<()>>>,
    _admin: admin::AdminThread,
    _pressure: AbortOnDropHandle<()>,
}

impl Worker {
    /// Starts the routing threads and the admin port. Nothing else listens until the first
    /// [`apply`](Self::apply).
    pub async fn start(options: Options, services: Vec<Arc<dyn Service>>) -> io::Result<Self> {
        let address = options.address(options.admin_port)?;
        let admin = TcpListener::bind(address).await.map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("the admin port cannot listen on {address}: {error}"),
            )
        })?;
        let admin_address = admin.local_addr()?;
        let threads = options.threads.or_else(|| std::thread::available_parallelism().ok());
        let (shards, threads) = Shards::new(threads.map_or(1, NonZeroUsize::get))?;

        let node_name = options.node.as_ref().map_or("worker-0", |node| &node.name);
        let tracer = if options.traces { Tracer::from_environment(node_name)? } else { None };
        let cluster = options.node.clone().map(Cluster::new).transpose()?.map(Arc::new);
        let is_proxy = cluster.as_ref().is_some_and(|cluster| cluster.is_proxy());
        let descriptors = Descriptors::claim(is_proxy);
        let host = Host::new(HostOptions {
            node_name: node_name.into(),
            is_proxy,
            budget: Budget::new(budget::memory_limit(), descriptors.connections()),
            data_dir: options.data_dir.clone(),
            peers: cluster.as_ref().map(Cluster::directory),
            routing_threads: shards.clone(),
            tracer,
            services,
        });
        let state = Arc::new(WorkerState {
            host,
            board: admin::StatusBoard::default(),
            shards,
            connections: Connections::new(descriptors),
            cluster,
        });
        let cluster_address = match &state.cluster {
            Some(cluster) => cluster.listen(&state)?,
            None => None,
        };
        threads.spawn(&state.host)?;
        Ok(Self {
            cluster_address,
            starting: Mutex::default(),
            _admin: admin::AdminThread::start(admin.into_std()?, state.clone())?,
            _pressure: AbortOnDropHandle::new(tokio::spawn(pressure::watch(state.host.clone()))),
            options,
            state,
            listeners: Some(Listeners::default()).into(),
            endpoints: Mutex::default(),
            admin_address,
        })
    }

    /// Puts a snapshot in force, whole or not at all. No connection is closed for it, except those
    /// whose realm or role it removes.
    pub async fn apply(&self, snapshot: &Snapshot) -> Result<(), ApplyError> {
        let mut listeners = self.listeners.lock().await;
        let listeners = listeners.as_mut().ok_or(ApplyError::ShuttingDown)?;
        let WorkerState { host, board, shards, cluster, .. } = &*self.state;
        let cluster = cluster.as_ref();
        let own = snapshot
            .realms
            .iter()
            .filter(|realm| cluster.is_none_or(|cluster| cluster.serves(realm)));
        // All that can fail comes first, and changes nothing.
        let realms = host.realms.prepare(own, &snapshot.limits)?;
        let transports = match self.state.proxy() {
            Some(_) => &wamp_only(&snapshot.transports),
            None => &snapshot.transports,
        };
        let transports = listeners.prepare(transports, &self.options)?;

        let max_connections = snapshot.limits.max_connections;
        if !host.is_ready() || host.limits().max_connections != max_connections {
            self.state.connections.descriptors.warn_if_short_of(max_connections as usize);
        }
        shards.set_limits(&snapshot.limits);
        board.follow(snapshot);
        host.commit(snapshot, realms);
        if let Some(cluster) = cluster {
            cluster.commit(snapshot, &self.state);
        }
        host.services.apply(host).await;
        *lock(&self.endpoints) = listeners.commit(transports, &self.state).await;
        if self.missing_links().is_empty() {
            host.set_ready(true);
        } else {
            lock(&self.starting).get_or_insert_with(|| {
                AbortOnDropHandle::new(tokio::spawn(await_links(host.clone())))
            });
        }
        Ok(())
    }

    /// Says, in its status, why the latest configuration is not in force, or that it is.
    pub fn report_problem(&self, problem: Option<String>) {
        self.state.board.set_problem(problem);
    }

    /// Where clients can connect.
    pub fn endpoints(&self) -> Vec<Endpoint> {
        lock(&self.endpoints).clone()
    }

    /// Where the admin port listens.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// Where the other nodes reach this worker. A proxy, or a worker by itself, has no such port.
    pub fn cluster_address(&self) -> Option<SocketAddr> {
        self.cluster_address
    }

    /// The links that this worker's realms should have, but that are not up.
    pub fn missing_links(&self) -> Vec<MissingLink> {
        cluster::missing_links(&self.state.host)
    }

    /// How each FederationDomain stands, by `namespace/name`. Only the home worker has any.
    pub fn domains(&self) -> HashMap<String, DomainReport> {
        self.state.host.services.domains()
    }

    /// Stops accepting, lets each session's calls finish, and says GOODBYE, within `grace`.
    pub async fn shutdown(&self, grace: Duration) {
        let listeners = self.listeners.lock().await.take();
        lock(&self.starting).take();
        self.state.host.set_ready(false);
        drop(listeners);
        shutdown::drain(&self.state, grace).await;
        self.state.host.services.shutdown().await;
        if let Some(tracer) = self.state.host.tracer.clone() {
            let _ = tokio::task::spawn_blocking(move || tracer.shutdown()).await;
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if let Some(cluster) = &self.state.cluster {
            cluster.stop();
        }
        self.state.shards.stop();
    }
}

/// A client that came before the links would not find the cluster's procedures. A peer that is
/// down must not keep this worker from serving, though.
async fn await_links(host: Arc<Host>) {
    const PATIENCE: Duration = Duration::from_secs(10);
    let linked = async {
        while !cluster::missing_links(&host).is_empty() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let _ = tokio::time::timeout(PATIENCE, linked).await;
    host.set_ready(true);
}

/// What a proxy serves. The HTTP bridge and the gRPC gateway need the realm itself.
fn wamp_only(transports: &[Transport]) -> Vec<Transport> {
    let mut transports: Vec<_> =
        transports.iter().filter(|each| each.kind != TransportType::Grpc).cloned().collect();
    transports.iter_mut().for_each(|each| each.http_bridge = false);
    transports
}
