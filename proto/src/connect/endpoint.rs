//! From a URL to a tonic endpoint.

use std::time::Duration;

use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Error, Identity};

/// The parsed URL of a gRPC server.
#[derive(Clone, Debug)]
pub struct Address(Endpoint);

/// The scheme of an [`Address`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// `http://`, or a `unix:` socket: no TLS.
    Http,
    /// `https://`.
    Https,
    /// Any other scheme, or none. tonic would connect without TLS.
    Other,
}

/// The time-outs and flow control of a connection. An absent value leaves tonic's default, which
/// for a time-out is to have none.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The time to open the TCP connection.
    pub connect_timeout: Duration,
    /// The time for the TLS handshake after that.
    pub handshake_timeout: Option<Duration>,
    /// The time until the headers of each response. A stream may go on for longer.
    pub request_timeout: Option<Duration>,
    /// The pings that find a dead server while a call is open.
    pub keepalive: Option<Keepalive>,
    /// The HTTP/2 receive window of each stream.
    pub stream_window_bytes: Option<u32>,
    /// The HTTP/2 receive window of the whole connection.
    pub connection_window_bytes: Option<u32>,
    /// The largest HTTP/2 frame that the server may send.
    pub max_frame_bytes: Option<u32>,
}

/// The timing of HTTP/2 pings.
#[derive(Clone, Copy, Debug)]
pub struct Keepalive {
    /// The time between pings.
    pub interval: Duration,
    /// The time for an answer, after which the connection is closed.
    pub timeout: Duration,
}

/// The trust and the identity of a client. It has no `Debug`, because it may hold a key.
#[derive(Clone, Default)]
pub struct Tls {
    /// The certificate authorities to trust instead of the system's, in PEM.
    pub authorities: Option<Vec<u8>>,
    /// The name that the server's certificate must have, instead of the URL's host.
    pub server_name: Option<String>,
    /// The certificate to present, and its key.
    pub identity: Option<Identity>,
}

impl Address {
    /// Accepts any scheme. A client that allows only some checks [`scheme`](Self::scheme).
    pub fn parse(url: &str) -> Result<Self, Error> {
        Endpoint::from_shared(url.to_owned()).map(Self)
    }

    /// The scheme, which decides whether the connection has TLS.
    pub fn scheme(&self) -> Scheme {
        match self.0.uri().scheme_str() {
            Some("http") => Scheme::Http,
            Some("https") => Scheme::Https,
            _ => Scheme::Other,
        }
    }

    /// Makes an endpoint, on which to call `connect` or `connect_lazy`.
    ///
    /// `tls` is used only for [`Scheme::Https`]. This fails if it is unusable, or if it names no
    /// authorities and the system has none.
    pub fn endpoint(&self, settings: &Settings, tls: &Tls) -> Result<Endpoint, Error> {
        let mut endpoint = self
            .0
            .clone()
            .connect_timeout(settings.connect_timeout)
            .initial_stream_window_size(settings.stream_window_bytes)
            .initial_connection_window_size(settings.connection_window_bytes)
            .max_frame_size(settings.max_frame_bytes);
        if let Some(timeout) = settings.request_timeout {
            endpoint = endpoint.timeout(timeout);
        }
        if let Some(Keepalive { interval, timeout }) = settings.keepalive {
            endpoint = endpoint.http2_keep_alive_interval(interval).keep_alive_timeout(timeout);
        }
        if self.scheme() != Scheme::Https {
            return Ok(endpoint);
        }
        endpoint.tls_config(tls.config(settings.handshake_timeout))
    }
}

impl Settings {
    /// Ten seconds to connect, and no other limit. A client's own constant overrides fields of this.
    pub const DEFAULT: Self = Self {
        connect_timeout: Duration::from_secs(10),
        handshake_timeout: None,
        request_timeout: None,
        keepalive: None,
        stream_window_bytes: None,
        connection_window_bytes: None,
        max_frame_bytes: None,
    };
}

impl Tls {
    /// Trusts these authorities, or without them the system's, and presents no certificate.
    pub fn trusting(authorities: Option<impl Into<Vec<u8>>>) -> Self {
        Self { authorities: authorities.map(Into::into), ..Self::default() }
    }

    fn config(&self, handshake_timeout: Option<Duration>) -> ClientTlsConfig {
        let mut config = match &self.authorities {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some(name) = &self.server_name {
            config = config.domain_name(name);
        }
        if let Some(identity) = &self.identity {
            config = config.identity(identity.clone());
        }
        if let Some(timeout) = handshake_timeout {
            config = config.timeout(timeout);
        }
        config
    }
}
