//! One request to a tenant's HTTPS service. A redirect is an answer like any other, and not followed.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use bytes::Bytes;
use crosstie_crds::snapshot::Endpoint;
use http_body_util::{BodyExt, Full, Limited};
use hyper::header::{ACCEPT, CONTENT_TYPE, HOST};
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

const MAX_ANSWER_BYTES: usize = 256 << 10;

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(crate) fn provider() -> Arc<CryptoProvider> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
    rustls::crypto::ring::default_provider().into()
}

pub(crate) fn roots(pem: &str) -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(
        CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok),
    );
    roots.into()
}

pub(crate) struct Service {
    endpoint: Endpoint,
    tls: Result<TlsConnector, String>,
}

impl Service {
    pub(crate) fn new(endpoint: &Endpoint) -> Self {
        Self {
            endpoint: endpoint.clone(),
            tls: connector(endpoint).map_err(|error| error.to_string()),
        }
    }

    /// POSTs `json`, or without it GETs. The error is for the log, not for a client.
    pub(crate) async fn ask(
        &self,
        json: Option<String>,
        patience: Duration,
    ) -> Result<(StatusCode, Bytes), String> {
        let answer = tokio::time::timeout(patience, self.exchange(json)).await;
        answer.map_err(|_| "it did not answer in time")?.map_err(|error| error.to_string())
    }

    async fn exchange(&self, json: Option<String>) -> Result<(StatusCode, Bytes), Failure> {
        let Endpoint { host, port, path, .. } = &self.endpoint;
        let (tls, name) = (self.tls.clone()?, ServerName::try_from(host.clone())?);
        let socket = TcpStream::connect((&**host, *port)).await?;
        socket.set_nodelay(true)?;
        let stream = TokioIo::new(tls.connect(name, socket).await?);
        let host = if host.contains(':') { &format!("[{host}]") } else { host };
        let request = Request::builder()
            .method(if json.is_some() { Method::POST } else { Method::GET })
            .uri(path)
            .header(HOST, if *port == 443 { host.clone() } else { format!("{host}:{port}") })
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, "application/json")
            .body(Full::<Bytes>::from(json.unwrap_or_default()))?;
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        let driven = async {
            let _ = connection.await;
            std::future::pending().await
        };
        let answered = async {
            let (head, body) = sender.send_request(request).await?.into_parts();
            Ok((head.status, Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes()))
        };
        tokio::select! {
            answer = answered => answer,
            never = driven => never,
        }
    }
}

fn connector(endpoint: &Endpoint) -> Result<TlsConnector, Failure> {
    static SYSTEM: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.into()
    });
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(endpoint.ca.as_deref().map_or_else(|| SYSTEM.clone(), roots));
    let config = match &endpoint.client {
        None => builder.with_no_client_auth(),
        Some(own) => {
            // The PEM parser's own errors can quote their input.
            let chain =
                CertificateDer::pem_slice_iter(own.certificate.as_bytes()).map_while(Result::ok);
            let key = PrivateKeyDer::from_pem_slice(own.key.expose().as_bytes());
            builder
                .with_client_auth_cert(chain.collect(), key.map_err(|_| "the key is not PEM")?)?
        }
    };
    Ok(Arc::new(config).into())
}
