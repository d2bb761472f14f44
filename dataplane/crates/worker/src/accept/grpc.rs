//! HTTP/2 on a gRPC transport.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crosstie_host::budget::{Charge, Pool};
use crosstie_host::grpc::{GrpcRequest, refuse, status_of};
use crosstie_host::intake::Intake;
use http_body_util::BodyExt;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::{sleep_until, timeout_at};
use tokio_util::io::InspectReader;
use tonic::Status;
use tonic::body::Body;

use super::{NewConnection, Stream, grpc_body};

/// RPCs at a time on one connection. Clients hold further ones back.
const MAX_STREAMS: u32 = 256;
/// What is buffered for one stream whose client does not read, beside the message in hand.
const SEND_BUFFER_BYTES: usize = 64 << 10;
/// What an open request takes: its stream, its task and the decoder's buffer.
const REQUEST_BYTES: usize = 12 << 10;
const REQUEST_PLACES: usize = 3;
/// A request is read before its sender is known, since it names the realm.
const MAX_BYTES_BEFORE_LOGIN: usize = 32 << 20;
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const NOT_GRPC: &[u8] = b"HTTP/1.1 505 HTTP Version Not Supported\r\nContent-Length: 22\r\n\
    Connection: close\r\n\r\nthis port speaks gRPC\n";

/// Serves one connection until it closes.
pub(super) async fn serve(stream: Stream, connection: NewConnection) -> io::Result<()> {
    // The library would wait for the preface without end.
    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut preface = [0; PREFACE.len()];
    timeout_at(connection.deadline(), reader.read_exact(&mut preface)).await??;
    if preface != PREFACE {
        writer.write_all(NOT_GRPC).await?;
        return writer.shutdown().await;
    }
    let requests = Arc::new(connection.for_requests());
    let excess = Notify::new();
    let mut anonymous_bytes = 0;
    let reader = InspectReader::new(reader, |bytes: &[u8]| {
        anonymous_bytes += bytes.len();
        if anonymous_bytes > MAX_BYTES_BEFORE_LOGIN && connection.intake.is_stranger() {
            excess.notify_one();
        }
    });
    let stream = TokioIo::new(tokio::io::join(PREFACE.chain(reader), writer));

    let open = Arc::new(AtomicUsize::new(0));
    let route = |request: Request<Incoming>| {
        if !connection.permit.is_admitted() {
            return refuse(Status::unavailable("the router has reached its connection limit"));
        }
        let intake = &connection.intake;
        let open = match OpenRequest::new(&open, intake) {
            Ok(open) => open,
            Err(status) => return refuse(status),
        };
        let request = request.map(|body| grpc_body::metered(body, intake));
        let reply =
            requests.host.services.serve_grpc(GrpcRequest::from_client(request, requests.clone()));

        Box::pin(async move {
            let keep_open = move |frame| {
                let _ = &open;
                frame
            };
            Ok(reply.await?.map(|body| Body::new(body.map_frame(keep_open))))
        })
    };
    let half_idle = Duration::from_secs(connection.limits.idle_timeout_seconds.into()) / 2;
    let served = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(half_idle)
        .keep_alive_timeout(half_idle)
        .max_concurrent_streams(MAX_STREAMS)
        .max_send_buf_size(SEND_BUFFER_BYTES)
        .serve_connection(stream, service_fn(route));
    tokio::select! {
        ended = served => ended.map_err(io::Error::other),

        () = excess.notified() => Err(io::Error::other("the client sent too much before any login")),
        () = sleep_until(connection.deadline()), if !connection.permit.is_admitted() => {
            Err(io::ErrorKind::TimedOut.into())
        }
    }
}

/// A request, until its reply has ended. When the last of them ends, nothing that a connection with no
/// login has sent is held any more.
struct OpenRequest {
    count: Arc<AtomicUsize>,
    intake: Arc<Intake>,
    _charge: Option<Charge>,
}

impl OpenRequest {
    fn new(count: &Arc<AtomicUsize>, intake: &Arc<Intake>) -> Result<Self, Status> {
        let charge = match intake.is_stranger() {
            // A connection's first request is counted in its own places.
            true if count.load(Ordering::Relaxed) == 0 => None,
            true => {
                let full =
                    |_| Status::resource_exhausted("too many requests are waiting to log in");
                Some(intake.take(Pool::Connections, REQUEST_PLACES).map_err(full)?)
            }
            false => Some(intake.take(Pool::Held, REQUEST_BYTES).map_err(status_of)?),
        };
        count.fetch_add(1, Ordering::Relaxed);
        Ok(Self { count: count.clone(), intake: intake.clone(), _charge: charge })
    }
}

impl Drop for OpenRequest {
    fn drop(&mut self) {
        if self.count.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.intake.forget_requests();
        }
    }
}
