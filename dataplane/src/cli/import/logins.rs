//! One transport's `auth`, as a Tenant's.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};

use super::Secrets;
use super::part::Part;
use super::realms::Realm;

const METHODS: [&str; 6] = ["anonymous", "ticket", "wampcra", "scram", "cryptosign", "tls"];
const MAX_ITERATIONS: u64 = 10_000_000;

/// `auth` is null on a transport that admits everybody, as `anonymous`.
pub(super) fn read(auth: &Part<'_>, realms: &[Realm], secrets: &mut Secrets<'_>) -> Value {
    let (mut tenant, mut principals) = (json!({}), BTreeMap::<&str, Value>::new());
    if auth.entries().is_empty() && realms.iter().any(|realm| realm.has_role("anonymous")) {
        tenant["anonymous"] = json!({"role": "anonymous"});
    }
    for (method, part) in auth.entries() {
        match part.get("type").text().as_deref() {
            _ if !METHODS.contains(&method) => part.leave("Crosstie has no such method"),
            Some("dynamic") => dynamic(method, &part, &mut tenant["authenticator"]),
            Some("static") if method == "anonymous" => {
                if let Some(role) = role(&part, Some("anonymous".into()), realms) {
                    tenant["anonymous"] = json!({"role": role});
                }
            }
            Some("static") => {
                let usual = part.get("default-role").text();
                for (name, user) in
                    part.get(if method == "wampcra" { "users" } else { "principals" }).entries()
                {
                    let Some(role) = role(&user, usual.clone(), realms) else { continue };
                    if principals.get(name).is_some_and(|known| known["role"] != role) {
                        user.leave("it has another role under another method");
                    } else if let Some((field, credential)) =
                        credential(method, name, &user, secrets)
                    {
                        principals
                            .entry(name)
                            .or_insert_with(|| json!({"name": name, "role": role}))[field] =
                            credential;
                    } else {
                        user.leave("its credential is missing or incomplete");
                    }
                }
            }
            _ => part.leave("only static and dynamic authentication are carried over"),
        }
    }
    if !principals.is_empty() {
        tenant["principals"] = principals.into_values().collect();
    }
    tenant
}

/// Its role, unless that would let it into a realm that Crossbar keeps it from.
fn role(part: &Part<'_>, usual: Option<String>, realms: &[Realm]) -> Option<String> {
    let (role, only) = (part.get("role").text().or(usual), part.get("realm").text());
    let reached: Vec<_> = realms
        .iter()
        .filter(|realm| role.as_ref().is_some_and(|role| realm.has_role(role)))
        .collect();
    if reached.is_empty() {
        part.leave("no realm has its role");
    } else if !part.peek("realm").is_null()
        && reached.iter().any(|realm| Some(&realm.name) != only.as_ref())
    {
        part.leave("it is held to one realm, and another has the same role; rename one, or use two Tenants");
    } else {
        return role;
    }
    None
}

fn dynamic(method: &str, part: &Part<'_>, authenticator: &mut Value) {
    part.pass_over(&["authenticator-role"]);
    let mut own = json!({"procedure": part.get("authenticator").text()});
    if let Some(realm) = part.get("authenticator-realm").text() {
        own["realm"] = json!(realm);
    }
    if authenticator.is_null() {
        own["methods"] = json!([method]);
        *authenticator = own;
    } else if ["procedure", "realm"].iter().all(|field| authenticator[field] == own[field]) {
        authenticator["methods"]
            .as_array_mut()
            .into_iter()
            .for_each(|methods| methods.push(json!(method)));
    } else {
        part.leave("a Tenant has one authenticator, and another method names another");
    }
}

fn credential(
    method: &str,
    name: &str,
    user: &Part<'_>,
    secrets: &mut Secrets<'_>,
) -> Option<(&'static str, Value)> {
    let mut keep = |value: String| {
        (!value.is_empty()).then(|| secrets.keep(&format!("{name}-{method}"), value))
    };
    Some(match method {
        "ticket" => ("ticket", keep(user.get("ticket").text()?)?),
        "cryptosign" => {
            let keys = user.get("authorized_keys").value();
            ("cryptosign", json!({"publicKeys": keys.as_array().filter(|keys| !keys.is_empty())?}))
        }
        "tls" => ("certificate", json!({"fingerprint": user.get("certificate-sha1").text()?})),
        "scram" => {
            let fields = ["kdf", "iterations", "memory", "salt", "stored-key", "server-key"];
            let verifier: Value =
                fields.into_iter().map(|field| (field, user.get(field).value().clone())).collect();
            ("scram", keep(verifier.to_string())?)
        }
        _ if user.peek("salt").is_null() => ("cra", keep(user.get("secret").text()?)?),
        _ => {
            let (secret, salt) = (user.get("secret").text()?, user.get("salt").text()?);
            let iterations =
                user.get("iterations").number().filter(|count| *count <= MAX_ITERATIONS)?;
            let mut key =
                vec![0; user.get("keylen").number().filter(|length| *length <= 128)? as usize];
            // Earlier versions of Crossbar hold the derived key here, and later ones the password.
            let derived = if BASE64.decode(&secret).is_ok_and(|bytes| bytes.len() == key.len()) {
                secret
            } else {
                let (hash, count) =
                    (ring::pbkdf2::PBKDF2_HMAC_SHA256, NonZeroU32::new(iterations as u32)?);
                ring::pbkdf2::derive(hash, count, salt.as_bytes(), secret.as_bytes(), &mut key);
                BASE64.encode(&key)
            };
            let mut cra = keep(derived)?;
            cra["salting"] =
                json!({"salt": salt, "iterations": iterations, "keyLength": key.len()});
            ("cra", cra)
        }
    })
}
