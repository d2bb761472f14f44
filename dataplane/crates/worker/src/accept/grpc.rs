//! HTTP/2 on a gRPC transport.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_host::grpc::{GrpcRequest, refuse};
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

use super::{NewConnection, Stream};

/// RPCs at a time on one connection. Clients hold further ones back.
const MAX_STREAMS: u32 = 256;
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
        if anonymous_bytes > MAX_BYTES_BEFORE_LOGIN && !requests.has_logged_in() {
            excess.notify_one();
        }
    });
    let stream = TokioIo::new(tokio::io::join(PREFACE.chain(reader), writer));

    let route = |request: Request<Incoming>| {
        if !connection.permit.is_admitted() {
            return refuse(Status::unavailable("the router has reached its connection limit"));
        }
        let request = GrpcRequest::from_client(request.map(Body::new), requests.clone());
        requests.host.services.serve_grpc(request)
    };
    let half_idle = Duration::from_secs(connection.limits.idle_timeout_seconds.into()) / 2;
    let served = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(half_idle)
        .keep_alive_timeout(half_idle)
        .max_concurrent_streams(MAX_STREAMS)
        .serve_connection(stream, service_fn(route));
    tokio::select! {
        ended = served => ended.map_err(io::Error::other),
        () = excess.notified() => Err(io::Error::other("the client sent too much before any login")),
        () = sleep_until(connection.deadline()), if !connection.permit.is_admitted() => {
            Err(io::ErrorKind::TimedOut.into())
        }
    }
}
