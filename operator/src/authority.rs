//! A cluster's certificate authority, which vouches for its workers and for the operator.

use std::error::Error;
use std::sync::Arc;

use crosstie_proto::control::server_name;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DnType,
    ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};
use ring::hmac;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use time::{Duration, OffsetDateTime};

const CA_LIFETIME: Duration = Duration::days(3650);
const WORKER_LIFETIME: Duration = Duration::days(1);
/// Certificates start this early, for nodes whose clocks are behind.
const CLOCK_SKEW: Duration = Duration::hours(1);

pub struct Authority {
    issuer: Issuer<'static, KeyPair>,
    digest_key: hmac::Key,
    /// Presents the cluster's server name, and accepts client certificates of this CA only.
    pub server: Arc<ServerConfig>,
}

/// What a verified client certificate says.
pub struct Identity {
    pub pod: String,
    pub valid_for: std::time::Duration,
}

impl Authority {
    /// A new CA's certificate and key, in PEM.
    pub fn generate(cluster: &str) -> Result<(String, String), rcgen::Error> {
        let key = KeyPair::generate()?;
        let mut params = params(&format!("{cluster} CA"), CA_LIFETIME);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        Ok((params.self_signed(&key)?.pem(), key.serialize_pem()))
    }

    pub fn load(cluster_uid: &str, certificate: &str, key: &str) -> Result<Self, Box<dyn Error>> {
        let key = KeyPair::from_pem(key).map_err(|_| "`ca.key` is not a PKCS #8 key in PEM")?;
        let digest_key = hmac::Key::new(hmac::HMAC_SHA256, key.serialized_der());
        let issuer = Issuer::from_ca_cert_pem(certificate, key)?;
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(certificate.as_bytes())?)?;

        // This key never leaves the process, so its certificate need not be short-lived.
        let server_key = KeyPair::generate()?;
        let mut params = params("crosstie-operator", CA_LIFETIME);
        params.subject_alt_names =
            vec![rcgen::SanType::DnsName(server_name(cluster_uid).try_into()?)];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        let chain = vec![params.signed_by(&server_key, &issuer)?.der().clone()];

        #[expect(deprecated, reason = "ring is the workspace's one provider")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .allow_unauthenticated()
            .build()?;
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(clients)
            .with_single_cert(chain, PrivatePkcs8KeyDer::from(server_key.serialize_der()).into())?;
        server.alpn_protocols = vec![b"h2".to_vec()];
        server.send_tls13_tickets = 0;
        Ok(Self { issuer, digest_key, server: Arc::new(server) })
    }

    /// Certifies the key of a signing request as `pod`'s. All else that it asks for is ignored.
    pub fn certify(&self, pod: &str, request: &[u8]) -> Result<String, rcgen::Error> {
        let mut request = CertificateSigningRequestParams::from_der(&request.into())?;
        request.params = params(pod, WORKER_LIFETIME);
        request.params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        Ok(request.signed_by(&self.issuer)?.pem())
    }

    /// Keys a snapshot's hash, so that whoever may read the status cannot guess secrets from it.
    pub fn digest(&self, hash: &str) -> String {
        hex(&hmac::sign(&self.digest_key, hash.as_bytes()).as_ref()[..16])
    }
}

impl Identity {
    pub fn of(certificate: &CertificateDer<'_>) -> Option<Self> {
        let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
        let pod = certificate.subject().iter_common_name().next()?.as_str().ok()?.to_owned();
        Some(Self { pod, valid_for: certificate.validity().time_to_expiration()?.try_into().ok()? })
    }
}

fn params(name: &str, lifetime: Duration) -> CertificateParams {
    let now = OffsetDateTime::now_utc();
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    (params.not_before, params.not_after) = (now - CLOCK_SKEW, now + lifetime);
    params
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn authority() -> Authority {
        let (certificate, key) = Authority::generate("main").unwrap();
        Authority::load("uid", &certificate, &key).unwrap()
    }

    #[test]
    fn a_worker_gets_its_own_name_for_a_day_whatever_it_asks_for() {
        let mut wish = params("main-1", CA_LIFETIME);
        wish.subject_alt_names =
            vec![rcgen::SanType::DnsName(server_name("uid").try_into().unwrap())];
        let request = wish.serialize_request(&KeyPair::generate().unwrap()).unwrap();
        let pem = authority().certify("main-0", request.der()).unwrap();
        let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();

        let identity = Identity::of(&der).unwrap();
        assert_eq!(identity.pod, "main-0");
        assert!(identity.valid_for <= WORKER_LIFETIME);
        let (_, certificate) = x509_parser::parse_x509_certificate(&der).unwrap();
        assert!(certificate.subject_alternative_name().unwrap().is_none());
    }

    #[test]
    fn a_request_that_its_key_did_not_sign_is_refused() {
        let request = CertificateParams::default().serialize_request(&KeyPair::generate().unwrap());
        let mut request = request.unwrap().der().to_vec();
        *request.last_mut().unwrap() ^= 1;
        assert!(authority().certify("main-0", &request).is_err());
    }
}
