//! A Tenant's ways in. A faulty part admits nobody, and never lets a check be skipped.

use super::endpoints::{self, Url};
use super::reference::Fault;
use super::tenant::Setting;
use super::{Reason, Verdict, as_set, principals, secrets, syntax};
use crate::resources::{AuthMode, AuthSpec, CallbackSpec, JwtSpec, SecretSource, StoreSpec};
use crate::snapshot::{Auth, Callback, Endpoint, Jwt, JwtKeys, Match, Secret, Store};

/// The least that a key of ours, or an HMAC secret, may take.
const MIN_KEY_BYTES: usize = 32;

pub(super) fn secret_names(spec: &AuthSpec) -> impl Iterator<Item = &str> {
    let jwt = spec.jwt.iter().flat_map(|jwt| jwt.key.iter().chain(&jwt.ca));
    let store = spec.store.iter().flat_map(|store| [&store.url, &store.encryption_key]);
    let callback = spec.callback.iter().flat_map(|callback| &callback.ca);
    (jwt.chain(store).chain(callback).chain(&spec.client_ca))
        .map(|source| &*source.secret_key_ref.name)
        .chain(spec.callback.iter().filter_map(|callback| callback.client_secret_name.as_deref()))
        .chain(spec.principals.iter().flat_map(principals::secret_names))
}

pub(super) fn compile(
    spec: Option<&AuthSpec>,
    setting: &Setting<'_>,
    verdict: &mut Verdict,
) -> Auth {
    let Some(spec) = spec else { return Auth { max_failures_per_minute: 600, ..Auth::default() } };
    check_mode(spec, verdict);
    if let Some(anonymous) = &spec.anonymous {
        setting.check_role("spec.auth.anonymous.role", &anonymous.role, verdict);
    }
    for (index, role) in spec.admin_roles.iter().enumerate() {
        setting.check_role(format!("spec.auth.adminRoles[{index}]"), role, verdict);
    }
    let mut authenticator = spec.authenticator.clone();
    if let Some(found) = &mut authenticator {
        found.methods = as_set(&found.methods);
        let uri = syntax::uri(&found.procedure, Match::Exact);
        verdict.check("spec.auth.authenticator.procedure", uri);
    }
    let mut jwt = Vec::new();
    for (index, issuer) in spec.jwt.iter().enumerate() {
        let at = format!("spec.auth.jwt[{index}]");
        issuer
            .roles
            .iter()
            .for_each(|role| setting.check_role(format!("{at}.roles"), role, verdict));
        if spec.jwt.iter().filter(|other| other.issuer == issuer.issuer).count() > 1 {
            verdict.invalid(format!("{at}.issuer"), "another entry has the same issuer");
        } else {
            jwt.extend(verdict.usable(at, Some(self::issuer(issuer, setting))));
        }
    }
    jwt.sort_by(|a, b| a.issuer.cmp(&b.issuer));
    let callback = spec.callback.as_ref().filter(|_| spec.mode != AuthMode::ServerManaged);
    let callback = callback.map(|spec| self::callback(spec, setting));
    let store = spec.store.as_ref().map(|spec| store(spec, setting));
    Auth {
        // A callback that was meant to be asked must not be passed over.
        mode: match spec.mode {
            AuthMode::ServerManaged if spec.callback.is_some() => AuthMode::Hybrid,
            mode => mode,
        },
        anonymous_role: spec.anonymous.as_ref().map(|anonymous| anonymous.role.clone()),
        principals: principals::compile(spec, setting, verdict),
        runtime_principals: spec.runtime_principals,
        admin_roles: as_set(&spec.admin_roles),
        client_ca: verdict.usable("spec.auth.clientCA", authorities(&spec.client_ca, setting)),
        jwt,
        jwt_issuers: spec.jwt.iter().map(|jwt| (jwt.issuer.clone(), as_set(&jwt.roles))).collect(),
        callback: verdict.usable("spec.auth.callback", callback),
        authenticator,
        tokens: spec.tokens,
        lockout: spec.lockout,
        max_failures_per_minute: spec.max_failures_per_minute,
        store: match store {
            None => Store::Memory,
            store => verdict.usable("spec.auth.store", store).unwrap_or(Store::Unusable),
        },
    }
}

fn check_mode(spec: &AuthSpec, verdict: &mut Verdict) {
    if spec.callback.is_some() == (spec.mode == AuthMode::ServerManaged) {
        let message =
            "the modes TenantManaged and Hybrid need a `callback`, and no other takes one";
        verdict.invalid("spec.auth.mode", message);
    }
    for (field, is_set) in [
        ("principals", !spec.principals.is_empty()),
        ("runtimePrincipals", spec.runtime_principals),
        ("jwt", !spec.jwt.is_empty()),
        ("authenticator", spec.authenticator.is_some()),
        ("lockout", spec.lockout.is_some()),
    ] {
        if is_set && spec.mode == AuthMode::TenantManaged {
            let message = "is not used in the mode TenantManaged; use Hybrid";
            verdict.invalid(format!("spec.auth.{field}"), message);
        }
    }
}

