//! gRPC between nodes, over the cluster port, for the services beside routing.

use std::io;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use crosstie_crds::snapshot::{self, NodeRole};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::future::BoxFuture;
use hyper::Uri;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;
use tonic::transport::Endpoint;

use super::errand::Errand;
use super::{Cluster, tls};
use crate::worker::{Shared, lock, services};

const PING_EVERY: Duration = Duration::from_secs(3);
const PING_TIME: Duration = Duration::from_secs(10);
const MAX_STREAMS: u32 = 8192;
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = 64 << 20;

/// Another worker.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(crate) name: String,
    /// It connects when it is used, and again after a loss.
    pub(crate) channel: tonic::transport::Channel,
    connector: Connector,
}

impl Peer {
    /// A channel with a connection of its own, for a stream that may be held up for long.
    pub(crate) fn dedicated(&self) -> tonic::transport::Channel {
        self.connector.channel()
    }
}

/// Worker 0 of the cluster's own, whose name ends in that number. No scaling removes it.
fn is_home(name: &str, role: &NodeRole) -> bool {
    let is_first = name.rsplit('-').next().is_some_and(|number| number.parse() == Ok(0));
    is_first && matches!(role, NodeRole::Worker { group } if group.is_empty())
}

impl Shared {
    /// The worker that holds the tenants' durable data, unless it is this one.
    pub(crate) fn home(&self) -> Result<Option<Peer>, Refusal> {
        let cluster =
            self.cluster.as_ref().filter(|cluster| !is_home(self.node_name(), &cluster.node.role));
        let Some(cluster) = cluster else { return Ok(None) };
        let home =
            cluster.others.borrow().values().find(|node| is_home(&node.name, &node.role)).cloned();
        let missing =
            Refusal::new(reason::UNAVAILABLE, "the home worker has not joined the cluster");
        Ok(Some(cluster.peer(&home.ok_or(missing)?, &self.runtime)))
    }

    /// Every other worker, of any group.
    pub(crate) fn workers(&self) -> Vec<Peer> {
        let Some(cluster) = &self.cluster else { return Vec::new() };
        let others = cluster.others.borrow().clone();
        let workers = others.values().filter(|node| node.role != NodeRole::Proxy);
        workers.map(|node| cluster.peer(node, &self.runtime)).collect()
    }

    pub(crate) fn node_name(&self) -> &str {
        self.cluster.as_ref().map_or("worker-0", |cluster| &cluster.node.name)
    }

    pub(crate) fn is_proxy(&self) -> bool {
        self.proxy().is_some()
    }
}

impl Cluster {
    fn peer(self: &Arc<Self>, node: &snapshot::Node, runtime: &tokio::runtime::Handle) -> Peer {
        let connector = Connector(Arc::downgrade(self), node.clone());
        let mut channels = lock(&self.channels);
        if channels.get(&node.name).is_none_or(|(known, _)| known != node) {
            let _inside = runtime.enter();
            channels.insert(node.name.clone(), (node.clone(), connector.channel()));
        }
        Peer { name: node.name.clone(), channel: channels[&node.name].1.clone(), connector }
    }

    /// Serves `node` until it closes, or is no longer the node that it proved to be.
    pub(super) fn serve_peer(
        &self,
        channel: tls::Channel,
        node: snapshot::Node,
        shared: Arc<Shared>,
    ) {
        let mut others = self.others.subscribe();
        let shared = Arc::downgrade(&shared);
        let route = service_fn(move |request| match shared.upgrade() {
            Some(shared) => services::peer_route(request, &shared),
            None => crate::gateway::refuse(tonic::Status::unavailable("the worker has stopped")),
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIME)
            .max_concurrent_streams(MAX_STREAMS)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .serve_connection(TokioIo::new(channel.stream), route);
        tokio::spawn(async move {
            let is_gone = |all: &Arc<std::collections::BTreeMap<String, snapshot::Node>>| {
                all.get(&node.name).is_none_or(|now| now.public_key != node.public_key)
            };
            tokio::select! {
                _ = connection => {}
                _ = others.wait_for(is_gone) => {}
            }
        });
    }
}

#[derive(Clone)]
struct Connector(Weak<Cluster>, snapshot::Node);

impl Connector {
    fn channel(&self) -> tonic::transport::Channel {
        Endpoint::from_static("http://peer")
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIME)
            .keep_alive_while_idle(true)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .connect_with_connector_lazy(self.clone())
    }
}

impl tonic::codegen::Service<Uri> for Connector {
    type Response = TokioIo<TlsStream<TcpStream>>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        let (cluster, node) = (self.0.upgrade(), self.1.clone());
        Box::pin(async move {
            let cluster = cluster.ok_or(io::ErrorKind::NotConnected)?;
            Ok(TokioIo::new(cluster.dial(&node, "", Errand::Services).await?.stream))
        })
    }
}
