//! A Tenant's principals.

use crosstie_crds::compile::compile;

use crate::{edit, errors, parse, secret, snapshot};

const TICKET: &str = "ticket: {secretKeyRef: {name: logins, key: joe}}";

fn with(principals: &str, password: &str) -> String {
    let logins = secret("logins", &format!("stringData: {{joe: \"{password}\"}}"));
    edit("  auth:\n", &format!("  auth:\n    principals: [{principals}]\n")) + &logins
}

fn keys(name: &str, key: &str) -> String {
    format!("{{name: {name}, role: anonymous, cryptosign: {{publicKeys: ['{key}']}}}}")
}

#[test]
fn a_ticket_reaches_workers_only_as_a_digest_however_its_file_was_saved() {
    let joe = format!("{{name: joe, role: anonymous, {TICKET}}}");
    let clean = snapshot(with(&joe, "open sesame"));
    assert!(!serde_json::to_string(&*clean).unwrap().contains("sesame"));
    assert_eq!(snapshot(with(&joe, r"\ufeffopen sesame\r\n")), clean);
    assert_ne!(snapshot(with(&joe, "open sesame ")), clean);
}

#[test]
fn each_fault_names_its_field_and_never_the_secret() {
    let salted = "cra: {secretKeyRef: {name: logins, key: joe}, salting: {salt: s, iterations: 1, keyLength: 32}}";
    let key = "ab".repeat(32);
    for (principals, expected) in [
        (format!("{{name: a, role: anonymus, {TICKET}}}"), "[0].role: no realm"),
        ("{name: a, role: anonymous}".into(), "needs `ticket`, `cra`, `scram`"),
        (format!("{{name: a, role: anonymous, {salted}}}"), "not the password"),
        (keys("a", &"xy".repeat(32)), "publicKeys: a key must be 64 hex digits"),
        (
            format!("{}, {}", keys("a", &key), keys("b", &key.to_uppercase())),
            "another principal has",
        ),
        (format!("{}, {}", keys("a", &key), keys("a", &"cd".repeat(32))), "is named `a`"),
    ] {
        let errors = errors(with(&principals, "open sesame"));
        assert!(errors.contains(expected) && !errors.contains("sesame"), "{errors}");
    }
}

#[test]
fn a_missing_secret_costs_only_the_credential_that_needs_it() {
    let key = "ab".repeat(32);
    let joe =
        format!("{{name: joe, role: anonymous, {TICKET}, cryptosign: {{publicKeys: [{key}]}}}}");
    let mut inputs = parse(with(&joe, "x")).inputs().clone();
    inputs.secrets.clear();
    let compiled = compile(&inputs);
    let snapshot = compiled.snapshots.values().next().unwrap();
    let principal = &snapshot.tenants[0].auth.principals[0];
    assert_eq!((&principal.ticket_sha256, &principal.public_keys), (&None, &vec![key]));
    assert_eq!(snapshot.realms.len(), 1);
}

fn with_store(allowed: &str, url: &str) -> String {
    let store = "store: {url: {secretKeyRef: {name: db, key: url}}, \
        encryptionKey: {secretKeyRef: {name: db, key: key}}}";
    let text = edit("  auth:\n", &format!("  auth:\n    {store}\n"));
    let text = text.replace("  replicas: 1\n", &format!("  tenantEndpoints: ['{allowed}']\n"));
    text + &secret("db", &format!("stringData: {{url: '{url}', key: {}}}", "k".repeat(32)))
}

#[test]
fn a_tenants_url_reaches_only_what_the_cluster_allows() {
    for (allowed, url) in [
        ("db.example.com:5432", "postgres://u:sesame@DB.example.com/app?sslmode=require"),
        ("*.example.com:*", "mysql://u:ses%40ame@a.b.example.com:1/app"),
        ("[::1]:6379", "redis://[::1]"),
    ] {
        snapshot(with_store(allowed, url));
    }
    for (url, cause) in [
        ("postgres://u:sesame@db.example.com:5433/app", "do not allow `db.example.com:5433`"),
        ("postgres://u:sesame@badexample.com/app", "do not allow"),
        ("postgres://db.example.com:sesame@other/app", "do not allow `other:5432`"),
        ("postgres://u:sesame@db.example.com/app?host=other", "only parameter"),
        ("postgres://u:sesame@db.example.com/app?sslmode=require&sslkey=/key", "only parameter"),
        ("postgres://u:sesame@%2Frun.example.com/app", "neither a DNS name"),
        ("postgres://other#sesame@db.example.com/app", "percent-encoded"),
        ("sqlite://db.example.com/sesame", "its scheme"),
    ] {
        let errors = errors(with_store("*.example.com:5432", url));
        assert!(errors.contains(cause) && !errors.contains("sesame"), "{errors}");
    }
}

#[test]
fn a_principal_whose_seed_is_unusable_cannot_log_in_without_a_code() {
    let joe = format!(
        "{{name: joe, role: anonymous, {TICKET}, totp: {{secretKeyRef: {{name: none, key: k}}}}}}"
    );
    let compiled = compile(parse(with(&joe, "x")).inputs());
    let snapshot = compiled.snapshots.values().next().unwrap();
    assert_eq!(snapshot.tenants[0].auth.principals[0].ticket_sha256, None);
}
