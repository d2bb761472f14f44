//! From the claims of a JWT whose signature is right to a grant.

use crosstie_crds::resources::RequiredClaim;
use crosstie_crds::snapshot::Jwt;
use serde_json::Value;

use super::quote;
use crate::{Grant, Origin, Scopes, now_ms};

pub(super) const EXPIRED: &str = "the JWT has expired";
/// The claims in which OAuth puts scopes: that of RFC 8693, and that of Entra ID.
const SCOPE_CLAIMS: [&str; 2] = ["scope", "scp"];

/// The error is the cause, for the audit log.
pub(super) fn grant(settings: &Jwt, claims: &Value) -> Result<Grant, String> {
    let expires_ms = (claims["exp"].as_f64().unwrap_or_default() * 1000.0) as u64;
    if expires_ms <= now_ms() {
        return Err(EXPIRED.into());
    }
    check_audience(settings, claims)?;
    for required in &settings.required_claims {
        check_required(required, claims)?;
    }
    let name = &settings.authid_claim;
    let authid = claim(claims, name).as_str();
    let authid = authid.ok_or_else(|| format!("the JWT has no text in `{name}`, its authid"))?;
    let role = role(settings, claims)?;

    let mut grant = Grant::new(authid, role, "ticket", Origin::Jwt(settings.issuer.clone()));
    grant.terms.expires_ms = Some(expires_ms);
    if let Some(name) = &settings.scopes_claim {
        grant.terms.scopes = Scopes::among(scopes(claim(claims, name)));
    }
    Ok(grant)
}

fn check_audience(settings: &Jwt, claims: &Value) -> Result<(), String> {
    let name = settings.audience_claim.as_deref().unwrap_or("aud");
    let found = claim(claims, name);
    let named = texts(found);
    let mut accepted = settings.additional_audiences.iter().chain([&settings.audience]);
    if accepted.any(|audience| named.contains(&audience.as_str())) {
        return Ok(());
    }
    Err(format!("the JWT is for another audience: its `{name}` is {}", quote(found)))
}

fn check_required(required: &RequiredClaim, claims: &Value) -> Result<(), String> {
    let is_accepted = |item: &Value| match item {
        Value::String(text) => required.values.contains(text),
        Value::Bool(_) | Value::Number(_) => required.values.contains(&item.to_string()),
        _ => false,
    };
    if items(claim(claims, &required.name)).iter().any(is_accepted) {
        return Ok(());
    }
    Err(format!("the JWT's `{}` has none of the values in `requiredClaims`", required.name))
}

fn role<'a>(settings: &'a Jwt, claims: &Value) -> Result<&'a String, String> {
    let Some(name) = &settings.role_claim else {
        return settings.roles.first().ok_or_else(|| "the issuer has no `roles`".into());
    };
    let found = claim(claims, name);
    // "Billing admin" is one role, and not `admin`. Only scopes are defined as a list of words.
    let holds_scopes =
        SCOPE_CLAIMS.contains(&name.as_str()) || settings.scopes_claim.as_ref() == Some(name);
    let named = if holds_scopes { scopes(found) } else { texts(found) };
    let role = settings.roles.iter().find(|role| named.contains(&role.as_str()));
    role.ok_or_else(|| {
        format!("the JWT names none of the issuer's `roles`: its `{name}` is {}", quote(found))
    })
}

/// A claim by its whole name, or else by a JSON Pointer such as `/kubernetes.io/namespace`, or by a
/// path such as `realm_access.roles`. It is null if it is missing.
fn claim<'a>(claims: &'a Value, name: &str) -> &'a Value {
    let by_path = || name.split('.').fold(claims, |inner, key| &inner[key]);
    claims.get(name).or_else(|| claims.pointer(name)).unwrap_or_else(by_path)
}

/// The items of a list, or any other value alone.
fn items(claim: &Value) -> &[Value] {
    claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice)
}

fn texts(claim: &Value) -> Vec<&str> {
    items(claim).iter().filter_map(Value::as_str).collect()
}

fn scopes(claim: &Value) -> Vec<&str> {
    claim.as_str().map_or_else(|| texts(claim), |text| text.split(' ').collect())
}
