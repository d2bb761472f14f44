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
        ("{name: a, role: anonymous}".into(), "needs `ticket`, `cra` or `cryptosign`"),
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
    let principal = &snapshot.tenants[0].principals[0];
    assert_eq!((&principal.ticket_sha256, &principal.public_keys), (&None, &vec![key]));
    assert_eq!(snapshot.realms.len(), 1);
}
