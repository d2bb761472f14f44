//! A cluster's certificate authority, which vouches for its nodes and for the operator.

mod identity;
mod rotation;

use std::collections::BTreeMap;
use std::error::Error;
use std::sync::Arc;

use crosstie_proto::connect::Tls;
use crosstie_proto::control::server_name;
use rcgen::{
    CertificateParams, CertificateSigningRequestParams, DnType, ExtendedKeyUsagePurpose, Issuer,
    KeyPair, PKCS_ED25519,
};
use ring::hmac;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use time::{Duration, OffsetDateTime};

pub use identity::{Holder, Identity, Pod};
pub use rotation::{Step, first};

const CA_LIFETIME: Duration = Duration::days(365);
const NODE_LIFETIME: Duration = Duration::days(1);
/// Certificates start this early, for nodes whose clocks are behind.
const CLOCK_SKEW: Duration = Duration::hours(1);

/// The certificates that nodes trust. The first is the one that signs.
pub const TRUSTED: &str = "ca.crt";
const KEY: &str = "ca.key";

/// What the CA's Secret holds, in PEM.
pub type Material = BTreeMap<String, String>;

pub struct Authority {
    /// The version of the Secret that it came from.
    pub version: Option<String>,
    pub material: Material,
    validity: std::ops::Range<OffsetDateTime>,
    issuer: Issuer<'static, KeyPair>,
    digest_key: hmac::Key,
    /// Presents the cluster's server name, and accepts client certificates of this CA only.
    pub server: Arc<ServerConfig>,
    /// Shows another replica of the operator that this is one.
    pub client: Tls,
}

impl Authority {
    pub fn load(
        cluster_uid: &str,
        version: Option<String>,
        material: Material,
    ) -> Result<Self, Box<dyn Error>> {
        let pem = |name| material.get(name).ok_or_else(|| format!("it has no `{name}`"));
        let (trusted, key) = (pem(TRUSTED)?, pem(KEY)?);
        let key = KeyPair::from_pem(key).map_err(|_| "`ca.key` is not a PKCS #8 key in PEM")?;
        let digest_key = hmac::Key::new(hmac::HMAC_SHA256, key.serialized_der());
        let certificate = CertificateDer::from_pem_slice(trusted.as_bytes())?;
        let validity = x509_parser::parse_x509_certificate(&certificate)?.1.validity().clone();
        let validity = validity.not_before.to_datetime()..validity.not_after.to_datetime();
        let issuer = Issuer::from_ca_cert_der(&certificate, key)?;
        let mut roots = RootCertStore::empty();
        roots.add(certificate)?;

        // This key never leaves the process, so its certificate may last as long as the CA.
        let (own_key, name) = (KeyPair::generate()?, server_name(cluster_uid));
        let mut params = params(identity::REPLICA, CA_LIFETIME);
        params.not_after = params.not_after.max(validity.end);
        params.subject_alt_names = vec![rcgen::SanType::DnsName(name.clone().try_into()?)];
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let own = params.signed_by(&own_key, &issuer)?;
        let client = Tls {
            authorities: Some(trusted.as_bytes().into()),
            server_name: Some(name),
            identity: Some(tonic::transport::Identity::from_pem(
                own.pem(),
                own_key.serialize_pem(),
            )),
        };
        let server = server(roots, own.der().clone(), &own_key)?;
        Ok(Self { version, material, validity, issuer, digest_key, server, client })
    }

    /// Certifies the key of a signing request as `pod`'s. All else that it asks for is ignored.
    pub fn certify(&self, pod: &Pod, request: &[u8]) -> Result<String, Box<dyn Error>> {
        let mut request = CertificateSigningRequestParams::from_der(&request.into())?;
        if request.public_key.algorithm() != &PKCS_ED25519 {
            return Err("a node's key must be Ed25519".into());
        }
        request.params = params(&pod.name, NODE_LIFETIME);
        request.params.distinguished_name.push(DnType::OrganizationalUnitName, &*pod.uid);
        request.params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        Ok(request.signed_by(&self.issuer)?.pem())
    }

    /// Whether what `other` has certified is still good.
    pub fn signs_like(&self, other: &Self) -> bool {
        self.material[KEY] == other.material[KEY]
    }

    /// Keys a snapshot's hash, so that whoever may read the status cannot guess secrets from it.
    pub fn digest(&self, hash: &str) -> String {
        hex(&hmac::sign(&self.digest_key, hash.as_bytes()).as_ref()[..16])
    }
}

fn server(
    roots: RootCertStore,
    certificate: CertificateDer<'static>,
    key: &KeyPair,
) -> Result<Arc<ServerConfig>, Box<dyn Error>> {
    #[expect(deprecated, reason = "ring is the workspace's one provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
        .allow_unauthenticated()
        .build()?;
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(clients)
        .with_single_cert(
            vec![certificate],
            PrivatePkcs8KeyDer::from(key.serialize_der()).into(),
        )?;
    server.alpn_protocols = vec![b"h2".to_vec()];
    server.send_tls13_tickets = 0;
    Ok(server.into())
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

    fn certify(request: &[u8]) -> Result<String, Box<dyn Error>> {
        let pod = Pod { name: "main-0".into(), uid: "pod-uid".into() };
        Authority::load("uid", None, first("main").unwrap()).unwrap().certify(&pod, request)
    }

    fn request(key: &KeyPair) -> Vec<u8> {
        let mut wish = params(identity::REPLICA, CA_LIFETIME);
        wish.subject_alt_names =
            vec![rcgen::SanType::DnsName(server_name("uid").try_into().unwrap())];
        wish.serialize_request(key).unwrap().der().to_vec()
    }

    #[test]
    fn a_node_gets_its_own_name_and_key_for_a_day_whatever_it_asks_for() {
        let key = KeyPair::generate_for(&PKCS_ED25519).unwrap();
        let pem = certify(&request(&key)).unwrap();
        let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();

        let identity = Identity::of(&der).unwrap();
        let pod = Pod { name: "main-0".into(), uid: "pod-uid".into() };
        assert_eq!(identity.holder, Holder::Node { pod, public_key: hex(key.public_key_raw()) });
        assert!(identity.valid_for <= NODE_LIFETIME);
        let (_, certificate) = x509_parser::parse_x509_certificate(&der).unwrap();
        assert!(certificate.subject_alternative_name().unwrap().is_none());
    }

    #[test]
    fn a_request_that_its_key_did_not_sign_or_with_another_kind_of_key_is_refused() {
        let mut forged = request(&KeyPair::generate_for(&PKCS_ED25519).unwrap());
        *forged.last_mut().unwrap() ^= 1;
        assert!(certify(&forged).is_err());
        let refusal = certify(&request(&KeyPair::generate().unwrap())).unwrap_err();
        assert_eq!(refusal.to_string(), "a node's key must be Ed25519");
    }
}
