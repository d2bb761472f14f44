//! Requests to a tenant's HTTPS service. A redirect is an answer like any other, and not followed.

use std::time::Duration;

use bytes::Bytes;
use crosstie_crds::snapshot::Endpoint;
use crosstie_https::{Client, Identity, Settings, certificate_advice};
use hyper::header::{ACCEPT, CONTENT_TYPE};
use hyper::http::request;
use hyper::{Method, Request, Response, Uri};
use rustls::pki_types::ServerName;

const MAX_ANSWER_BYTES: usize = 256 << 10;
/// A request that meets a closing connection fails its login, and cannot be repeated: it may carry
/// a one-time code. Common servers keep a connection for two seconds or more, and this is long
/// enough for a burst of logins to share handshakes.
const IDLE_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Service {
    /// Faulty settings fail each request, and leave the tenant's other ways to log in working.
    target: Result<Target, String>,
}

struct Target {
    client: Client,
    url: Uri,
}

impl Service {
    pub(crate) fn new(endpoint: &Endpoint, timeout: Duration) -> Self {
        Self { target: Target::new(endpoint, timeout).map_err(|error| error.to_string()) }
    }

    /// The error is for the log, not for a client.
    pub(crate) async fn post(&self, json: String) -> Result<Response<Bytes>, String> {
        let head = Request::builder().method(Method::POST);
        let head = head.header(ACCEPT, "application/json").header(CONTENT_TYPE, "application/json");
        self.send(head, json.into()).await
    }

    /// Asks for one of the media types in `accept`. The error is for the log too.
    pub(crate) async fn get(&self, accept: &str) -> Result<Response<Bytes>, String> {
        self.send(Request::builder().header(ACCEPT, accept), Bytes::new()).await
    }

    async fn send(&self, head: request::Builder, body: Bytes) -> Result<Response<Bytes>, String> {
        let Target { client, url } = self.target.as_ref().map_err(String::clone)?;
        let request = head.uri(url).body(body).map_err(|error| error.to_string())?;
        client.send(request).await.map_err(|error| with_advice(error.to_string()))
    }
}

/// A connection's error, followed by how to mend the server's certificate if that is the cause.
pub(crate) fn with_advice(error: String) -> String {
    match certificate_advice(&error) {
        Some(advice) => format!("{error}: {advice}"),
        None => error,
    }
}

impl Target {
    fn new(endpoint: &Endpoint, timeout: Duration) -> Result<Self, Box<dyn std::error::Error>> {
        let mut settings = Settings::new(timeout, MAX_ANSWER_BYTES);
        settings.idle_timeout = IDLE_TIMEOUT;
        settings.authorities = endpoint.ca.as_deref();
        settings.identity = endpoint
            .client
            .as_ref()
            .map(|own| Identity { certificate: &own.certificate, key: own.key.expose() });
        let client = Client::new(settings)?;

        let Endpoint { host, port, path, .. } = endpoint;
        // The cluster's owner allowed this very host. Anything but a plain name or address could
        // be read as another host once it is part of a URL.
        ServerName::try_from(host.as_str())?;
        let authority =
            if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
        let url =
            Uri::builder().scheme("https").authority(authority).path_and_query(path).build()?;
        Ok(Self { client, url })
    }
}
