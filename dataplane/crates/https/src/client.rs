//! The client and its settings.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::{Request, Response, Uri};
use hyper_util::client::legacy;
use hyper_util::rt::{TokioExecutor, TokioTimer};

use crate::connector::Connector;
use crate::{Error, Identity, tls};

/// A burst of requests may open more connections than this. The rest are closed after it.
const MAX_IDLE_CONNECTIONS_PER_HOST: usize = 32;

/// Sends requests over pooled connections, which clones share.
///
/// It contacts only the host in a request's URL: it follows no redirect, and uses no proxy. So a
/// caller that has checked a URL against a list of allowed endpoints knows where the request goes.
#[derive(Clone, Debug)]
pub struct Client {
    pool: legacy::Client<Connector, Full<Bytes>>,
    schemes: Schemes,
    timeout: Duration,
    max_body_bytes: usize,
}

/// The limits and the trust of a [`Client`].
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Settings<'a> {
    /// The time for one exchange, from connecting to the last byte of the response.
    pub timeout: Duration,
    /// The largest body of a response.
    pub max_body_bytes: usize,
    /// The kinds of URL that requests may have.
    pub schemes: Schemes,
    /// The certificate authorities to trust instead of the system's, in PEM.
    pub authorities: Option<&'a str>,
    /// The certificate to present to a server that asks for one.
    pub identity: Option<Identity<'a>>,
    /// The time for which an unused connection is kept. A request that is sent just as the server
    /// closes the connection fails, so a caller that cannot retry should keep this short.
    pub idle_timeout: Duration,
}

/// The kinds of URL that a [`Client`] accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Schemes {
    /// Only `https://`.
    HttpsOnly,
    /// Only `http://`. The system's authorities are not loaded.
    HttpOnly,
    /// Both.
    HttpOrHttps,
}

impl Settings<'_> {
    /// Settings for `https://` only, trusting the system's authorities.
    pub fn new(timeout: Duration, max_body_bytes: usize) -> Self {
        Self {
            timeout,
            max_body_bytes,
            schemes: Schemes::HttpsOnly,
            authorities: None,
            identity: None,
            idle_timeout: Duration::from_secs(90),
        }
    }
}

impl Client {
    /// Makes a client with an empty pool. This needs no Tokio runtime, but [`send`](Self::send) does.
    pub fn new(settings: Settings<'_>) -> Result<Self, Error> {
        // The longer limit lets a request that is waiting fail by its own deadline, as `TimedOut`.
        let connect_timeout = settings.timeout.saturating_mul(2);
        let connector = Connector::new(tls::client_config(&settings)?, connect_timeout);
        let pool = legacy::Client::builder(TokioExecutor::new())
            // Without a timer, idle connections would be closed only at the next request.
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(settings.idle_timeout)
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS_PER_HOST)
            .build(connector);
        Ok(Self {
            pool,
            schemes: settings.schemes,
            timeout: settings.timeout,
            max_body_bytes: settings.max_body_bytes,
        })
    }

    /// Sends a request with an absolute URL, and reads the whole response, whatever its status.
    pub async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, Error> {
        if !self.schemes.allow(request.uri()) {
            return Err(Error::SchemeNotAllowed);
        }
        let exchange = tokio::time::timeout(self.timeout, self.exchange(request));
        exchange.await.map_err(|_| Error::TimedOut)?
    }

    async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>, Error> {
        let response = self.pool.request(request.map(Full::new)).await;
        let (head, body) = response.map_err(|error| Error::transport(&error))?.into_parts();
        match Limited::new(body, self.max_body_bytes).collect().await {
            Ok(body) => Ok(Response::from_parts(head, body.to_bytes())),
            Err(error) if error.is::<LengthLimitError>() => Err(Error::BodyTooLarge),
            Err(error) => Err(Error::transport(&*error)),
        }
    }
}

impl Schemes {
    fn allow(self, url: &Uri) -> bool {
        match url.scheme_str() {
            Some("https") => self != Self::HttpOnly,
            Some("http") => self != Self::HttpsOnly,
            _ => false,
        }
    }
}
