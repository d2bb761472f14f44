//! The admin port: `/healthz`, `/readyz`, `/metrics`, and the console with its `/status`.

mod console;
mod metrics;
mod survey;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_host::HttpReply;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio_util::task::AbortOnDropHandle;

use crate::WorkerState;
use crate::accept::http::plain;
pub(super) use survey::{StatusBoard, StatusService};

const MAX_CONNECTIONS: usize = 256;
const MAX_HEAD_BYTES: usize = 32 << 10;
const REQUEST_TIME: Duration = Duration::from_secs(10);

/// The thread that answers the admin port, so that no probe waits behind a tenant's work. Dropping
/// this closes the port.
pub(super) struct AdminThread {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<std::thread::JoinHandle<()>>,
}

impl AdminThread {
    pub(super) fn start(
        listener: std::net::TcpListener,
        worker: Arc<WorkerState>,
    ) -> io::Result<Self> {
        let (stop, stopped) = oneshot::channel();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let listener = {
            let _entered = runtime.enter();
            TcpListener::from_std(listener)
        };
        let listener = match listener {
            Ok(listener) => listener,
            Err(error) => {
                // A runtime may not be dropped in the usual way inside another.
                runtime.shutdown_background();
                return Err(error);
            }
        };
        let run = async move {
            tokio::select! {
                () = serve(listener, worker) => {}
                _ = stopped => {}
            }
        };
        let thread = std::thread::Builder::new()
            .name("admin".into())
            .spawn(move || runtime.block_on(run))?;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for AdminThread {
    fn drop(&mut self) {
        self.stop.take();
        // The thread never blocks, and the port must be free for the next worker of this process.
        let _ = self.thread.take().map(std::thread::JoinHandle::join);
    }
}

async fn serve(listener: TcpListener, worker: Arc<WorkerState>) {
    let max_connections = worker.connections.descriptors.side_room(MAX_CONNECTIONS);
    let mut open = VecDeque::<JoinHandle<()>>::new();
    loop {
        let Ok((socket, peer)) = listener.accept().await else {
            tokio::time::sleep(super::accept::RETRY_AFTER).await;
            continue;
        };
        open.retain(|task| !task.is_finished());
        // The oldest makes room, so that idle connections cannot keep a liveness probe out.
        if open.len() >= max_connections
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
            let connection =
                http.timer(TokioTimer::new()).keep_alive(false).max_buf_size(MAX_HEAD_BYTES);
            let connection = connection.serve_connection(TokioIo::new(socket), service);
            let _ = tokio::time::timeout(REQUEST_TIME, connection).await;
        }));
    }
}

async fn answer(
    request: hyper::http::request::Parts,
    peer: std::net::IpAddr,
    worker: &Arc<WorkerState>,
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
        _ => {
            // These take realms' locks and ask other workers, so they run among the worker's tasks.
            let task = worker.host.runtime.spawn(report(request, peer, worker.clone()));
            let stopping =
                |_| plain(StatusCode::SERVICE_UNAVAILABLE, "the worker is shutting down\n");
            AbortOnDropHandle::new(task).await.unwrap_or_else(stopping)
        }
    }
}

async fn report(
    request: hyper::http::request::Parts,
    peer: std::net::IpAddr,
    worker: Arc<WorkerState>,
) -> HttpReply {
    if request.uri.path() != "/metrics" {
        return console::answer(request.uri.path(), &request.headers, peer, &worker).await;
    }
    let mut reply = plain(StatusCode::OK, metrics::gather(&worker).into_text());
    let content_type = HeaderValue::from_static(crosstie_metrics::CONTENT_TYPE);
    reply.headers_mut().insert(CONTENT_TYPE, content_type);
    reply
}
