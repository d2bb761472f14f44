//! The worker: one process that serves a snapshot's transports and realms.
//!
//! Tokio accepts connections and takes them through their handshakes (`accept`). Each then moves to
//! one of a few routing threads (`shard`), which reads, routes and writes it in batches.

pub(crate) mod accept;
mod admin;
mod attendant;
mod authorizer;
mod clock;
mod cluster;
pub(crate) mod invocation;
mod json;
pub(crate) mod local;
mod login;
mod membership;
pub(crate) mod metrics;
mod own_session;
mod realm_config;
pub(crate) mod realms;
pub(crate) mod services;
mod shard;
mod shutdown;
pub mod status;
pub(crate) mod tenants;
mod traces;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crosstie_crds::snapshot::{ConnectionLimits, Snapshot, Transport, TransportType};
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use accept::{Connections, Listeners};
use cluster::Cluster;
pub(crate) use cluster::Peer;
pub use cluster::{MissingLink, Node, NodeKey};
use realms::Realms;
use services::Services;
use shard::Shards;
use tenants::Tenants;

/// What a worker is told by its command line rather than by its snapshot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The address that every TCP port is bound on.
    pub bind: IpAddr,
    /// The port of `/healthz`, `/readyz` and `/metrics`.
    pub admin_port: u16,
    /// Added to every TCP port, so that several workers can share a machine.
    pub port_offset: u16,
    /// How many routing threads to run; one for each core by default, and at most 64.
    pub threads: Option<NonZeroUsize>,
    /// Who it is in its cluster. Without this it serves every realm by itself.
    pub node: Option<Node>,
    /// A folder of its own, for what its services store. Without one, nothing outlasts it.
    pub data_dir: Option<PathBuf>,
    /// Whether it exports traces where the standard `OTEL_*` variables say.
    pub traces: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            bind: Ipv4Addr::LOCALHOST.into(),
            admin_port: 9100,
            port_offset: 0,
            threads: None,
            node: None,
            data_dir: None,
            traces: false,
        }
    }
}

impl Options {
    /// Where `port` is bound. Zero asks the system for a free port.
    fn address(&self, port: u16) -> io::Result<SocketAddr> {
        let shifted = if port == 0 { Some(0) } else { port.checked_add(self.port_offset) };
        let too_high =
            || io::Error::other(format!("port {port} plus {} is above 65535", self.port_offset));
        Ok(SocketAddr::new(self.bind, shifted.ok_or_else(too_high)?))
    }
}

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

/// What the parts of a worker share.
pub(crate) struct Shared {
    pub(crate) realms: Arc<Realms>,
    pub(crate) tenants: Tenants,
    pub(crate) services: Services,
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) runtime: tokio::runtime::Handle,
    pub(crate) replays: crate::bridge::Replays,
    tracer: Option<Arc<traces::Tracer>>,
    board: admin::Board,
    shards: Arc<Shards>,
    connections: Arc<Connections>,
    limits: Mutex<ConnectionLimits>,
    cluster: Option<Arc<Cluster>>,
    ready: AtomicBool,
}

impl Shared {
    fn proxy(&self) -> Option<&Cluster> {
        self.cluster.as_deref().filter(|cluster| cluster.is_proxy())
    }

    /// The limits in force.
    pub(crate) fn limits(&self) -> ConnectionLimits {
        lock(&self.limits).clone()
    }

    /// Whether a snapshot is in force, and the worker is not shutting down.
    pub(crate) fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }
}

/// A running worker. Dropping it closes every connection at once; see [`Worker::shutdown`].
pub struct Worker {
    options: Options,
    shared: Arc<Shared>,
    /// Absent once it is shutting down.
    listeners: tokio::sync::Mutex<Option<Listeners>>,
    endpoints: Mutex<Vec<Endpoint>>,
    admin_address: SocketAddr,
    cluster_address: Option<SocketAddr>,
    /// Makes the worker ready once its first links are up.
    starting: Mutex<Option<AbortOnDropHandle<()>>>,
    _admin: AbortOnDropHandle<()>,
}

