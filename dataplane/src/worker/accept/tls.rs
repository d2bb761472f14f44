//! A transport's TLS configuration.

use std::sync::Arc;

use crosstie_crds::snapshot::{Tls, Transport, TransportType};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::worker::ApplyError;

pub(super) fn acceptor(transport: &Transport) -> Result<Option<TlsAcceptor>, ApplyError> {
    let Some(tls) = &transport.tls else { return Ok(None) };
    let refused = |cause| ApplyError::Tls { transport: transport.name.clone(), cause };
    let mut config = server_config(tls).map_err(refused)?;
    if transport.kind == TransportType::Grpc {
        config.alpn_protocols = vec![b"h2".to_vec()];
    }
    Ok(Some(Arc::new(config).into()))
}

fn server_config(tls: &Tls) -> Result<ServerConfig, String> {
    // The PEM parser's own errors can quote their input.
    let chain =
        CertificateDer::pem_slice_iter(tls.certificate.as_bytes()).collect::<Result<_, _>>();
    let chain = chain.map_err(|_| "tls.crt is not a chain of PEM certificates")?;
    let key = PrivateKeyDer::from_pem_slice(tls.key.expose().as_bytes());
    let key = key.map_err(|_| "tls.key is not a PEM private key")?;
    ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| error.to_string())
}

pub(in crate::worker) fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
    rustls::crypto::ring::default_provider().into()
}
