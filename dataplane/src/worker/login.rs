//! From HELLO to an identity, for a worker and for a proxy alike.

use std::sync::Arc;

use crosstie_auth::{
    Challenge, Denial, Method, Occasion, Principal, Principals, Salting, from_hex,
};
use crosstie_crds::snapshot;
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, Scratch, Serializer, reason};
use ring::rand::SystemRandom;

use super::realms::Served;

/// A client that has been sent a CHALLENGE.
pub(super) struct Login {
    pub(super) served: Served,
    pub(super) challenge: Challenge,
}

/// Who a client has proved to be.
pub(super) struct Identity {
    pub(super) authid: String,
    pub(super) role: String,
    pub(super) method: &'static str,
}

impl Login {
    /// Returns nothing if the client is to be treated as anonymous.
    pub(super) fn begin(
        served: &Served,
        details: &Dict<'_>,
        serializer: Serializer,
        tls: Option<[u8; 32]>,
        scratch: &Scratch,
    ) -> Result<Option<Box<Self>>, Refusal> {
        let no_entropy =
            |_| Refusal::new("wamp.error.authentication_failed", "the system has no entropy");
        let entropy = ring::rand::generate(&SystemRandom::new()).map_err(no_entropy)?.expose();
        let mut occasion = Occasion::new(serializer, entropy);
        (occasion.anonymous, occasion.channel_binding) =
            (served.settings.anonymous_role.is_some(), tls);
        let challenge =
            served.realm.principals().greet(details, &occasion, scratch).map_err(refusal)?;
        Ok(challenge.map(|challenge| Box::new(Self { served: served.clone(), challenge })))
    }

    pub(super) fn finish(&self, signature: &str) -> Result<Identity, Refusal> {
        let principals = self.served.realm.principals();
        let principal = principals.verify(&self.challenge, signature).map_err(refusal)?;
        Ok(Identity {
            authid: principal.name().into(),
            role: principal.role().into(),
            method: self.challenge.method().name(),
        })
    }
}

fn refusal(denial: Denial) -> Refusal {
    Refusal::new(denial.reason(), denial.to_string())
}

/// Whether a session may go on, or begin, under these principals. A changed credential ends none.
pub(super) fn check_standing(
    principals: &Principals,
    authid: &str,
    role: &str,
    method: &str,
) -> Result<(), Refusal> {
    let stands = || principals.get(authid).is_some_and(|principal| principal.role() == role);
    if Method::from_name(method).is_some() && !stands() {
        return Err(Refusal::new(
            reason::NO_SUCH_PRINCIPAL,
            "the principal was removed, or has another role now",
        ));
    }
    Ok(())
}

/// The `tls-exporter` channel binding (RFC 9266), which is sound from TLS 1.3 on.
pub(super) fn channel_binding<Side>(tls: &rustls::ConnectionCommon<Side>) -> Option<[u8; 32]> {
    let is_sound = tls.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3);
    is_sound.then(|| tls.export_keying_material([0; 32], b"EXPORTER-Channel-Binding", None).ok())?
}

pub(super) fn principals(tenant: &snapshot::Tenant) -> Arc<Principals> {
    let principal = |declared: &snapshot::Principal| {
        let mut principal = Principal::new(&declared.name, &declared.role);
        if let Some(digest) =
            declared.ticket_sha256.as_ref().and_then(|digest| from_hex(digest.expose()))
        {
            principal.set_ticket_digest(digest);
        }
        if let Some(cra) = &declared.cra {
            let salting = cra
                .salting
                .as_ref()
                .map(|terms| Salting::new(&terms.salt, terms.iterations, terms.key_length));
            principal.set_cra(cra.key.expose(), salting);
        }
        declared
            .public_keys
            .iter()
            .filter_map(|key| from_hex(key))
            .for_each(|key| principal.add_public_key(key));
        principal
    };
    Principals::new(tenant.principals.iter().map(principal)).into()
}
