//! Values read from Secrets. No error here quotes one.

use ring::digest::{SHA256, digest};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::reference::{Fault, not_found};
use super::{Inputs, Kind, Name, Reason};
use crate::resources::SecretKeyRef;
use crate::snapshot::{Secret, Tls};
use crate::spelling::suggest;

/// The most that a ticket, key, seed or URL may take.
const MAX_LINE_BYTES: usize = 1024;
/// The most that any other value may, such as a bundle of certificates.
const MAX_TEXT_BYTES: usize = 256 << 10;

pub(super) fn text<'a>(inputs: &'a Inputs, name: &Name, key: &str) -> Result<&'a str, Fault> {
    bounded(inputs, name, key, MAX_TEXT_BYTES)
}

/// A short value from a Secret beside `resource`. Editors and `echo` end a file with a line break.
pub(super) fn line<'a>(
    inputs: &'a Inputs,
    resource: &Name,
    source: &SecretKeyRef,
) -> Result<&'a str, Fault> {
    let name = resource.sibling(&source.name);
    match bounded(inputs, &name, &source.key, MAX_LINE_BYTES)?.trim_end_matches(['\r', '\n']) {
        "" => Err(unusable(&name, &format!("`{}` is empty", source.key))),
        trimmed => Ok(trimmed),
    }
}

fn bounded<'a>(inputs: &'a Inputs, name: &Name, key: &str, limit: usize) -> Result<&'a str, Fault> {
    let Some(secret) = inputs.secrets.get(name) else {
        return Err((Reason::ReferenceNotFound, not_found(Kind::Secret, name, [].iter())));
    };
    let Some(value) = secret.data.as_ref().and_then(|data| data.get(key)) else {
        let hint = suggest(key, secret.data.iter().flatten().map(|(key, _)| &**key));
        return Err(unusable(name, &format!("it has no key `{key}`{hint}")));
    };
    if value.0.len() > limit {
        return Err(unusable(name, &format!("`{key}` has more than {limit} bytes")));
    }
    match str::from_utf8(&value.0).map(|text| text.trim_start_matches('\u{feff}')) {
        Ok("") => Err(unusable(name, &format!("`{key}` is empty"))),
        Ok(text) => Ok(text),
        Err(_) => Err(unusable(name, &format!("`{key}` is not UTF-8 text"))),
    }
}

/// Certificates in PEM, to be trusted as authorities.
pub(super) fn authorities(
    inputs: &Inputs,
    resource: &Name,
    source: &SecretKeyRef,
) -> Result<String, Fault> {
    let name = resource.sibling(&source.name);
    let pem = text(inputs, &name, &source.key)?;
    if !has_authority(pem) {
        return Err(unusable(&name, &format!("`{}` has no certificate in PEM", source.key)));
    }
    Ok(pem.into())
}

pub(super) fn has_authority(pem: &str) -> bool {
    let certificates = CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok);
    let (added, _) = rustls::RootCertStore::empty().add_parsable_certificates(certificates);
    added > 0
}

/// The pair in the keys `STEM.crt` and `STEM.key`.
pub(super) fn tls(inputs: &Inputs, name: &Name, stem: &str) -> Result<Tls, Fault> {
    let pem = |extension| text(inputs, name, &format!("{stem}.{extension}")).map(str::to_owned);
    let (certificate, key) = (pem("crt")?, pem("key")?);
    check_pair(&certificate, &key).map_err(|cause| unusable(name, cause))?;
    Ok(Tls { certificate, key: Secret::new(key) })
}

fn check_pair(certificate: &str, key: &str) -> Result<(), &'static str> {
    let chain = CertificateDer::pem_slice_iter(certificate.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or("`tls.crt` is not a certificate chain in PEM")?;
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| "`tls.key` is not an unencrypted private key in PEM")?;
    let key = rustls::crypto::ring::sign::any_supported_type(&key).map_err(
        |_| "`tls.key` must be RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519",
    )?;
    CertifiedKey::new(chain, key).keys_match().map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => {
            "`tls.key` is not the key of the first certificate in `tls.crt`"
        }
        _ => "`tls.crt` does not start with an X.509 version 3 certificate",
    })
}

pub(super) fn unusable(name: &Name, cause: &str) -> Fault {
    (Reason::InvalidSecret, format!("Secret `{}`: {cause}", name.name))
}

pub(super) fn sha256(text: &str) -> Secret {
    let digest = digest(&SHA256, text.as_bytes());
    Secret::new(digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}
