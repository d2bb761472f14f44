//! gRPC between nodes, over the cluster port, for the services beside routing.

use std::io;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use crosstie_crds::snapshot::{self, NodeRole};
use crosstie_host::grpc::{GrpcReply, GrpcRequest, refuse};
use crosstie_host::{PeerDirectory, PeerWorker, lock};
use crosstie_proto::peer::node_server::{self, NodeServer};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::future::BoxFuture;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper::{Request, Uri};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio_rustls::TlsStream;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::transport::Endpoint;

use super::request::Purpose;
use super::{Cluster, tls};
use crate::WorkerState;
use crate::admin::StatusService;

const PING_EVERY: Duration = Duration::from_secs(3);
const PING_TIME: Duration = Duration::from_secs(10);
const MAX_STREAMS: u32 = 8192;
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = 64 << 20;

/// Worker 0 of the cluster's own, whose name ends in that number. No scaling removes it.
fn is_home(name: &str, role: &NodeRole) -> bool {
    let is_first = name.rsplit('-').next().is_some_and(|number| number.parse() == Ok(0));
    is_first && matches!(role, NodeRole::Worker { group } if group.is_empty())
}

/// The cluster's workers, for the host.
struct Directory {
    cluster: Arc<Cluster>,
    runtime: Handle,
}

impl PeerDirectory for Directory {
    fn home(&self) -> Result<Option<PeerWorker>, Refusal> {
        let own = &self.cluster.node;
        if is_home(&own.name, &own.role) {
            return Ok(None);
        }
        let others = self.cluster.others.borrow().clone();
        let home = others.values().find(|node| is_home(&node.name, &node.role));
        let missing =
            Refusal::new(reason::UNAVAILABLE, "the home worker has not joined the cluster");
        Ok(Some(self.worker(home.ok_or(missing)?)))
    }

    fn workers(&self) -> Vec<PeerWorker> {
        let others = self.cluster.others.borrow().clone();
        let workers = others.values().filter(|node| node.role != NodeRole::Proxy);
        workers.map(|node| self.worker(node)).collect()
    }
}

impl Directory {
    fn worker(&self, node: &snapshot::Node) -> PeerWorker {
        let connector = Connector { cluster: Arc::downgrade(&self.cluster), node: node.clone() };
        let mut channels = lock(&self.cluster.channels);
        // A channel dials one address and trusts one key, so a node that has changed gets a new one.
        if channels.get(&node.name).is_none_or(|(known, _)| known != node) {
            // A channel starts a task, and the caller may be outside the runtime.
            let _inside = self.runtime.enter();
            channels.insert(node.name.clone(), (node.clone(), connector.channel()));
        }
        let (_, channel) = &channels[&node.name];
        PeerWorker {
            name: node.name.clone(),
            channel: channel.clone(),
            new_channel: Arc::new(move || connector.channel()),
        }
    }
}

fn route(request: Request<Incoming>, worker: Arc<WorkerState>) -> GrpcReply {
    if request.uri().path().split('/').nth(1) == Some(node_server::SERVICE_NAME) {
        return NodeServer::new(StatusService(worker)).call(request);
    }
    let request = GrpcRequest::from_peer(request.map(Body::new), worker.host.clone());
    worker.host.services.serve_grpc(request)
}

impl Cluster {
    pub(crate) fn directory(self: &Arc<Self>) -> Box<dyn PeerDirectory> {
        Box::new(Directory { cluster: self.clone(), runtime: Handle::current() })
    }

    /// Serves `node` until it closes, or is no longer the node that it proved to be.
    pub(super) fn serve_peer(
        &self,
        channel: tls::NodeChannel,
        node: snapshot::Node,
        worker: Arc<WorkerState>,
    ) {
        let mut others = self.others.subscribe();
        let worker = Arc::downgrade(&worker);
        let service = service_fn(move |request| match worker.upgrade() {
            Some(worker) => route(request, worker),
            None => refuse(tonic::Status::unavailable("the worker has stopped")),
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIME)
            .max_concurrent_streams(MAX_STREAMS)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .serve_connection(TokioIo::new(channel.stream), service);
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
struct Connector {
    cluster: Weak<Cluster>,
    node: snapshot::Node,
}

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

impl Service<Uri> for Connector {
    type Response = TokioIo<TlsStream<TcpStream>>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Uri) -> Self::Future {
        let cluster = self.cluster.upgrade();
        let node = self.node.clone();
        Box::pin(async move {
            let cluster = cluster.ok_or(io::ErrorKind::NotConnected)?;
            Ok(TokioIo::new(cluster.dial(&node, "", Purpose::Services).await?.stream))
        })
    }
}