fn invalid(message: impl Into<String>) -> Fault {
    (Reason::InvalidSpec, message.into())
}

fn authorities(source: &Option<SecretSource>, at: &Setting<'_>) -> Option<Result<String, Fault>> {
    source.as_ref().map(|source| secrets::authorities(at.inputs, at.name, &source.secret_key_ref))
}

fn endpoint(
    url: &str,
    ca: &Option<SecretSource>,
    setting: &Setting<'_>,
) -> Result<Endpoint, Fault> {
    let url = Url::parse(url).map_err(|cause| invalid(format!("the URL is unusable: {cause}")))?;
    if url.scheme != "https" || url.has_user {
        return Err(invalid("the URL must begin with `https://`, and have no user or password"));
    }
    let port = url.port.unwrap_or(443);
    endpoints::check(setting.cluster, url.host, port)?;
    Ok(Endpoint {
        host: url.host.into(),
        port,
        path: format!("/{}", url.rest.strip_prefix('/').unwrap_or(url.rest)),
        ca: authorities(ca, setting).transpose()?,
        client: None,
    })
}

fn callback(spec: &CallbackSpec, setting: &Setting<'_>) -> Result<Callback, Fault> {
    let client = spec.client_secret_name.as_ref();
    let client =
        client.map(|name| secrets::tls(setting.inputs, &setting.name.sibling(name), "tls"));
    let endpoint = endpoint(&spec.url, &spec.ca, setting)?;
    Ok(Callback {
        endpoint: Endpoint { client: client.transpose()?, ..endpoint },
        timeout_seconds: spec.timeout_seconds,
    })
}

fn issuer(spec: &JwtSpec, setting: &Setting<'_>) -> Result<Jwt, Fault> {
    if spec.role_claim.is_none() && spec.roles.len() != 1 {
        return Err(invalid("needs a `roleClaim` to choose among its `roles`"));
    }
    let keys = match (&spec.key, &spec.jwks_url) {
        (None, Some(url)) => JwtKeys::Set(endpoint(url, &spec.ca, setting)?),
        (Some(given), None) if spec.ca.is_none() => {
            let source = &given.secret_key_ref;
            let name = setting.name.sibling(&source.name);
            let text = secrets::text(setting.inputs, &name, &source.key)?;
            // Whatever is public must never be taken for an HMAC secret.
            if text.contains("-----BEGIN PUBLIC KEY-----") {
                JwtKeys::Public(text.into())
            } else if text.contains("-----BEGIN") || text.trim_start().starts_with('{') {
                return Err(secrets::unusable(&name, "a public key must be a PEM `PUBLIC KEY`"));
            } else {
                JwtKeys::Shared(key(given, setting)?)
            }
        }
        _ => return Err(invalid("set either `key`, or `jwksURL` and perhaps `ca`")),
    };
    Ok(Jwt {
        issuer: spec.issuer.clone(),
        audience: spec.audience.clone(),
        keys,
        authid_claim: spec.authid_claim.clone(),
        role_claim: spec.role_claim.clone(),
        roles: spec.roles.clone(),
        scopes_claim: spec.scopes_claim.clone(),
    })
}

fn key(source: &SecretSource, setting: &Setting<'_>) -> Result<Secret, Fault> {
    let source = &source.secret_key_ref;
    let key = secrets::line(setting.inputs, setting.name, source)?;
    if key.len() < MIN_KEY_BYTES {
        let cause = format!("`{}` must have {MIN_KEY_BYTES} bytes or more", source.key);
        return Err(secrets::unusable(&setting.name.sibling(&source.name), &cause));
    }
    Ok(Secret::new(key.into()))
}

fn store(spec: &StoreSpec, setting: &Setting<'_>) -> Result<Store, Fault> {
    let source = &spec.url.secret_key_ref;
    let text = secrets::line(setting.inputs, setting.name, source)?;
    let unusable = |cause: &str| {
        let cause = format!("`{}` is unusable: {cause}", source.key);
        secrets::unusable(&setting.name.sibling(&source.name), &cause)
    };
    let url = Url::parse(text).map_err(unusable)?;
    let usual_port = match url.scheme {
        "postgres" | "postgresql" => 5432,
        "mysql" | "mariadb" => 3306,
        "redis" | "rediss" => 6379,
        _ => return Err(unusable("its scheme must be postgres, mysql, redis or rediss")),
    };
    // The others could name another host, or a file of the worker's.
    let mut parameters = url.rest.split_once('?').into_iter().flat_map(|(_, all)| all.split('&'));
    if !parameters.all(|each| each.starts_with("sslmode=") || each.starts_with("ssl-mode=")) {
        return Err(unusable("its only parameter may be `sslmode`"));
    }
    endpoints::check(setting.cluster, url.host, url.port.unwrap_or(usual_port))?;
    Ok(Store::External {
        url: Secret::new(text.into()),
        encryption_key: key(&spec.encryption_key, setting)?,
    })
}
