//! From a URL to an open connection.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::tungstenite::http::Uri;

use super::{Link, rawsocket, websocket};
use crate::{Builder, Error};

pub(super) trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

/// A checked URL, with its TLS settings.
pub(crate) struct Dialer {
    address: Address,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    websocket: Option<Uri>,
}

enum Address {
    Tcp(String),
    Unix(String),
}

impl Dialer {
    pub(crate) fn new(settings: &Builder) -> Result<Self, Error> {
        // The URL is never quoted, since its query may hold a secret.
        let invalid = |why: &str| Error::Settings(format!("the router's URL {why}"));
        if let Some(path) = settings.url.strip_prefix("unix://") {
            return Ok(Self { address: Address::Unix(path.into()), tls: None, websocket: None });
        }
        let url = settings.url.parse::<Uri>();
        let url = url.map_err(|error| invalid(&format!("cannot be read: {error}")))?;
        let (websocket, secure, default_port) = match url.scheme_str() {
            Some("ws") => (true, false, Some(80)),
            Some("wss") => (true, true, Some(443)),
            Some("rs") => (false, false, None),
            Some("rss") => (false, true, None),
            _ => return Err(invalid("must begin with ws://, wss://, rs://, rss:// or unix://")),
        };
        let authority = url.authority().ok_or_else(|| invalid("has no host"))?;
        if authority.as_str().contains('@') {
            return Err(invalid("may not hold a user or password; give credentials instead"));
        }
        let host = authority.host();
        let port = if authority.as_str() == host { default_port } else { authority.port_u16() };
        let port = port.ok_or_else(|| invalid("needs a port, up to 65535"))?;
        let tls = if secure {
            let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
            let name = name.map_err(|_| invalid("has a host that no certificate can name"))?;
            Some((tls_config(settings)?.into(), name))
        } else if settings.authorities.is_some() || settings.tls.is_some() {
            return Err(invalid("has no TLS, though TLS settings are given; use wss:// or rss://"));
        } else {
            None
        };
        let address = Address::Tcp(format!("{host}:{port}"));
        Ok(Self { address, tls, websocket: websocket.then_some(url) })
    }

    pub(crate) async fn dial(&self, settings: &Builder) -> Result<Link, Error> {
        let socket = self.socket(settings.keepalive).await.map_err(|error| self.failure(error))?;
        match &self.websocket {
            Some(url) => websocket::open(socket, url, settings).await,
            None => rawsocket::open(socket, settings).await,
        }
        .map_err(|error| self.failure(error))
    }

    pub(crate) fn failure(&self, cause: impl fmt::Display) -> Error {
        let (Address::Tcp(address) | Address::Unix(address)) = &self.address;
        Error::Connect { address: address.clone(), cause: cause.to_string() }
    }

    async fn socket(&self, keepalive: Duration) -> std::io::Result<Box<dyn Socket>> {
        let stream = match &self.address {
            Address::Tcp(address) => TcpStream::connect(address).await?,
            #[cfg(unix)]
            Address::Unix(path) => {
                return Ok(Box::new(tokio::net::UnixStream::connect(path).await?));
            }
            #[cfg(not(unix))]
            Address::Unix(_) => return Err(std::io::ErrorKind::Unsupported.into()),
        };
        stream.set_nodelay(true)?;
        // Some routers drop a RawSocket connection that pings them, so TCP does the probing.
        let interval = (keepalive / 4).max(Duration::from_secs(1));
        let probes = socket2::TcpKeepalive::new().with_time(keepalive).with_interval(interval);
        socket2::SockRef::from(&stream).set_tcp_keepalive(&probes.with_retries(4))?;
        Ok(match &self.tls {
            Some((connector, name)) => Box::new(connector.connect(name.clone(), stream).await?),
            None => Box::new(stream),
        })
    }
}

fn tls_config(settings: &Builder) -> Result<Arc<ClientConfig>, Error> {
    if let Some(config) = &settings.tls {
        return Ok(config.clone());
    }
    let (certificates, problem) = match &settings.authorities {
        Some(pem) => (
            CertificateDer::pem_slice_iter(pem).flatten().collect(),
            "the given certificate authorities hold no certificate in PEM",
        ),
        None => (
            rustls_native_certs::load_native_certs().certs,
            "this system trusts no certificate authority; give the router's",
        ),
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    if roots.is_empty() {
        return Err(Error::Settings(problem.into()));
    }
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but is the one provider")]
    let provider = rustls::crypto::ring::default_provider();
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Settings(error.to_string()))?;
    Ok(config.with_root_certificates(roots).with_no_client_auth().into())
}
