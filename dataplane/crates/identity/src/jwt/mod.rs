//! JWTs of the issuers that a tenant trusts.

mod keys;
mod signatures;

use crosstie_crds::snapshot::Jwt;
use crosstie_router::Refusal;
use jsonwebtoken::Validation;
use serde_json::Value;

use crate::{Gate, Grant, Origin, Scopes, denied, now_ms};
use keys::Keys;

/// For `nbf` alone: an issuer's clock may be ahead.
const LEEWAY_SECONDS: u64 = 30;

pub(crate) struct Issuer {
    pub(crate) settings: Jwt,
    keys: Keys,
}

impl Gate {
    /// The issuer that a ticket claims to be from, if it is a JWT of one of ours.
    pub(crate) fn issuer_of(&self, ticket: &str) -> Option<&Issuer> {
        self.issuers.first()?;
        let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(ticket).ok()?;
        self.issuers
            .iter()
            .map(|issuer| &**issuer)
            .find(|each| claims["iss"] == each.settings.issuer)
    }
}

impl Issuer {
    pub(crate) fn new(settings: &Jwt) -> Self {
        signatures::install();
        Self { settings: settings.clone(), keys: Keys::new(&settings.keys) }
    }

    pub(crate) async fn verify(&self, token: &str) -> Result<Grant, Refusal> {
        let Jwt { issuer, audience, .. } = &self.settings;
        let header = jsonwebtoken::decode_header(token).map_err(|_| denied())?;
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[issuer]);
        validation.set_audience(&[audience]);
        (validation.validate_nbf, validation.leeway) = (true, LEEWAY_SECONDS);
        let keys = self.keys.with(header.kid.as_deref(), issuer).await?;
        let named = |id: &Option<String>| id.is_none() || header.kid.is_none() || *id == header.kid;
        let mut keys = keys.iter().filter(|(id, _)| named(id));
        let verified = keys.find_map(|(_, key)| jsonwebtoken::decode(token, key, &validation).ok());
        verified.and_then(|token| self.grant(&token.claims)).ok_or_else(denied)
    }

    fn grant(&self, claims: &Value) -> Option<Grant> {
        let Jwt { issuer, authid_claim, role_claim, roles, scopes_claim, .. } = &self.settings;
        let is_named = |role: &&String| {
            role_claim
                .as_ref()
                .is_none_or(|name| words(claim(claims, name)).contains(&role.as_str()))
        };
        let (authid, role) = (claim(claims, authid_claim).as_str()?, roles.iter().find(is_named)?);
        let mut grant = Grant::new(authid, role, "ticket", Origin::Jwt(issuer.clone()));
        let expires_ms = (claims["exp"].as_f64()? * 1000.0) as u64;
        grant.terms.expires_ms = Some(expires_ms);
        if let Some(name) = scopes_claim {
            grant.terms.scopes = Scopes::among(words(claim(claims, name)));
        }
        (expires_ms > now_ms()).then_some(grant)
    }
}

/// A claim by its name, or else by a path such as `realm_access.roles`.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    claims.get(name).unwrap_or_else(|| name.split('.').fold(claims, |inner, key| &inner[key]))
}

fn words(claim: &Value) -> Vec<&str> {
    match claim {
        Value::String(text) => text.split(' ').collect(),
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect(),
        _ => Vec::new(),
    }
}
