//! The worker among its peers: who it is, who they are, and the port on which they meet.
//!
//! Links and proxied sessions both begin the same way. TLS proves that each end holds a key which
//! the snapshot lists, and a cryptosign exchange bound to that channel says who it is and what it
//! wants. After that the connection goes to a routing thread.

mod choice;
mod dialer;
mod greeting;
mod handshake;
mod key;
mod listener;
mod peers;
mod proxied;
pub(super) mod proxy;
mod request;
mod tap;
#[cfg(test)]
mod tests;
mod tls;
mod versions;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use std::sync::{Arc, Mutex};

use crosstie_crds::snapshot::{self, NodeRole, Snapshot};
use crosstie_host::{Host, lock};
use crosstie_router::LinkState;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

pub use key::NodeKey;

pub(super) use proxied::ProxiedClient;

use crate::{WorkerState, accept};

/// Who a worker or proxy is in its cluster.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Node {
    /// Its name among the snapshot's nodes.
    pub name: String,
    /// The key whose public half the snapshot lists under that name.
    pub key: NodeKey,
    /// What it does.
    pub role: NodeRole,
    /// Where it listens for the other nodes. Port 0 asks the system for a free one.
    pub address: SocketAddr,
}

impl Node {
    /// A node that listens for its peers on `address`.
    pub fn new(name: impl Into<String>, key: NodeKey, role: NodeRole, address: SocketAddr) -> Self {
        Self { name: name.into(), key, role, address }
    }
}

/// A link that a realm should have, but that is not up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingLink {
    /// The realm's name.
    pub realm: String,
    /// The worker at the other end.
    pub peer: String,
}

type Task = AbortOnDropHandle<()>;

pub(super) struct Cluster {
    node: Node,
    tls: tls::Configs,
    /// The other nodes, by name. It is sent again with each snapshot.
    others: watch::Sender<Arc<BTreeMap<String, snapshot::Node>>>,
    dialers: Mutex<BTreeMap<String, Task>>,
    listener: Mutex<Option<Task>>,
    channels: Mutex<BTreeMap<String, (snapshot::Node, tonic::transport::Channel)>>,
    proxied: Arc<proxied::ProxiedSessions>,
    choice: choice::WorkerChoice,
}

impl Cluster {
    pub(super) fn new(node: Node) -> io::Result<Self> {
        Ok(Self {
            tls: tls::Configs::new(&node.key).map_err(io::Error::other)?,
            node,
            others: watch::Sender::default(),
            dialers: Mutex::default(),
            listener: Mutex::default(),
            channels: Mutex::default(),
            proxied: Arc::default(),
            choice: choice::WorkerChoice::default(),
        })
    }

    /// Opens the cluster port, unless this is a proxy, which only dials.
    pub(super) fn listen(
        self: &Arc<Self>,
        worker: &Arc<WorkerState>,
    ) -> io::Result<Option<SocketAddr>> {
        if self.is_proxy() {
            return Ok(None);
        }
        let address = self.node.address;
        let socket = accept::bind_tcp(address).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("the cluster port cannot listen on {address}: {error}"),
            )
        })?;
        let bound = socket.local_addr()?;
        let task = tokio::spawn(listener::serve(socket, self.clone(), worker.clone()));
        *lock(&self.listener) = Some(Task::new(task));
        Ok(Some(bound))
    }

    pub(super) fn is_proxy(&self) -> bool {
        self.node.role == NodeRole::Proxy
    }

    /// Whether this node needs a realm: a proxy has them all, to authenticate their clients.
    pub(super) fn serves(&self, realm: &snapshot::Realm) -> bool {
        match &self.node.role {
            NodeRole::Worker { group } => *group == realm.group,
            NodeRole::Proxy => true,
        }
    }

    /// Whether another node has the same realms as this one.
    fn is_peer(&self, other: &snapshot::Node) -> bool {
        !self.is_proxy() && other.role == self.node.role
    }

    /// Follows a snapshot whose realms are already in force.
    pub(super) fn commit(self: &Arc<Self>, snapshot: &Snapshot, worker: &Arc<WorkerState>) {
        let others = snapshot.nodes.iter().filter(|other| other.name != self.node.name);
        let others: Arc<BTreeMap<_, _>> =
            Arc::new(others.map(|other| (other.name.clone(), other.clone())).collect());
        let before = self.others.send_replace(others.clone());
        let peers: Vec<&str> =
            others.values().filter(|other| self.is_peer(other)).map(|peer| &*peer.name).collect();
        // Whoever was linked under a key that has been replaced is a peer no longer.
        let rekeyed = |name: &str| {
            before.get(name).is_some_and(|old| old.public_key != others[name].public_key)
        };
        let kept: Vec<&str> = peers.iter().copied().filter(|name| !rekeyed(name)).collect();
        for (name, served) in worker.host.realms.all().iter() {
            if let Err(error) = served
                .realm
                .with(|realm| realm.set_peers(&kept).and_then(|()| realm.set_peers(&peers)))
            {
                tracing::error!(realm = name, %error, "cannot add the realm's peers");
            }
        }
        lock(&self.channels).retain(|name, _| others.contains_key(name));
        let mut dialers = lock(&self.dialers);
        dialers.retain(|name, _| peers.contains(&&**name));
        for name in peers {
            let dial = || {
                Task::new(tokio::spawn(dialer::keep_linked(
                    name.into(),
                    self.clone(),
                    worker.clone(),
                )))
            };
            dialers.entry(name.into()).or_insert_with(dial);
        }
    }

    pub(super) fn stop(&self) {
        lock(&self.dialers).clear();
        lock(&self.listener).take();
    }
}

pub(super) fn missing_links(host: &Host) -> Vec<MissingLink> {
    let mut missing = Vec::new();
    for (name, served) in host.realms.all().iter() {
        served.realm.peek(|realm| {
            let down = realm.peers().filter(|(_, state)| *state != LinkState::Up);
            missing.extend(
                down.map(|(peer, _)| MissingLink { realm: name.clone(), peer: peer.into() }),
            );
        });
    }
    missing
}
