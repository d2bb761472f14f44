//! `/healthz` says that the process runs, and `/readyz` that its view of the API is current.
//! `/metrics` is on the same port.

use std::convert::Infallible;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::time::{sleep, timeout};

use crate::election::Leader;
use crate::plan::Plans;
use crate::server::accept;

const PROBE_INTERVAL: Duration = Duration::from_secs(3);
/// Longer than the pause between two failures of a probe or a watch.
const STALE_FOR: Duration = Duration::from_secs(8);
const MAX_CONNECTIONS: usize = 64;

#[derive(Default)]
pub struct Health {
    last_failure: Mutex<Option<Instant>>,
}

impl Health {
    pub fn lost_contact(&self) {
        *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub fn is_stale(&self) -> bool {
        let last_failure = self.last_failure.lock().unwrap_or_else(PoisonError::into_inner);
        last_failure.is_some_and(|at| at.elapsed() < STALE_FOR)
    }
}

/// Notices an API server that has gone silent, which to a watch looks like a quiet cluster.
pub async fn probe(client: kube::Client, health: Arc<Health>) {
    loop {
        sleep(PROBE_INTERVAL).await;
        if !matches!(timeout(PROBE_INTERVAL, client.apiserver_version()).await, Ok(Ok(_))) {
            tracing::warn!("the API server does not answer");
            health.lost_contact();
        }
    }
}

pub async fn serve(
    listener: TcpListener,
    health: Arc<Health>,
    plans: Plans,
    leader: tokio::sync::watch::Receiver<Leader>,
) {
    accept(listener, MAX_CONNECTIONS, |socket| {
        let (health, plans, leader) = (health.clone(), plans.clone(), leader.clone());
        let service = service_fn(move |request| {
            let unavailable = StatusCode::SERVICE_UNAVAILABLE;
            let metrics;
            let (status, text) = match request.uri().path() {
                "/metrics" => {
                    metrics = crate::metrics::render(
                        plans.borrow().as_deref(),
                        *leader.borrow() == Leader::Here,
                        health.is_stale(),
                    );
                    (StatusCode::OK, &*metrics)
                }
                "/readyz" if health.is_stale() => (unavailable, "stale: API requests fail\n"),
                "/readyz" if plans.borrow().is_none() => (unavailable, "reading the resources\n"),
                "/readyz" | "/healthz" => (StatusCode::OK, "ok\n"),
                _ => (StatusCode::NOT_FOUND, "not found\n"),
            };
            let mut response = Response::new(text.to_owned());
            *response.status_mut() = status;
            let plain = hyper::header::HeaderValue::from_static("text/plain; version=0.0.4");
            response.headers_mut().insert(hyper::header::CONTENT_TYPE, plain);
            async { Ok::<_, Infallible>(response) }
        });
        let connection =
            http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(socket), service);
        async { drop(timeout(Duration::from_secs(5), connection).await) }
    })
    .await;
}
