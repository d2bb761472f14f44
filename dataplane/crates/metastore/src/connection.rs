//! How to reach a worker's gRPC port.

use std::time::Duration;

use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Status};

use crate::Error;

const KEEPALIVE: Duration = Duration::from_secs(5);
const WINDOW_BYTES: u32 = 4 << 20;

/// A worker's address, and who the client is.
#[derive(Clone, Debug)]
pub struct Connection {
    endpoint: Endpoint,
    credentials: Credentials,
}

impl Connection {
    /// `url` is `http://HOST:PORT`, or `https://HOST:PORT` to trust the system's authorities.
    pub fn new(url: &str) -> Result<Self, Error> {
        Self::with_tls(url, None)
    }

    /// An `https` URL, with these authorities, in PEM, in place of the system's.
    pub fn trusting(url: &str, authorities: &[u8]) -> Result<Self, Error> {
        Self::with_tls(url, Some(authorities))
    }

    fn with_tls(url: &str, authorities: Option<&[u8]>) -> Result<Self, Error> {
        let unfit =
            |cause: &str| Error::Invalid(format!("the worker's URL cannot be used: {cause}"));
        let endpoint = Endpoint::from_shared(url.to_owned())
            .map_err(|error| unfit(&describe(&error)))?
            .connect_timeout(KEEPALIVE)
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_timeout(2 * KEEPALIVE)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(WINDOW_BYTES);
        let tls = ClientTlsConfig::new().timeout(2 * KEEPALIVE);
        let endpoint = match (endpoint.uri().scheme_str(), authorities) {
            (Some("http"), None) => Ok(endpoint),
            (Some("http"), Some(_)) => return Err(unfit("authorities need https://")),
            (Some("https"), None) => endpoint.tls_config(tls.with_native_roots()),
            (Some("https"), Some(pem)) => {
                let pem = pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(pem);
                if !String::from_utf8_lossy(pem).contains("-----BEGIN CERTIFICATE-----") {
                    return Err(Error::Invalid("the authorities are not PEM in UTF-8".into()));
                }
                endpoint.tls_config(tls.ca_certificate(Certificate::from_pem(pem)))
            }
            _ => return Err(unfit("it must start with http:// or https://")),
        };
        let endpoint = endpoint.map_err(|error| unfit(&describe(&error)))?;
        Ok(Self { endpoint, credentials: Credentials::default() })
    }

    /// Says who the client is. Without this, it is anonymous in the worker's only tenant.
    #[must_use]
    pub fn credentials(self, credentials: Credentials) -> Self {
        Self { credentials, ..self }
    }

    /// What a generated client needs: a channel's settings, and its interceptor.
    pub fn parts(&self) -> (&Endpoint, &Credentials) {
        (&self.endpoint, &self.credentials)
    }
}

/// The metadata of each request. `Debug` does not show the secret.
#[derive(Clone, Debug, Default)]
pub struct Credentials {
    tenant: Option<MetadataValue<Ascii>>,
    authorization: Option<MetadataValue<Ascii>>,
}

impl Credentials {
    /// `authorization` is `Bearer TOKEN`, or `Basic` and the Base64 of `authid:ticket`.
    pub fn new(tenant: Option<&str>, authorization: Option<&str>) -> Result<Self, Error> {
        let parse = |text: Option<&str>, what: &str| {
            let value = text.map(str::parse::<MetadataValue<Ascii>>).transpose();
            value.map_err(|_| Error::Invalid(format!("the {what} is not printable ASCII")))
        };
        let mut authorization = parse(authorization, "authorization")?;
        if let Some(value) = &mut authorization {
            value.set_sensitive(true);
        }
        Ok(Self { tenant: parse(tenant, "tenant")?, authorization })
    }
}

impl Interceptor for Credentials {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        let entries = [("crosstie-tenant", &self.tenant), ("authorization", &self.authorization)];
        for (name, value) in entries {
            if let Some(value) = value {
                request.metadata_mut().insert(name, value.clone());
            }
        }
        Ok(request)
    }
}

/// Whether a status tells of a broken or absent connection, which another try may mend.
pub fn is_transient(status: &Status) -> bool {
    matches!(
        status.code(),
        Code::Unavailable
            | Code::Unknown
            | Code::Internal
            | Code::Cancelled
            | Code::DeadlineExceeded
    ) && !is_untrusted(status)
}

/// The library passes on only the text of the TLS error.
pub(crate) fn is_untrusted(status: &Status) -> bool {
    std::error::Error::source(status)
        .is_some_and(|cause| describe(cause).contains("invalid peer certificate"))
}

/// The library's own text is only "transport error": the cause is at the end of the chain.
pub(crate) fn describe(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
