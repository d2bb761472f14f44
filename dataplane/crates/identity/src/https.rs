//! Requests to a tenant's HTTPS service. A redirect is an answer like any other, and not followed.

use std::time::Duration;

use bytes::Bytes;
use crosstie_crds::snapshot::Endpoint;
use crosstie_https::{Client, Identity, Settings};
use hyper::header::{ACCEPT, CONTENT_TYPE};
use hyper::{Method, Request, StatusCode, Uri};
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

    /// POSTs `json`, or without it GETs. The error is for the log, not for a client.
    pub(crate) async fn ask(&self, json: Option<String>) -> Result<(StatusCode, Bytes), String> {
        let Target { client, url } = self.target.as_ref().map_err(String::clone)?;
        let request = Request::builder()
            .method(if json.is_some() { Method::POST } else { Method::GET })
            .uri(url)
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, "application/json")
            .body(json.unwrap_or_default().into())
            .map_err(|error| error.to_string())?;
        let response = client.send(request).await.map_err(|error| error.to_string())?;
        Ok((response.status(), response.into_body()))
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
