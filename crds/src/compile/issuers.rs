//! A Tenant's issuers of JWTs. A faulty one admits nobody, and costs the others nothing.

use super::public_keys::{self, KeyText};
use super::reference::Fault;
use super::tenant::Setting;
use super::{Reason, Verdict, as_set, auth, secrets};
use crate::resources::{JwtSpec, RequiredClaim, SecretSource};
use crate::snapshot::{Discovery, Endpoint, Jwt, JwtKeys};

/// The usable issuers, sorted.
pub(super) fn compile(specs: &[JwtSpec], setting: &Setting<'_>, verdict: &mut Verdict) -> Vec<Jwt> {
    let mut issuers = Vec::new();
    for (index, spec) in specs.iter().enumerate() {
        let at = format!("spec.auth.jwt[{index}]");
        for role in &spec.roles {
            setting.check_role(format!("{at}.roles"), role, verdict);
        }
        if specs.iter().filter(|other| other.issuer == spec.issuer).count() > 1 {
            verdict.invalid(format!("{at}.issuer"), "another entry has the same issuer");
        } else {
            issuers.extend(verdict.usable(at, Some(issuer(spec, setting))));
        }
    }
    issuers.sort_by(|a, b| a.issuer.cmp(&b.issuer));
    issuers
}

/// Whether a worker of release 0.1 would misread the issuer. Ignoring `additional_audiences` only
/// makes such a worker admit fewer.
pub(super) fn is_extended(jwt: &Jwt) -> bool {
    jwt.audience_claim.is_some() || !jwt.required_claims.is_empty() || jwt.discovery.is_some()
}

fn issuer(spec: &JwtSpec, setting: &Setting<'_>) -> Result<Jwt, Fault> {
    if spec.role_claim.is_none() && spec.roles.len() != 1 {
        return Err(invalid("needs a `roleClaim` to choose among its `roles`"));
    }
    let mut discovery = None;
    let keys = match (&spec.key, &spec.jwks_url) {
        (None, Some(url)) => JwtKeys::Set(endpoint(url, spec, setting)?),
        (Some(source), None) if spec.ca.is_none() && spec.ca_bundle.is_none() => {
            given_key(source, setting)?
        }
        (Some(_), _) => {
            return Err(invalid("set either `key`, or `jwksURL` and perhaps `ca` or `caBundle`"));
        }
        (None, None) => {
            let allowed_endpoints = as_set(&setting.cluster.tenant_endpoints);
            discovery = Some(Discovery { allowed_endpoints });
            JwtKeys::Set(endpoint(&configuration_url(&spec.issuer)?, spec, setting)?)
        }
    };
    let normalise = |claim: &RequiredClaim| RequiredClaim {
        name: claim.name.clone(),
        values: as_set(&claim.values),
    };
    let required_claims: Vec<_> = spec.required_claims.iter().map(normalise).collect();
    Ok(Jwt {
        issuer: spec.issuer.clone(),
        audience: spec.audience.clone(),
        additional_audiences: as_set(&spec.additional_audiences),
        audience_claim: spec.audience_claim.clone().filter(|name| name != "aud"),
        required_claims: as_set(&required_claims),
        keys,
        discovery,
        authid_claim: spec.authid_claim.clone(),
        role_claim: spec.role_claim.clone(),
        roles: spec.roles.clone(),
        scopes_claim: spec.scopes_claim.clone(),
    })
}

fn endpoint(url: &str, spec: &JwtSpec, setting: &Setting<'_>) -> Result<Endpoint, Fault> {
    match &spec.ca_bundle {
        None => auth::endpoint(url, &spec.ca, setting),
        Some(_) if spec.ca.is_some() => Err(invalid("set at most one of `ca` and `caBundle`")),
        Some(pem) if !secrets::has_authority(pem) => {
            Err(invalid("`caBundle` has no certificate in PEM"))
        }
        Some(pem) => Ok(Endpoint { ca: Some(pem.clone()), ..auth::endpoint(url, &None, setting)? }),
    }
}

/// Where OpenID Connect Discovery 1.0, section 4, puts an issuer's configuration.
fn configuration_url(issuer: &str) -> Result<String, Fault> {
    if !issuer.starts_with("https://") || issuer.contains('?') {
        return Err(invalid(
            "set either `key` or `jwksURL`: discovery needs an `issuer` that is an `https://` URL \
             without a query",
        ));
    }
    let base = issuer.strip_suffix('/').unwrap_or(issuer);
    Ok(format!("{base}/.well-known/openid-configuration"))
}

fn given_key(source: &SecretSource, setting: &Setting<'_>) -> Result<JwtKeys, Fault> {
    let reference = &source.secret_key_ref;
    let name = setting.name.sibling(&reference.name);
    match public_keys::classify(secrets::text(setting.inputs, &name, &reference.key)?) {
        KeyText::Public(pem) => Ok(JwtKeys::Public(pem)),
        KeyText::Secret => auth::key(source, setting).map(JwtKeys::Shared),
        KeyText::Unsupported(form) => {
            let cause = format!("a public key must be a PEM `PUBLIC KEY`, and this is {form}");
            Err(secrets::unusable(&name, &cause))
        }
    }
}

fn invalid(message: &str) -> Fault {
    (Reason::InvalidSpec, message.into())
}
