//! Client certificates. TLS has proved only that the client holds the key; whose it is, each tenant
//! decides for itself.

use crosstie_crds::snapshot::Principal;
use crosstie_https::{crypto_provider, parse_authorities};
use data_encoding::HEXLOWER;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use webpki::EndEntityCert;

use crate::Gate;
use crate::secrets::sha256;

pub(crate) fn sha1(certificate: &CertificateDer<'_>) -> String {
    HEXLOWER.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, certificate).as_ref())
}

impl Gate {
    /// Whether the tenant's authorities signed the chain, for a client, and it is in date.
    pub(crate) fn trusts(&self, chain: &[CertificateDer<'_>]) -> bool {
        let check = || {
            let (own, intermediates) = chain.split_first()?;
            let roots = parse_authorities(self.auth().client_ca.as_ref()?);
            let verifier = WebPkiClientVerifier::builder_with_provider(roots, crypto_provider());
            verifier.build().ok()?.verify_client_cert(own, intermediates, UnixTime::now()).ok()
        };
        check().is_some()
    }

    /// The principal that has this certificate. An `authid` chooses, if its names fit several.
    pub(crate) fn holder(
        &self,
        chain: &[CertificateDer<'_>],
        authid: Option<&str>,
    ) -> Option<&Principal> {
        let own = chain.first()?;
        let fingerprints = [sha256(own), sha1(own)];
        let parsed = EndEntityCert::try_from(own).ok().filter(|_| self.trusts(chain));
        // Not the rule for servers' names, by which `*.example.com` would be every principal there.
        let is_named = |name: &String| {
            let name = name.strip_suffix('.').unwrap_or(name);
            let mut presented = parsed.iter().flat_map(|own| own.valid_dns_names());
            presented.any(|each| each.eq_ignore_ascii_case(name))
        };
        let candidates = self.auth().principals.iter();
        candidates.filter(|each| authid.is_none_or(|authid| each.name == authid)).find(|each| {
            each.certificate.as_ref().is_some_and(|spec| {
                spec.fingerprint.as_ref().is_some_and(|hex| fingerprints.contains(hex))
                    || spec.dns_name.as_ref().is_some_and(is_named)
            })
        })
    }
}
