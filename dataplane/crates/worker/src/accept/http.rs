//! HTTP on a WebSocket transport.

use std::convert::Infallible;
use std::io;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use crosstie_host::{ClientConnection, HttpReply, lock};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};

use super::handshake::{NewConnection, Stream};
use super::upgrade::{self, Terms};

/// The longest request line and headers. Browsers send all of a site's cookies.
const MAX_HEAD_BYTES: usize = 64 << 10;

/// A reply in plain text.
pub(crate) fn plain(status: StatusCode, text: impl Into<Bytes>) -> HttpReply {
    let mut reply = Response::new(Full::new(text.into()));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    reply
}

pub(super) async fn serve(stream: Stream, connection: NewConnection) -> io::Result<()> {
    let requests = connection.for_requests();
    let upgrade = Mutex::new(None);
    let service = service_fn(|request| async {
        Ok::<_, Infallible>(answer(request, &connection, &requests, &upgrade).await)
    });
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(Duration::from_secs(
            connection.limits.handshake_timeout_seconds.into(),
        ))
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades()
        .await
        .map_err(io::Error::other)?;

    // The logins of earlier requests must not count against their tenants while the WebSocket lasts.
    drop(requests);
    let Some((upgraded, terms)) = lock(&upgrade).take() else { return Ok(()) };
    let parts = upgraded.await.map_err(io::Error::other)?.downcast::<TokioIo<Stream>>();
    let parts =
        parts.map_err(|_| io::Error::other("the upgraded connection is of another type"))?;
    connection
        .hand_over(parts.io.into_inner(), &parts.read_buf, terms.serializer, terms.protocol)
        .await
}

async fn answer(
    request: Request<Incoming>,
    connection: &NewConnection,
    requests: &ClientConnection,
    upgrade: &Mutex<Option<(OnUpgrade, Terms)>>,
) -> HttpReply {
    if !connection.permit.is_admitted() {
        let why = "the router has reached its connection limit\n";
        return closing(plain(StatusCode::SERVICE_UNAVAILABLE, why));
    }
    let mut request = match requests.host.services.serve_http(request, requests) {
        ControlFlow::Break(reply) => {
            let reply = reply.await;
            connection.intake.forget_requests();
            return reply;
        }
        ControlFlow::Continue(request) => request,
    };
    match upgrade::negotiate(&request, &connection.transport) {
        Ok((reply, terms)) => {
            *lock(upgrade) = Some((hyper::upgrade::on(&mut request), terms));
            reply
        }
        Err(refusal) => closing(*refusal),
    }
}

fn closing(mut reply: HttpReply) -> HttpReply {
    reply.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    reply
}
