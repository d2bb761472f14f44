//! Opens the pool's connections, within a time limit.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::Uri;
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use rustls::ClientConfig;
use tower_service::Service;

type Inner = HttpsConnector<HttpConnector>;

/// When a request gets a pooled connection while its own is still being opened, the pool finishes
/// the opening in a task that the request's deadline does not cover. Without a limit here, a server
/// that stalls in the TLS handshake could hold such sockets for ever.
#[derive(Clone, Debug)]
pub(crate) struct Connector {
    inner: Inner,
    timeout: Duration,
}

impl Connector {
    pub(crate) fn new(tls: ClientConfig, timeout: Duration) -> Self {
        let mut tcp = HttpConnector::new();
        // The TLS layer above passes `https` URLs down to this one.
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        Self { inner: HttpsConnector::from((tcp, tls)), timeout }
    }
}

impl Service<Uri> for Connector {
    type Response = <Inner as Service<Uri>>::Response;
    type Error = <Inner as Service<Uri>>::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Self::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, url: Uri) -> Self::Future {
        let connecting = tokio::time::timeout(self.timeout, self.inner.call(url));
        Box::pin(async move { connecting.await? })
    }
}
