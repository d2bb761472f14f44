//! Listening sockets, which follow the snapshot without closing a connection.

mod connections;
mod descriptors;
mod grpc;
mod grpc_body;
mod handshake;
pub(crate) mod http;
mod metered;
mod socket;
mod tls;
mod upgrade;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{self, Address, TransportType};
use crosstie_host::budget::Pool;
use crosstie_host::realms;
use crosstie_wamp::Serializer;
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_util::task::AbortOnDropHandle;

pub(crate) use connections::{Connections, Permit};
pub(crate) use descriptors::Descriptors;
pub(crate) use handshake::{NewConnection, Stream};
use socket::ListeningSocket;
pub(super) use socket::{bind_tcp, tune_tcp};

use crate::{ApplyError, Endpoint, Options, WorkerState};

/// The pause after `accept` fails, as it does while the process is out of descriptors.
pub(super) const RETRY_AFTER: Duration = Duration::from_millis(50);

/// The same warning is logged no more often than this.
const WARN_EVERY: Duration = Duration::from_secs(10);

/// How one socket treats new connections.
pub(crate) struct Transport {
    pub(crate) settings: Arc<snapshot::Transport>,
    tls: Option<TlsAcceptor>,
}

impl Transport {
    fn offers(&self, serializer: Serializer) -> bool {
        self.settings.serializers.iter().any(|offered| realms::serializer(*offered) == serializer)
    }

    /// How many places of 4 KiB a connection takes while it logs in.
    fn places(&self) -> u8 {
        let protocol = match self.settings.kind {
            TransportType::RawSocket => 1,
            TransportType::WebSocket | TransportType::Universal => 3,
            TransportType::Grpc => 10,
        };
        protocol + if self.tls.is_some() { 3 } else { 0 }
    }

    fn endpoint(&self, location: &str) -> Endpoint {
        let snapshot::Transport { name, kind, address, path, .. } = &*self.settings;
        let (scheme, path) = match kind {
            TransportType::WebSocket | TransportType::Universal => {
                ("ws", path.as_deref().unwrap_or("/"))
            }
            TransportType::RawSocket => ("rs", ""),
            TransportType::Grpc => ("grpc", ""),
        };
        let secure = if self.tls.is_some() { "s" } else { "" };
        let url = match address {
            Address::Port(_) => format!("{scheme}{secure}://{location}{path}"),
            Address::Unix(_) => format!("{scheme}{secure}+unix://{location}"),
        };
        Endpoint { name: name.clone(), url }
    }
}

struct Listener {
    location: String,
    transport: watch::Sender<Arc<Transport>>,
    task: AbortOnDropHandle<()>,
}

/// A transport of a snapshot that is about to be applied. It has a socket if its address is new.
pub(super) struct Prepared {
    transport: Arc<Transport>,
    socket: Option<ListeningSocket>,
}

#[derive(Default)]
pub(super) struct Listeners(HashMap<Address, Listener>);

impl Listeners {
    pub(super) fn prepare(
        &self,
        transports: &[snapshot::Transport],
        options: &Options,
    ) -> Result<Vec<Prepared>, ApplyError> {
        let prepare = |settings: &snapshot::Transport| {
            let current =
                self.0.get(&settings.address).map(|listener| listener.transport.borrow().clone());
            let socket =
                current.is_none().then(|| ListeningSocket::bind(settings, options)).transpose()?;
            // An unchanged transport keeps its acceptor, and with it the TLS sessions to resume.
            let transport = match current.filter(|current| *current.settings == *settings) {
                Some(unchanged) => unchanged,
                None => Arc::new(Transport {
                    tls: tls::acceptor(settings)?,
                    settings: settings.clone().into(),
                }),
            };
            Ok(Prepared { transport, socket })
        };
        transports.iter().map(prepare).collect()
    }

    pub(super) async fn commit(
        &mut self,
        prepared: Vec<Prepared>,
        worker: &Arc<WorkerState>,
    ) -> Vec<Endpoint> {
        let mut old = std::mem::take(&mut self.0);
        let mut endpoints = Vec::new();
        for Prepared { transport, socket } in prepared {
            let address = transport.settings.address.clone();
            let started =
                socket.map(|socket| Listener::start(socket, transport.clone(), worker.clone()));
            let Some(listener) = started.or_else(|| old.remove(&address)) else { continue };
            endpoints.push(transport.endpoint(&listener.location));
            listener.transport.send_replace(transport);
            self.0.insert(address, listener);
        }
        // The next snapshot may want one of these addresses again.
        for Listener { task, .. } in old.into_values() {
            task.abort();
            let _ = task.await;
        }
        endpoints
    }
}

impl Listener {
    fn start(socket: ListeningSocket, transport: Arc<Transport>, worker: Arc<WorkerState>) -> Self {
        let (sender, transport) = watch::channel(transport);
        let location = socket.location();
        let task = tokio::spawn(async move {
            let mut warned_at: Option<Instant> = None;
            loop {
                match socket.accept().await {
                    Ok((stream, peer)) => {
                        await_seat(&worker).await;
                        let transport = transport.borrow().clone();
                        handshake::begin(stream, peer, transport, worker.clone());
                    }
                    Err(error) => {
                        if warned_at.is_none_or(|at| at.elapsed() >= WARN_EVERY) {
                            warned_at = Some(Instant::now());
                            tracing::warn!(listener = socket.location(), %error, "cannot accept a connection");
                        }
                        tokio::time::sleep(RETRY_AFTER).await;
                    }
                }
            }
        });
        Self { location, transport: sender, task: AbortOnDropHandle::new(task) }
    }
}

/// Waits until another connection may begin to log in. Further ones wait in the kernel meanwhile,
/// and those that have long had their seats are made to leave.
async fn await_seat(worker: &WorkerState) {
    let strangers = worker.host.budget.strangers();
    while strangers.room(Pool::Connections) == 0 {
        strangers.want(Pool::Connections);
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}
