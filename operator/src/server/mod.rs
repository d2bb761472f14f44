//! The snapshot server.
//!
//! The TLS server name picks a cluster, and with it the only CA that the connection trusts. No
//! request names a cluster, so a worker cannot ask for another's snapshot. Every replica of the operator
//! serves, and those that do not lead relay what they hear to the one that does.

mod control;
mod follow;
mod relay;
mod token;

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use crosstie_proto::control::cluster_uid;
use crosstie_proto::control::control_server::ControlServer;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::LazyConfigAcceptor;

pub use token::Reviewer;

use crate::authority::Identity;
use crate::cache::Cache;
use crate::election::Leader;
use crate::fleet::Fleet;
use crate::health::Health;

pub const CONTROL_PORT: u16 = 9443;
const MAX_CONNECTIONS: usize = 4096;
const MAX_CALLS_PER_CONNECTION: u32 = 2;
const MAX_ENROLMENT_BYTES: usize = 64 << 10;
/// Holds a report that names as many missing links as it may.
const MAX_REPORT_BYTES: usize = 1 << 20;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// How long a connection without a client certificate may last.
const ENROLMENT_TIME: Duration = Duration::from_secs(20);
const KEEPALIVE: Duration = Duration::from_secs(15);

/// What all connections share.
pub struct Server {
    pub reviewer: Reviewer,
    pub fleet: Arc<Fleet>,
    pub cache: Arc<Cache>,
    pub health: Arc<Health>,
    pub leader: watch::Receiver<Leader>,
}

pub async fn serve(listener: TcpListener, server: Server) {
    let server = Arc::new(server);
    accept(listener, MAX_CONNECTIONS, |socket| {
        let server = server.clone();
        async move {
            if let Err(error) = connection(socket, server).await {
                tracing::debug!(%error, "a control connection ended");
            }
        }
    })
    .await;
}

/// Handles each connection in a task of its own, `limit` at a time.
pub async fn accept<F>(listener: TcpListener, limit: usize, handle: impl Fn(TcpStream) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let slots = Arc::new(Semaphore::new(limit));
    while let Ok(slot) = slots.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((socket, _)) => {
                let connection = handle(socket);
                tokio::spawn(async move { (connection.await, drop(slot)) });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn connection(
    socket: TcpStream,
    server: Arc<Server>,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    socket.set_nodelay(true)?;
    let deadline = Instant::now() + HANDSHAKE_TIME;
    let start = timeout_at(deadline, LazyConfigAcceptor::new(Default::default(), socket)).await??;
    let cluster = start
        .client_hello()
        .server_name()
        .and_then(cluster_uid)
        .and_then(|uid| server.fleet.get(uid));
    let cluster = cluster.ok_or("the server name is no cluster's")?;
    let authority = cluster.authority.borrow().clone().ok_or("the cluster has no CA yet")?;
    let stream = timeout_at(deadline, start.into_stream(authority.server.clone())).await??;

    let identity =
        stream.get_ref().1.peer_certificates().and_then(<[_]>::first).and_then(Identity::of);
    let lifetime = identity.as_ref().map_or(ENROLMENT_TIME, |identity| identity.valid_for);
    let holder = identity.map(|identity| identity.holder);
    let limit = if holder.is_some() { MAX_REPORT_BYTES } else { MAX_ENROLMENT_BYTES };
    let service = ControlServer::new(control::Peer { server, cluster, authority, holder })
        .max_decoding_message_size(limit);
    let connection = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(KEEPALIVE)
        .max_concurrent_streams(MAX_CALLS_PER_CONNECTION)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(service));
    Ok(timeout(lifetime, connection).await??)
}
