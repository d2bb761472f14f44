//! The Rust text of the constants in `crosstie_embedded::settings`. `Debug` writes the literals.

use crosstie_auth::from_hex;
use crosstie_crds::snapshot::{Action, Disclose, Match, Principal, Realm, Role, Snapshot, Tenant};

use crate::{DEVICE_ROLE, Failure};

pub fn settings(snapshot: &Snapshot, realm: &Realm, device: &str) -> Result<String, Failure> {
    use Action::{Call, Publish, Register, Subscribe};
    let own = [Call, Register, Publish, Subscribe];
    let own = permission(&format!("{device}."), Match::Prefix, &own, Disclose::OnRequest);
    let roles =
        list(realm.roles.iter().map(role).chain([format!("Role({DEVICE_ROLE:?}, &[{own}])")]));

    let tenants = snapshot.tenants.iter().filter(|tenant| tenant.name == realm.tenant);
    // A tenant's roles may be those of its other realms, and none may be the device's.
    let has_role = |name: &str| realm.roles.iter().any(|role| role.name == name);
    tenants.clone().try_for_each(check)?;
    let principals =
        tenants.flat_map(|tenant| &tenant.auth.principals).filter(|p| has_role(&p.role));
    let principals = list(principals.map(principal).collect::<Result<Vec<_>, _>>()?);

    let (pools, connections) = (&realm.limits, &snapshot.limits);
    let fields = [
        format!("realm: {:?}", realm.name),
        format!("anonymous_role: {:?}", realm.anonymous_role.as_deref().filter(|r| has_role(r))),
        format!("roles: {roles}"),
        format!("principals: {principals}"),
        format!("strict_request_ids: {}", realm.strict_request_ids),
        format!("call_timeout_unit: TimeoutUnit::{:?}", realm.call_timeout_unit),
        format!("slow_subscriber: SlowSubscriber::{:?}", realm.slow_subscriber),
        format!("max_sessions: {}", pools.max_sessions),
        format!("max_subscriptions: {}", pools.max_subscriptions),
        format!("max_registrations: {}", pools.max_registrations),
        format!("max_pending_calls: {}", pools.max_pending_calls),
        format!("max_call_seconds: {}", pools.max_call_seconds),
        format!("max_connections: {}", connections.max_connections),
        format!("max_message_bytes: {}", connections.max_message_bytes),
        format!("max_nesting: {}", connections.max_nesting),
        format!("max_queue_bytes: {}", connections.max_queue_bytes),
        format!("handshake_timeout_seconds: {}", connections.handshake_timeout_seconds),
    ];
    Ok(format!("pub static SETTINGS: Settings = Settings {{\n{}\n}};\n", fields.join(",\n")))
}

pub fn identity(name: &str, realm: Option<&str>, login: Option<(&str, &str)>) -> String {
    let uplink = match realm {
        Some(realm) => format!("Some(Uplink {{ realm: {realm:?}, login: {login:?} }})"),
        None => "None".into(),
    };
    let fields = format!("name: {name:?}, role: {DEVICE_ROLE:?}, uplink: {uplink}");
    format!("pub static IDENTITY: Identity = Identity {{ {fields} }};\n")
}

/// A way in that only the server has is left out. A check that only the server has is an error.
fn check(Tenant { name, auth, quotas, .. }: &Tenant) -> Result<(), Failure> {
    if auth.mode != Default::default() || auth.lockout.is_some() {
        return Err(format!("tenant {name}: only the server has `callback` and `lockout`").into());
    }
    for (field, is_set) in [
        ("jwt", !auth.jwt_issuers.is_empty()),
        ("authenticator", auth.authenticator.is_some()),
        ("tokens", auth.tokens.is_some()),
        ("runtimePrincipals", auth.runtime_principals),
        ("quotas", *quotas != Default::default()),
    ] {
        if is_set {
            eprintln!("tenant {name}: `{field}` is left out, since only the server has it");
        }
    }
    Ok(())
}

fn role(role: &Role) -> String {
    let permissions = role.permissions.iter();
    let permissions = permissions.map(|p| permission(&p.uri, p.r#match, &p.allow, p.disclose));
    format!("Role({:?}, {})", role.name, list(permissions))
}

fn permission(uri: &str, policy: Match, allow: &[Action], disclose: Disclose) -> String {
    let allow = list(allow.iter().map(|action| format!("Action::{action:?}")));
    format!("Permission({uri:?}, Match::{policy:?}, {allow}, Disclose::{disclose:?})")
}

fn principal(principal: &Principal) -> Result<String, Failure> {
    let Principal { name, role, .. } = principal;
    if principal.totp.is_some() {
        return Err(format!("principal {name}: only the server can ask for `totp`").into());
    }
    for (field, is_set) in [
        ("cra", principal.cra.is_some()),
        ("scram", principal.scram.is_some()),
        ("apiKey", principal.api_key_sha256.is_some()),
        ("certificate", principal.certificate.is_some()),
    ] {
        if is_set {
            eprintln!("principal {name}: `{field}` is left out, since only the server has it");
        }
    }
    let bytes =
        |hex: &str| from_hex::<32>(hex).ok_or(format!("principal {name}: a key is not hex"));
    let ticket = principal.ticket_sha256.as_ref().map(|hex| bytes(hex.expose())).transpose()?;
    let keys = principal.public_keys.iter().map(|hex| bytes(hex)).collect::<Result<Vec<_>, _>>()?;
    let credentials = format!("ticket_digest: {ticket:?}, public_keys: &{keys:?}");
    Ok(format!("Principal {{ name: {name:?}, role: {role:?}, {credentials} }}"))
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("&[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
}
