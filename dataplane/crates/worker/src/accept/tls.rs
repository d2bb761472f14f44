//! A transport's TLS configuration.

use std::sync::Arc;

use crosstie_crds::snapshot::{Tls, Transport, TransportType};
use crosstie_https::crypto_provider;
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

use crate::ApplyError;

pub(super) fn acceptor(transport: &Transport) -> Result<Option<TlsAcceptor>, ApplyError> {
    let Some(tls) = &transport.tls else { return Ok(None) };
    let refused = |cause| ApplyError::Tls { transport: transport.name.clone(), cause };
    let mut config = server_config(tls, transport.client_certificates).map_err(refused)?;
    if transport.kind == TransportType::Grpc {
        config.alpn_protocols = vec![b"h2".to_vec()];
    }
    Ok(Some(Arc::new(config).into()))
}

fn server_config(tls: &Tls, asks_clients: bool) -> Result<ServerConfig, String> {
    // The PEM parser's own errors can quote their input.
    let chain =
        CertificateDer::pem_slice_iter(tls.certificate.as_bytes()).collect::<Result<_, _>>();
    let chain = chain.map_err(|_| "tls.crt is not a chain of PEM certificates")?;
    let key = PrivateKeyDer::from_pem_slice(tls.key.expose().as_bytes());
    let key = key.map_err(|_| "tls.key is not a PEM private key")?;
    let clients = match asks_clients {
        true => Arc::new(AnyHolder(crypto_provider().signature_verification_algorithms)),
        false => WebPkiClientVerifier::no_client_auth(),
    };
    ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_client_cert_verifier(clients).with_single_cert(chain, key))
        .map_err(|error| error.to_string())
}

/// Checks only that a client holds the key of the certificate that it presents. A transport serves
/// many tenants, and at a login each asks its own authorities whose that is.
#[derive(Debug)]
struct AnyHolder(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for AnyHolder {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
