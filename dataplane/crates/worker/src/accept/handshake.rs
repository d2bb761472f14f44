//! From an accepted socket to a framed connection: the PROXY header, TLS, and the choice between
//! RawSocket and HTTP.

use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use crosstie_crds::snapshot::{ConnectionLimits, TransportType};
use crosstie_host::budget::{Pool, Seat};
use crosstie_host::intake::Intake;
use crosstie_host::{ClientConnection, clock, login};
use crosstie_identity::Visit;
use crosstie_wamp::Serializer;
use crosstie_wamp::frame::proxy::{self, Progress};
use crosstie_wamp::frame::rawsocket::{self, Handshake, HandshakeError};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::{Instant, timeout_at};
use tokio_util::either::Either;

use super::metered::Metered;
use super::socket::{self, Socket};
use super::{Permit, Transport, grpc, http};
use crate::shard::{Arrival, Protocol, Role};
use crate::{WorkerState, liveness};

/// Enough to look at the first bytes. Larger reads go around the buffer.
const PEEK_BYTES: usize = 16;

/// A connection after its PROXY header and TLS handshake.
pub(crate) type Stream = BufReader<Either<Metered, Box<tokio_rustls::server::TlsStream<Metered>>>>;

/// What is known of a connection that has no session yet.
pub(crate) struct NewConnection {
    pub(crate) worker: Arc<WorkerState>,
    pub(crate) transport: Arc<Transport>,
    /// The limits in force when it connected.
    pub(crate) limits: ConnectionLimits,
    /// The client's address, and once TLS is up its certificates.
    pub(crate) visit: Visit,
    pub(crate) permit: Permit,
    pub(crate) intake: Arc<Intake>,
    /// When it must have a session, in monotonic milliseconds.
    deadline: u64,
}

pub(super) fn begin(
    socket: Socket,
    peer: Option<SocketAddr>,
    transport: Arc<Transport>,
    worker: Arc<WorkerState>,
) {
    let limits = worker.host.limits();
    let permit = worker.connections.enter(limits.max_connections as usize);
    let strangers = worker.host.budget.strangers();
    if !permit.as_ref().is_some_and(Permit::is_admitted) {
        strangers.want(Pool::Connections);
    }
    let Some(permit) = permit else { return };
    let deadline = clock::now().monotonic_ms + u64::from(limits.handshake_timeout_seconds) * 1000;
    let intake = Intake::new(Seat::new(strangers, clock::now().monotonic_ms), transport.places());
    tokio::spawn(async move {
        let visit = login::visit(peer, None);
        let idle = Duration::from_secs(limits.idle_timeout_seconds.into());
        let descriptor = match &socket {
            Either::Left(stream) => stream.as_raw_fd(),
            Either::Right(stream) => stream.as_raw_fd(),
        };
        let connection = NewConnection {
            worker,
            transport,
            limits,
            visit,
            permit,
            intake: intake.clone(),
            deadline,
        };
        let served = tokio::select! {
            served = connection.greet(socket) => served,
            refusal = intake.evicted() => Err(io::Error::other(refusal)),
            error = liveness::vanished(descriptor, idle) => Err(error),
        };
        if let Err(error) = served {
            tracing::debug!(?peer, %error, "a connection failed");
        }
    });
}

impl NewConnection {
    pub(crate) fn deadline(&self) -> Instant {
        clock::instant(self.deadline)
    }

    /// The connection as services see it, for one that carries HTTP or gRPC requests.
    pub(super) fn for_requests(&self) -> ClientConnection {
        let host = self.worker.host.clone();
        let transport = self.transport.settings.clone();
        ClientConnection::new(
            host,
            transport,
            self.limits.clone(),
            self.visit.clone(),
            self.intake.clone(),
        )
    }

    async fn greet(mut self, socket: Socket) -> io::Result<()> {
        let deadline = self.deadline();
        let mut stream = timeout_at(deadline, self.secure(socket)).await??;
        let speaks_http = match self.transport.settings.kind {
            TransportType::RawSocket => false,
            TransportType::WebSocket => true,
            TransportType::Universal => {
                timeout_at(deadline, stream.fill_buf()).await??.first() != Some(&rawsocket::MAGIC)
            }
            TransportType::Grpc => return Box::pin(grpc::serve(stream, self)).await,
        };
        if speaks_http {
            return Box::pin(http::serve(stream, self)).await;
        }
        let (serializer, protocol) = timeout_at(deadline, self.raw_socket(&mut stream)).await??;
        self.hand_over(stream, &[], serializer, protocol).await
    }

