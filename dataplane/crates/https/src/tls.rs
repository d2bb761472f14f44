//! The client's TLS configuration: the authorities it trusts, and the certificate it presents.

use std::sync::{Arc, LazyLock};

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::{Error, Schemes, Settings};

/// Loaded once, since it reads every file of the system's store.
static SYSTEM_AUTHORITIES: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.into()
});

/// A client certificate. It has no `Debug`, because it holds a key.
#[derive(Clone, Copy)]
pub struct Identity<'a> {
    /// The certificate chain, in PEM.
    pub certificate: &'a str,
    /// The private key, in PEM.
    pub key: &'a str,
}

/// The workspace's one crypto provider.
pub fn crypto_provider() -> Arc<CryptoProvider> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
    rustls::crypto::ring::default_provider().into()
}

/// The usable certificates of a PEM text. A text without any gives a store that trusts nobody.
pub fn parse_authorities(pem: &str) -> Arc<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates(pem));
    roots.into()
}

/// False in a bare container image, unless `SSL_CERT_FILE` or `SSL_CERT_DIR` names some authorities.
pub fn has_system_authorities() -> bool {
    !SYSTEM_AUTHORITIES.is_empty()
}

/// How to mend the peer's certificate, for a TLS `error` that does not say. This takes the error's
/// text, since rustls has no variant for the cause, and database drivers wrap it in several ways.
pub fn certificate_advice(error: &str) -> Option<&'static str> {
    error.contains("UnsupportedCertVersion").then_some(
        "the certificate is X.509 version 1, and only version 3 is supported; issue it again with \
         an extension, as `openssl x509 -req -extfile FILE` does if FILE holds \
         `subjectAltName=DNS:NAME`",
    )
}

pub(crate) fn client_config(settings: &Settings<'_>) -> Result<ClientConfig, Error> {
    let refused = |error: rustls::Error| Error::TlsSettings(error.to_string());
    let roots = match settings.authorities {
        Some(pem) => parse_authorities(pem),
        None if settings.schemes == Schemes::HttpOnly => RootCertStore::empty().into(),
        None => SYSTEM_AUTHORITIES.clone(),
    };
    let builder = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(refused)?
        .with_root_certificates(roots);
    let Some(identity) = settings.identity else {
        return Ok(builder.with_no_client_auth());
    };
    // The PEM parser's own errors can quote their input.
    let key =
        PrivateKeyDer::from_pem_slice(identity.key.as_bytes()).map_err(|_| Error::KeyNotPem)?;
    builder
        .with_client_auth_cert(certificates(identity.certificate).collect(), key)
        .map_err(refused)
}

fn certificates(pem: &str) -> impl Iterator<Item = CertificateDer<'static>> {
    CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok)
}
