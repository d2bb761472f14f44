//! What a verified client certificate says.

use std::time::Duration;

use rustls::pki_types::CertificateDer;

use super::hex;

/// The common name of the operator's certificates. A node's ends in its ordinal.
pub(super) const REPLICA: &str = "crosstie-operator";

pub struct Identity {
    pub holder: Holder,
    pub valid_for: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Holder {
    /// A worker or proxy. TLS has proved that it holds the key, which is also its node key.
    Node { pod: Pod, public_key: String },
    /// Another replica of the operator.
    Replica,
}

/// One life of a pod: its replacement has the same name, but another UID.
#[derive(Clone, Debug, PartialEq)]
pub struct Pod {
    pub name: String,
    pub uid: String,
}

impl Identity {
    pub fn of(certificate: &CertificateDer<'_>) -> Option<Self> {
        let (_, certificate) = x509_parser::parse_x509_certificate(certificate).ok()?;
        let subject = certificate.subject();
        let holder = match subject.iter_common_name().next()?.as_str().ok()? {
            REPLICA => Holder::Replica,
            name => {
                let uid = subject.iter_organizational_unit().next()?.as_str().ok()?;
                let public_key = hex(&certificate.public_key().subject_public_key.data);
                Holder::Node { pod: Pod { name: name.into(), uid: uid.into() }, public_key }
            }
        };
        let valid_for = certificate.validity().time_to_expiration()?.try_into().ok()?;
        Some(Self { holder, valid_for })
    }
}
