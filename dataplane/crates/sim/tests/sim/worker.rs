//! The relay on a loopback port, with connections that can be cut.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use crosstie_proto::simulation::transport_server::{Transport, TransportServer};
use crosstie_proto::simulation::{ExchangeRequest, ExchangeResponse};
use crosstie_sim::{Connection, MAX_MESSAGE_BYTES, Network, Relay};
use futures_util::stream::BoxStream;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, copy, duplex, split};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::codegen::Service as _;
use tonic::{Request, Response, Status, Streaming};

use crate::models::Dice;

pub struct Worker {
    pub runtime: Runtime,
    pub address: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    relay: Mutex<Arc<Relay>>,
    restarted: Notify,
    connections: AtomicU64,
    received: AtomicU64,
}

impl Worker {
    pub fn start() -> Self {
        Self::cutting(usize::MAX)
    }

    /// Cuts each connection once a random number of bytes below `most` has gone either way.
    pub fn cutting(most: usize) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let worker =
            Self { address: listener.local_addr().unwrap(), runtime, state: Arc::default() };
        let (state, mut dice) = (worker.state.clone(), Dice(1));
        worker.runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                state.connections.fetch_add(1, Ordering::Relaxed);
                let limits =
                    [(); 2].map(|()| if most == usize::MAX { most } else { dice.below(most) });
                tokio::spawn(serve(state.clone(), socket, limits));
            }
        });
        worker
    }

    pub fn connection(&self) -> Connection {
        Connection::new(&format!("http://{}", self.address)).unwrap()
    }

    pub fn network(&self) -> Network {
        Network::new().worker(self.connection())
    }

    /// Forgets everything, and cuts every connection.
    pub fn restart(&self) {
        *self.state.relay.lock().unwrap() = Arc::default();
        self.state.restarted.notify_waiters();
    }

    pub fn connections(&self) -> u64 {
        self.state.connections.load(Ordering::Relaxed)
    }

    /// The bytes that clients have sent.
    pub fn received(&self) -> u64 {
        self.state.received.load(Ordering::Relaxed)
    }
}

async fn serve(state: Arc<State>, mut socket: TcpStream, limits: [usize; 2]) {
    let restarted = state.restarted.notified();
    socket.set_nodelay(true).unwrap();
    let server = TransportServer::new(Service(state.relay.lock().unwrap().clone()))
        .accept_compressed(Gzip)
        .max_decoding_message_size(MAX_MESSAGE_BYTES);
    let (inner, outer) = duplex(1 << 16);
    let service = service_fn(move |request| server.clone().call(request));
    tokio::spawn(
        http2::Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(inner), service),
    );

    let ((from_client, mut to_client), (from_server, mut to_server)) =
        (socket.split(), split(outer));
    let (mut up, mut down) =
        (from_client.take(limits[0] as u64), from_server.take(limits[1] as u64));
    let upward = async {
        let mut bytes = vec![0; 1 << 16];
        while let Ok(length @ 1..) = up.read(&mut bytes).await {
            state.received.fetch_add(length as u64, Ordering::Relaxed);
            if copy(&mut &bytes[..length], &mut to_server).await.is_err() {
                break;
            }
        }
    };
    tokio::select! {
        () = upward => {}
        _ = copy(&mut down, &mut to_client) => {}
        () = restarted => {}
    }
}

struct Service(Arc<Relay>);

#[tonic::async_trait]
impl Transport for Service {
    type ExchangeStream = BoxStream<'static, Result<ExchangeResponse, Status>>;

    async fn exchange(
        &self,
        request: Request<Streaming<ExchangeRequest>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        self.0.exchange(Box::pin(request.into_inner())).await.map(Response::new)
    }
}
