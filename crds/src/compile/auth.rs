//! A Tenant's ways in. A faulty part admits nobody, and never lets a check be skipped.

use super::endpoints::{self, Url};
use super::reference::Fault;
use super::tenant::Setting;
use super::{Verdict, as_set, issuers, principals, secrets, syntax};
use crate::resources::{AuthMode, AuthSpec, CallbackSpec, SecretSource, StoreSpec};
use crate::snapshot::{Auth, Callback, Endpoint, Match, Secret, Store};

/// The least that a key of ours, or an HMAC secret, may take.
const MIN_KEY_BYTES: usize = 32;
/// The values of `sslmode`, as PostgreSQL and MySQL spell them, that do not demand TLS.
const PLAIN_TEXT_MODES: [&str; 5] = ["disable", "disabled", "allow", "prefer", "preferred"];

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
    let (extended_jwt, jwt) =
        issuers::compile(&spec.jwt, setting, verdict).into_iter().partition(issuers::is_extended);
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
        extended_jwt,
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

fn authorities(source: &Option<SecretSource>, at: &Setting<'_>) -> Option<Result<String, Fault>> {
    source.as_ref().map(|source| secrets::authorities(at.inputs, at.name, &source.secret_key_ref))
}

pub(super) fn endpoint(
    url: &str,
    ca: &Option<SecretSource>,
    setting: &Setting<'_>,
) -> Result<Endpoint, Fault> {
    let endpoint = endpoints::https(&setting.cluster.tenant_endpoints, url)?;
    Ok(Endpoint { ca: authorities(ca, setting).transpose()?, ..endpoint })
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

pub(super) fn key(source: &SecretSource, setting: &Setting<'_>) -> Result<Secret, Fault> {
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
    let parameters = url.rest.split_once('?').into_iter().flat_map(|(_, all)| all.split('&'));
    for parameter in parameters {
        let Some(("sslmode" | "ssl-mode", mode)) = parameter.split_once('=') else {
            return Err(unusable("its only parameter may be `sslmode`"));
        };
        // The Redis driver goes by the scheme alone, and would send the password in the clear.
        let allows_plain_text = PLAIN_TEXT_MODES.contains(&&*mode.to_ascii_lowercase());
        if url.scheme == "redis" && !allows_plain_text {
            return Err(unusable(
                "`redis://` is plain text whatever its `sslmode`; use `rediss://`",
            ));
        }
    }
    endpoints::check(setting.cluster, url.host, url.port.unwrap_or(usual_port))?;
    Ok(Store::External {
        url: Secret::new(text.into()),
        encryption_key: key(&spec.encryption_key, setting)?,
    })
}
