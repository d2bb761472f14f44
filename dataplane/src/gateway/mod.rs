//! The gRPC gateway: calls and events for gRPC clients, with reflection and the health service.

mod callee;
mod caller;
mod events;
mod service;
mod session;
mod status;
mod values;

use std::io;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crosstie_proto::gateway::gateway_server::GatewayServer;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use service::Service;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::{sleep_until, timeout_at};
use tokio_util::io::InspectReader;
use tonic::Status;

use tonic::codegen::Service as Handler;
use tonic_health::pb::health_server::HealthServer;
use tonic_reflection::server::Builder as Reflection;

use crate::worker::accept::{Stream, Visitor};
use crate::worker::services::{self, Routed};
use crate::worker::tenants::Caller;
pub(crate) use status::of_refusal as status_of;

/// RPCs at a time on one connection. Clients hold further ones back.
const MAX_STREAMS: u32 = 256;
/// A request is read before its sender is known, since it names the realm.
const MAX_BYTES_BEFORE_LOGIN: usize = 32 << 20;
const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const NOT_GRPC: &[u8] = b"HTTP/1.1 505 HTTP Version Not Supported\r\nContent-Length: 22\r\n\
    Connection: close\r\n\r\nthis port speaks gRPC\n";

/// Serves one connection until it closes.
pub(crate) async fn serve(stream: Stream, visitor: Visitor) -> io::Result<()> {
    // The library would wait for the preface without end.
    let (mut reader, mut writer) = tokio::io::split(stream);
    let mut preface = [0; PREFACE.len()];
    timeout_at(visitor.deadline(), reader.read_exact(&mut preface)).await??;
    if preface != PREFACE {
        writer.write_all(NOT_GRPC).await?;
        return writer.shutdown().await;
    }
    let (visitor, excess, mut anonymous_bytes) = (Arc::new(visitor), Notify::new(), 0);
    let reader = InspectReader::new(reader, |bytes: &[u8]| {
        anonymous_bytes += bytes.len();
        if anonymous_bytes > MAX_BYTES_BEFORE_LOGIN && !visitor.has_logged_in() {
            excess.notify_one();
        }
    });
    let stream = TokioIo::new(tokio::io::join(PREFACE.chain(reader), writer));

    let half_idle = Duration::from_secs(visitor.limits.idle_timeout_seconds.into()) / 2;
    let connection = http2::Builder::new(TokioExecutor::new())
        .timer(TokioTimer::new())
        .keep_alive_interval(half_idle)
        .keep_alive_timeout(half_idle)
        .max_concurrent_streams(MAX_STREAMS)
        .serve_connection(stream, service_fn(|request| route(request, &visitor)));
    tokio::select! {
        ended = connection => ended.map_err(io::Error::other),
        () = excess.notified() => Err(io::Error::other("the client sent too much before any login")),
        () = sleep_until(visitor.deadline()), if !visitor.permit.is_admitted() => {
            Err(io::ErrorKind::TimedOut.into())
        }
    }
}

type Route = Box<dyn Fn(Request<Incoming>) -> Routed + Send + Sync>;

fn route(request: Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    static V1: LazyLock<Route> = LazyLock::new(|| reflect(descriptors().build_v1()));
    static V1_ALPHA: LazyLock<Route> = LazyLock::new(|| reflect(descriptors().build_v1alpha()));
    if !visitor.permit.is_admitted() {
        return refuse(Status::unavailable("the router has reached its connection limit"));
    }

    match request.uri().path().split('/').nth(1) {
        Some("grpc.reflection.v1.ServerReflection") => V1(request),
        Some("grpc.reflection.v1alpha.ServerReflection") => V1_ALPHA(request),
        Some("grpc.health.v1.Health") => HealthServer::new(Service(visitor.clone())).call(request),
        _ => services::client_route(request, visitor),
    }
}

/// A request for the gateway to the realms.
pub(crate) fn wamp(request: Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    let limit = values::MAX_MESSAGE_BYTES.min(visitor.limits.max_message_bytes as usize);
    GatewayServer::new(Service(visitor.clone())).max_decoding_message_size(limit).call(request)
}

/// Who asks for one of a tenant's services.
pub(crate) async fn caller(
    visitor: &Visitor,
    metadata: &tonic::metadata::MetadataMap,
) -> Result<Caller, Status> {
    visitor.caller(metadata.as_ref()).await.map_err(status_of)
}

fn descriptors() -> Reflection<'static> {
    Reflection::configure()
        .register_encoded_file_descriptor_set(crosstie_proto::gateway::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
}

fn reflect<S>(built: Result<S, tonic_reflection::server::Error>) -> Route
where
    S: Handler<Request<Incoming>, Future = Routed> + Clone + Send + Sync + 'static,
{
    Box::new(move |request| match &built {
        Ok(service) => service.clone().call(request),
        Err(error) => refuse(Status::internal(error.to_string())),
    })
}

pub(crate) fn refuse(status: Status) -> Routed {
    Box::pin(std::future::ready(Ok(status.into_http())))
}