    async fn secure(&mut self, socket: Socket) -> io::Result<Stream> {
        if let Either::Left(stream) = &socket {
            socket::tune_tcp(stream, Duration::from_secs(self.limits.idle_timeout_seconds.into()))?;
        }

        let stall = Duration::from_secs(self.limits.stall_timeout_seconds.into());
        let stall = self.worker.proxy().is_none().then_some(stall);
        let mut socket = Metered::new(socket, self.intake.clone(), stall);
        if self.transport.settings.proxy_protocol {
            self.visit.peer = read_proxy_header(&mut socket).await?.or(self.visit.peer);
        }
        let stream = match &self.transport.tls {
            None => Either::Left(socket),
            Some(acceptor) => Either::Right(Box::new(Box::pin(acceptor.accept(socket)).await?)),
        };
        let tls = match &stream {
            Either::Left(_) => None,
            Either::Right(stream) => Some(stream.get_ref().1),
        };
        self.visit = login::visit(self.visit.peer, tls);
        Ok(BufReader::with_capacity(PEEK_BYTES, stream))
    }

    async fn raw_socket(&self, stream: &mut Stream) -> io::Result<(Serializer, Protocol)> {
        let mut request = [0; 4];
        stream.read_exact(&mut request).await?;
        let request =
            Handshake::parse_request(request).and_then(|request| match request.serializer() {
                offered if !self.transport.offers(offered) => Err(HandshakeError::Serializer),
                _ if !self.permit.is_admitted() => Err(HandshakeError::ConnectionCount),
                _ => Ok(request),
            });
        let request = match request {
            Ok(request) => request,
            Err(error) => {
                stream.write_all(error.reply().as_ref().map_or(&[], |reply| reply)).await?;
                stream.shutdown().await?;
                return Err(io::Error::other(error));
            }
        };
        let reply = Handshake::new(request.serializer(), self.limits.max_message_bytes as usize);
        stream.write_all(&reply.to_bytes()).await?;
        stream.flush().await?;
        let protocol = Protocol::RawSocket {
            max_in: reply.max_message_bytes(),
            max_out: request.max_message_bytes(),
            pings: self.transport.settings.raw_socket_pings,
        };
        Ok((request.serializer(), protocol))
    }

    /// Moves the connection to a routing thread, or on a proxy serves it to its end.
    /// `read` was taken off `stream` past the handshake.
    pub(super) async fn hand_over(
        self,
        stream: Stream,
        read: &[u8],
        serializer: Serializer,
        protocol: Protocol,
    ) -> io::Result<()> {
        if let Some(proxy) = self.worker.proxy() {
            return Box::pin(proxy.forward(&self, stream, read, serializer, protocol)).await;
        }
        let unread = [read, stream.buffer()].concat();
        let (socket, tls) = match stream.into_inner() {
            Either::Left(socket) => (socket, None),
            Either::Right(stream) => {
                let (socket, tls) = stream.into_inner();
                (socket, Some(Box::new(tls.into())))
            }
        };
        let Self { worker, visit, permit, deadline, intake, .. } = self;
        let socket = socket::detach(socket.into_inner())?;
        let seat = intake.take_seat().ok_or(io::ErrorKind::NotConnected)?;
        worker.shards.adopt(Arrival {
            socket,
            tls,
            unread,
            serializer,
            protocol,
            peer: visit.peer,
            seat,
            role: Role::Client { deadline, permit, proxied: None },
        });
        Ok(())
    }
}

async fn read_proxy_header(socket: &mut Metered) -> io::Result<Option<SocketAddr>> {
    let mut header = Vec::new();
    loop {
        match proxy::parse(&header).map_err(io::Error::other)? {
            Progress::Done(source) => return Ok(source),
            Progress::Need(more) => {
                if (&mut *socket).take(more as u64).read_buf(&mut header).await? == 0 {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
            }
        }
    }
}
