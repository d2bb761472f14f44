//! A Tenant's issuers of JWTs.

use serde_json::{Value, json};

use crate::{edit, errors, snapshot};

const KEYS: &str = "jwksURL: 'https://id.example.com/keys'";

fn with(fields: &str) -> String {
    let entry =
        format!("{{issuer: 'https://id.example.com', audience: a, roles: [anonymous], {fields}}}");
    edit("  auth:\n", &format!("  auth:\n    jwt: [{entry}]\n"))
        .replace("  replicas: 1\n", "  tenantEndpoints: ['id.example.com:443']\n")
}

fn auth(fields: &str) -> Value {
    json!(snapshot(with(fields)).tenants[0].auth)
}

#[test]
fn a_released_worker_is_not_given_an_issuer_whose_checks_it_would_skip() {
    for fields in [
        format!("{KEYS}, audienceClaim: client_id"),
        format!("{KEYS}, requiredClaims: [{{name: hd, values: [example.com]}}]"),
        "authidClaim: sub".into(),
    ] {
        let auth = auth(&fields);
        assert_eq!(auth["jwt"], json!([]), "{fields}");
        assert_eq!(auth["extended_jwt"][0]["audience"], "a");
    }
    let auth = auth(&format!("{KEYS}, audienceClaim: aud, additionalAudiences: [b]"));
    assert_eq!(auth["jwt"][0]["audience"], "a");
    assert_eq!(auth.get("extended_jwt"), None);
}

#[test]
fn the_order_of_audiences_and_required_claims_changes_nothing() {
    let one = "additionalAudiences: [b, c], \
        requiredClaims: [{name: p, values: [q, r]}, {name: s, values: [t]}]";
    let other = "additionalAudiences: [c, b], \
        requiredClaims: [{name: s, values: [t]}, {name: p, values: [r, q]}]";
    assert_eq!(auth(one), auth(other));
}

#[test]
fn an_unusable_or_idle_bundle_of_authorities_is_refused() {
    let source = "{secretKeyRef: {name: a, key: b}}";
    for (fields, cause) in [
        ("caBundle: text".into(), "`caBundle` has no certificate in PEM"),
        (format!("caBundle: text, ca: {source}"), "at most one of `ca` and `caBundle`"),
        (format!("caBundle: text, key: {source}"), "set either `key`"),
    ] {
        let errors = errors(with(&fields));
        assert!(errors.contains(cause), "{errors}");
    }
}
