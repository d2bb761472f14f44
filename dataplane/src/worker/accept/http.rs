//! HTTP on a WebSocket transport.

use std::convert::Infallible;
use std::io;
use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::OnUpgrade;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};

use super::handshake::{Stream, Visitor};
use super::upgrade::{self, Terms};
use crate::bridge::Bridge;
use crate::worker::lock;

/// The longest request line and headers. Browsers send all of a site's cookies.
const MAX_HEAD_BYTES: usize = 64 << 10;

pub(crate) type Reply = Response<Full<Bytes>>;

/// A reply in plain text.
pub(crate) fn plain(status: StatusCode, text: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(Full::new(text.into()));
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    reply
}

pub(super) async fn serve(stream: Stream, visitor: Visitor) -> io::Result<()> {
    let visitor = std::sync::Arc::new(visitor);
    let upgrade = std::sync::Arc::new(Mutex::new(None));
    let service = service_fn({
        let (visitor, upgrade) = (visitor.clone(), upgrade.clone());
        move |request| {
            let (visitor, upgrade) = (visitor.clone(), upgrade.clone());
            async move { Ok::<_, Infallible>(answer(request, &visitor, &upgrade).await) }
        }
    });
    http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(Duration::from_secs(visitor.limits.handshake_timeout_seconds.into()))
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), service)
        .with_upgrades()
        .await
        .map_err(io::Error::other)?;

    let Some((upgraded, terms)) = lock(&upgrade).take() else { return Ok(()) };
    let parts = upgraded.await.map_err(io::Error::other)?.downcast::<TokioIo<Stream>>();
    let (Ok(parts), Some(visitor)) = (parts, std::sync::Arc::into_inner(visitor)) else {
        return Err(io::Error::other("the upgraded connection is still in use"));
    };
    visitor
        .hand_over(parts.io.into_inner(), &parts.read_buf, terms.serializer, terms.protocol)
        .await
}

async fn answer(
    mut request: Request<Incoming>,
    visitor: &Visitor,
    upgrade: &Mutex<Option<(OnUpgrade, Terms)>>,
) -> Reply {
    let outcome = if visitor.permit.is_admitted() {
        if let Some(bridge) = Bridge::find(&request, visitor) {
            return Box::pin(bridge.answer(request, visitor)).await;
        }
        upgrade::negotiate(&request, &visitor.transport)
    } else {
        Err(plain(StatusCode::SERVICE_UNAVAILABLE, "the router has reached its connection limit\n")
            .into())
    };
    match outcome {
        Ok((reply, terms)) => {
            *lock(upgrade) = Some((hyper::upgrade::on(&mut request), terms));
            reply
        }
        Err(mut refusal) => {
            refusal.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            *refusal
        }
    }
}
