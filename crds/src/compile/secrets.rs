//! Values read from Secrets. No error here quotes one.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::reference::{Fault, not_found};
use super::{Inputs, Kind, Name, Reason};
use crate::snapshot::{Secret, Tls};
use crate::spelling::suggest;

pub(super) fn text(inputs: &Inputs, name: &Name, key: &str) -> Result<String, Fault> {
    let Some(secret) = inputs.secrets.get(name) else {
        return Err((Reason::ReferenceNotFound, not_found(Kind::Secret, name, [].iter())));
    };
    let Some(value) = secret.data.as_ref().and_then(|data| data.get(key)) else {
        let hint = suggest(key, secret.data.iter().flatten().map(|(key, _)| &**key));
        return Err(unusable(name, &format!("it has no key `{key}`{hint}")));
    };
    match str::from_utf8(&value.0) {
        Ok("") => Err(unusable(name, &format!("`{key}` is empty"))),
        Ok(text) => Ok(text.to_owned()),
        Err(_) => Err(unusable(name, &format!("`{key}` is not UTF-8 text"))),
    }
}

/// The pair in the keys `STEM.crt` and `STEM.key`.
pub(super) fn tls(inputs: &Inputs, name: &Name, stem: &str) -> Result<Tls, Fault> {
    let pem = |extension| {
        let pem = text(inputs, name, &format!("{stem}.{extension}"));
        pem.map(|pem| pem.trim_start_matches('\u{feff}').to_owned())
    };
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
