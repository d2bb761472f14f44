//! How to reach a worker's gRPC port.

use std::time::Duration;

use crosstie_proto::connect::{Address, Keepalive, Login, Scheme, Settings, Tls, root_cause};
use tonic::service::Interceptor;
use tonic::transport::Endpoint;
use tonic::{Code, Request, Status};

use crate::Error;

const WINDOW_BYTES: u32 = 4 << 20;
const SETTINGS: Settings = Settings {
    connect_timeout: Duration::from_secs(5),
    handshake_timeout: Some(Duration::from_secs(10)),
    keepalive: Some(Keepalive {
        interval: Duration::from_secs(5),
        timeout: Duration::from_secs(10),
    }),
    stream_window_bytes: Some(WINDOW_BYTES),
    connection_window_bytes: Some(WINDOW_BYTES),
    ..Settings::DEFAULT
};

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
        let address = Address::parse(url).map_err(|error| unfit(&root_cause(&error)))?;
        let authorities = match (address.scheme(), authorities) {
            (Scheme::Http | Scheme::Https, None) => None,
            (Scheme::Http, Some(_)) => return Err(unfit("authorities need https://")),
            (Scheme::Https, Some(pem)) => Some(check_pem(pem)?),
            _ => return Err(unfit("it must start with http:// or https://")),
        };
        let endpoint = address
            .endpoint(&SETTINGS, &Tls::trusting(authorities))
            .map_err(|error| unfit(&root_cause(&error)))?;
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

/// Drops the byte order mark that some editors write. Text without a certificate is refused here,
/// because TLS would accept it and then trust no server.
fn check_pem(pem: &[u8]) -> Result<&[u8], Error> {
    let pem = pem.strip_prefix(b"\xef\xbb\xbf").unwrap_or(pem);
    if !String::from_utf8_lossy(pem).contains("-----BEGIN CERTIFICATE-----") {
        return Err(Error::Invalid("the authorities are not PEM in UTF-8".into()));
    }
    Ok(pem)
}

/// The metadata of each request. `Debug` does not show the secret.
#[derive(Clone, Debug, Default)]
pub struct Credentials {
    login: Login,
}

impl Credentials {
    /// `authorization` is `Bearer TOKEN`, or `Basic` and the Base64 of `authid:ticket`.
    pub fn new(tenant: Option<&str>, authorization: Option<&str>) -> Result<Self, Error> {
        let login =
            Login::new(tenant, authorization).map_err(|error| Error::Invalid(error.to_string()))?;
        Ok(Self { login })
    }
}

impl Interceptor for Credentials {
    fn call(&mut self, request: Request<()>) -> Result<Request<()>, Status> {
        self.login.call(request)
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
        .is_some_and(|cause| root_cause(cause).contains("invalid peer certificate"))
}
