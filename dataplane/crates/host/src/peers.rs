//! The other workers of the cluster, and which of them is the home.
//!
//! The *home* is the one worker that orders and stores a tenant's durable data.

use std::sync::Arc;

use crosstie_router::Refusal;
use tonic::transport::Channel;

use crate::Host;

/// How the worker finds the other workers for its host.
pub trait PeerDirectory: Send + Sync {
    /// The home, unless that is this worker. It fails while the home has not joined the cluster.
    fn home(&self) -> Result<Option<PeerWorker>, Refusal>;

    /// Every other worker, of any group.
    fn workers(&self) -> Vec<PeerWorker>;
}

/// Another worker, whose services are reached by gRPC over the cluster port.
#[derive(Clone)]
pub struct PeerWorker {
    /// Its name in the cluster.
    pub name: String,
    /// Shared by all requests to it. The channel connects when it is used, and again after a loss.
    pub channel: Channel,
    /// Makes a channel with a connection of its own.
    pub new_channel: Arc<dyn Fn() -> Channel + Send + Sync>,
}

impl PeerWorker {
    /// The same worker over a connection of its own, for a stream that may be held up for long and
    /// would otherwise use up the shared connection's window.
    pub fn dedicated(&self) -> Self {
        Self { channel: (self.new_channel)(), ..self.clone() }
    }
}

impl Host {
    /// The home, unless that is this worker. It fails while the home has not joined the cluster.
    pub fn home(&self) -> Result<Option<PeerWorker>, Refusal> {
        self.peers.as_ref().map_or(Ok(None), |peers| peers.home())
    }

    /// Whether this worker is the home.
    pub fn is_home(&self) -> bool {
        matches!(self.home(), Ok(None))
    }

    /// Every other worker, of any group.
    pub fn workers(&self) -> Vec<PeerWorker> {
        self.peers.as_ref().map(|peers| peers.workers()).unwrap_or_default()
    }
}
