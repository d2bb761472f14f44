//! A transport's TLS configuration.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{Tls, Transport, TransportType};
use crosstie_https::{certificate_advice, crypto_provider};
use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

use crate::ApplyError;

/// Anybody can present a bad certificate, so the log tells of one at most this often.
const ADVICE_PERIOD: Duration = Duration::from_secs(60);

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
        verify_tls12_signature(message, certificate, signature, &self.0).inspect_err(advise)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0).inspect_err(advise)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

/// Logs a failure that the client's owner can mend. The client itself gets only a TLS alert, and
/// the connection ends before any login that the audit log would show.
fn advise(error: &Error) {
    static LAST_ADVISED: Mutex<Option<Instant>> = Mutex::new(None);
    let Some(advice) = certificate_advice(&error.to_string()) else { return };
    let Ok(mut last) = LAST_ADVISED.try_lock() else { return };
    if last.is_none_or(|at| at.elapsed() >= ADVICE_PERIOD) {
        *last = Some(Instant::now());
        tracing::warn!(advice, "a client's certificate is unusable");
    }
}