impl Worker {
    /// Starts the routing threads and the admin port. Nothing else listens until the first
    /// [`apply`](Self::apply).
    pub async fn start(options: Options) -> io::Result<Self> {
        accept::raise_descriptor_limit();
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
        let realms = Arc::new(Realms::new(shards.clone()));

        let name = options.node.as_ref().map_or("worker-0", |node| &node.name);
        let shared = Arc::new(Shared {
            tracer: options
                .traces
                .then(|| traces::Tracer::from_environment(name))
                .transpose()?
                .flatten(),
            board: admin::Board::default(),
            realms,
            tenants: Tenants::default(),
            services: Services::default(),
            data_dir: options.data_dir.clone(),
            runtime: tokio::runtime::Handle::current(),
            replays: Default::default(),
            shards,
            connections: Arc::default(),
            limits: Mutex::default(),
            cluster: options.node.clone().map(Cluster::new).transpose()?.map(Arc::new),
            ready: AtomicBool::new(false),
        });
        let cluster_address =
            shared.cluster.as_ref().map(|cluster| cluster.listen(&shared)).transpose()?.flatten();
        threads.spawn(&shared)?;
        Ok(Self {
            cluster_address,
            starting: Mutex::default(),
            _admin: AbortOnDropHandle::new(tokio::spawn(admin::serve(admin, shared.clone()))),
            options,
            shared,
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
        let cluster = self.shared.cluster.as_ref();
        let own = snapshot
            .realms
            .iter()
            .filter(|realm| cluster.is_none_or(|cluster| cluster.serves(realm)));
        let realms = self.shared.realms.prepare(own, &snapshot.limits)?;
        let transports = match self.shared.proxy() {
            Some(_) => &wamp_only(&snapshot.transports),
            None => &snapshot.transports,
        };
        let transports = listeners.prepare(transports, &self.options)?;

        *lock(&self.shared.limits) = snapshot.limits.clone();
        self.shared.shards.set_limits(&snapshot.limits);
        self.shared.board.follow(snapshot);
        let end_sessions = self.shared.tenants.commit(&snapshot.tenants, &self.shared);
        self.shared.realms.commit(realms, &self.shared.tenants.all());
        end_sessions();
        cluster.inspect(|cluster| cluster.commit(snapshot, &self.shared));
        Services::apply(&self.shared).await;
        *lock(&self.endpoints) = listeners.commit(transports, &self.shared).await;
        if self.missing_links().is_empty() {
            self.shared.ready.store(true, Ordering::Relaxed);
        } else {
            lock(&self.starting).get_or_insert_with(|| {
                AbortOnDropHandle::new(tokio::spawn(await_links(self.shared.clone())))
            });
        }
        Ok(())
    }

    /// Says, in its status, why the latest configuration is not in force, or that it is.
    pub fn report_problem(&self, problem: Option<String>) {
        self.shared.board.set_problem(problem);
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
        cluster::missing_links(&self.shared)
    }

    /// How each FederationDomain stands, by `namespace/name`. Only the home worker has any.
    pub fn domains(
        &self,
    ) -> std::collections::HashMap<String, crosstie_proto::control::DomainReport> {
        self.shared.services.artifacts.reports()
    }

    /// Stops accepting, lets each session's calls finish, and says GOODBYE, within `grace`.
    pub async fn shutdown(&self, grace: Duration) {
        let listeners = self.listeners.lock().await.take();
        lock(&self.starting).take();
        self.shared.ready.store(false, Ordering::Relaxed);
        drop(listeners);
        shutdown::drain(&self.shared, grace).await;
        self.shared.services.shutdown().await;
        if let Some(tracer) = self.shared.tracer.clone() {
            let _ = tokio::task::spawn_blocking(move || tracer.shutdown()).await;
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.shared.cluster.iter().for_each(|cluster| cluster.stop());
        self.shared.shards.stop();
    }
}

/// A client that came before the links would not find the cluster's procedures. A peer that is
/// down must not keep this worker from serving, though.
async fn await_links(shared: Arc<Shared>) {
    const PATIENCE: Duration = Duration::from_secs(10);
    let linked = async {
        while !cluster::missing_links(&shared).is_empty() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let _ = tokio::time::timeout(PATIENCE, linked).await;
    shared.ready.store(true, Ordering::Relaxed);
}

/// What a proxy serves. The HTTP bridge and the gRPC gateway need the realm itself.
fn wamp_only(transports: &[Transport]) -> Vec<Transport> {
    let mut transports: Vec<_> =
        transports.iter().filter(|each| each.kind != TransportType::Grpc).cloned().collect();
    transports.iter_mut().for_each(|each| each.http_bridge = false);
    transports
}

/// A panic on a routing thread ends the process, so a poisoned lock guards nothing half-changed
/// that anyone will go on using.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
