//! What a worker gives to every service: tenants, logged-in callers, quotas, realms, local
//! sessions, the way to the home, and a place in the status and the metrics.
//!
//! A service implements [`Service`] and sees only this crate. The worker owns the sockets, and
//! knows its services only through that trait. `docs/architecture.md` has the order of the locks.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

pub mod budget;
pub mod clock;
mod connection;
pub mod grpc;
pub mod intake;
mod invocation;
mod json;
pub mod login;
mod origins;
mod peers;
pub mod realms;
mod service;
pub mod sessions;
pub mod tenants;
pub mod traces;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crosstie_crds::snapshot::{ConnectionLimits, Snapshot};
use crosstie_router::Refusal;
use tokio::runtime::Handle;

use budget::Budget;
pub use connection::ClientConnection;
pub use crosstie_metrics as metrics;
pub use invocation::Invocation;
pub use origins::allows_origin;
pub use peers::{PeerDirectory, PeerWorker};
use realms::{PreparedRealm, Realms, RoutingThreads};
pub use service::{HttpOffer, HttpReply, Report, Service, Services};
use tenants::Tenants;
use traces::Tracer;

/// What the worker tells its host when it starts.
pub struct HostOptions {
    /// The node's name in its cluster.
    pub node_name: String,
    /// A proxy logs clients in, but routes nothing and runs no service.
    pub is_proxy: bool,
    /// The folder for what services store. Without one, nothing outlasts the process.
    pub data_dir: Option<PathBuf>,
    /// The other workers. A worker that is by itself has none.
    pub peers: Option<Box<dyn PeerDirectory>>,
    /// What the worker may hold.
    pub budget: Arc<Budget>,
    /// The threads that write sessions' output to their sockets.
    pub routing_threads: Arc<dyn RoutingThreads>,
    /// Present if calls are traced.
    pub tracer: Option<Arc<Tracer>>,
    /// The services, in the order in which they follow a snapshot and shut down.
    pub services: Vec<Arc<dyn Service>>,
}

/// The state that a worker shares with its services.
pub struct Host {
    /// The realms that this node routes, or on a proxy logs clients in to.
    pub realms: Realms,
    /// Every tenant of the cluster.
    pub tenants: Tenants,
    /// What the worker may hold.
    pub budget: Arc<Budget>,
    /// The services, and the way for a request to reach one.
    pub services: Services,
    /// Present if calls are traced.
    pub tracer: Option<Arc<Tracer>>,
    /// Lets the routing threads, which are outside Tokio, start tasks.
    pub runtime: Handle,
    node_name: String,
    is_proxy: bool,
    data_dir: Option<PathBuf>,
    peers: Option<Box<dyn PeerDirectory>>,
    limits: Mutex<ConnectionLimits>,
    is_ready: AtomicBool,
}

impl Host {
    /// A host with no tenants yet. It must be made inside a Tokio runtime.
    pub fn new(options: HostOptions) -> Arc<Self> {
        Arc::new(Self {
            realms: Realms::new(options.routing_threads),
            tenants: Tenants::default(),
            budget: options.budget,
            services: Services::new(options.services),
            tracer: options.tracer,
            runtime: Handle::current(),
            node_name: options.node_name,
            is_proxy: options.is_proxy,
            data_dir: options.data_dir,
            peers: options.peers,
            limits: Mutex::default(),
            is_ready: AtomicBool::new(false),
        })
    }

    /// Puts a snapshot's limits, tenants and realms in force. The services follow it afterwards,
    /// once the worker also knows the snapshot's nodes, and so where the home is.
    pub fn commit(self: &Arc<Self>, snapshot: &Snapshot, realms: Vec<PreparedRealm>) {
        *lock(&self.limits) = snapshot.limits.clone();
        let changes = self.tenants.commit(&snapshot.tenants, self);
        self.budget.set_limit(snapshot.limits.max_memory_bytes);
        self.realms.commit(realms, &self.tenants.all());
        // Last, so that a session whose realm or role has gone hears that from its realm.
        changes.end_callers();
    }

    /// The node's name in its cluster.
    pub fn node_name(&self) -> &str {
        &self.node_name
    }

    /// Whether this node is a proxy, which routes nothing and runs no service.
    pub fn is_proxy(&self) -> bool {
        self.is_proxy
    }

    /// The folder for what services store, if the worker has one.
    pub fn data_dir(&self) -> Option<&Path> {
        self.data_dir.as_deref()
    }

    /// The limits in force.
    pub fn limits(&self) -> ConnectionLimits {
        lock(&self.limits).clone()
    }

    /// Whether a snapshot is in force, and the worker is not shutting down.
    pub fn is_ready(&self) -> bool {
        self.is_ready.load(Ordering::Relaxed)
    }

    /// Refuses unless the worker [is ready](Self::is_ready).
    pub fn check_ready(&self) -> Result<(), Refusal> {
        if self.is_ready() { Ok(()) } else { Err(Refusal::shutdown()) }
    }

    /// Called by the worker once it can take clients, and again when it begins to shut down.
    pub fn set_ready(&self, is_ready: bool) {
        self.is_ready.store(is_ready, Ordering::Relaxed);
    }
}

/// Takes a lock, poisoned or not. A panic on a routing thread or inside a realm ends the process, and
/// every other lock guards only values that are replaced whole.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
