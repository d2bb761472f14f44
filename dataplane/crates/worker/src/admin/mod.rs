//! The admin port: `/healthz`, `/readyz`, `/metrics`, and the console with its `/status`.

mod console;
mod metrics;
mod survey;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;

use std::time::Duration;

use crosstie_host::HttpReply;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::WorkerState;
use crate::accept::http::plain;
pub(super) use survey::{StatusBoard, StatusService};

const MAX_CONNECTIONS: usize = 256;
const REQUEST_TIME: Duration = Duration::from_secs(10);

pub(super) async fn serve(listener: TcpListener, worker: Arc<WorkerState>) {
    let mut open = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((socket, peer)) = listener.accept().await else {
            tokio::time::sleep(super::accept::RETRY_AFTER).await;
            continue;
        };
        open.retain(|task| !task.is_finished());
        // The oldest makes room, so that idle connections cannot keep a liveness probe out.
        if open.len() >= MAX_CONNECTIONS
            && let Some(oldest) = open.pop_front()
        {
            oldest.abort();
        }
        let worker = worker.clone();
        open.push_back(tokio::spawn(async move {
            let service = service_fn(|request: hyper::Request<_>| async {
                Ok::<_, Infallible>(answer(request.into_parts().0, peer.ip(), &worker).await)
            });
            let mut http = http1::Builder::new();
            let connection = http.timer(TokioTimer::new()).keep_alive(false);
            let connection = connection.serve_connection(TokioIo::new(socket), service);
            let _ = tokio::time::timeout(REQUEST_TIME, connection).await;
        }));
    }
}

async fn answer(
    request: hyper::http::request::Parts,
    peer: std::net::IpAddr,
    worker: &WorkerState,
) -> HttpReply {
    let method = &request.method;
    match request.uri.path() {
        _ if method != Method::GET && method != Method::HEAD => {
            plain(StatusCode::METHOD_NOT_ALLOWED, "the admin port is read-only\n")
        }
        "/healthz" => plain(StatusCode::OK, "ok\n"),
        "/readyz" if worker.host.is_ready() => plain(StatusCode::OK, "ok\n"),
        "/readyz" => {
            plain(StatusCode::SERVICE_UNAVAILABLE, "the worker is starting or shutting down\n")
        }
        "/metrics" => {
            let mut reply = plain(StatusCode::OK, metrics::gather(worker).into_text());
            let content_type = HeaderValue::from_static(crosstie_metrics::CONTENT_TYPE);
            reply.headers_mut().insert(CONTENT_TYPE, content_type);
            reply
        }
        path => console::answer(path, &request.headers, peer, worker).await,
    }
}
