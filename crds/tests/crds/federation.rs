//! A Tenant's artifacts, and FederationDomains.

use crosstie_crds::compile;
use crosstie_crds::snapshot::Artifacts;

use crate::{edit, errors, parse, resource, secret, snapshot};

const PEER: &str = "peer: {url: 'https://a.example.com'}";

fn base() -> String {
    edit("  replicas: 1\n", "  tenantEndpoints: ['*.example.com:443', '127.0.0.1:*', '[::1]:1']\n")
        .replacen("  auth:\n", "  artifacts: {readers: [b, a, b]}\n  auth:\n", 1)
}

fn domain(name: &str, digit: char, rest: &str) -> String {
    let digits = digit.to_string().repeat(64);
    let pins = format!("rootKey: 'ed25519:{digits}', policyHash: 'sha256:{digits}'");
    resource(
        "FederationDomain",
        &format!("name: {name}"),
        &format!("tenantRef: {{name: demo}}, {pins}, {rest}"),
    )
}

/// Whatever its problems.
fn artifacts(text: String) -> Artifacts {
    let compiled = compile(parse(text).inputs());
    compiled.snapshots.values().next().unwrap().tenants[0].artifacts.clone().unwrap()
}

#[test]
fn order_repeats_and_spelt_out_defaults_change_nothing() {
    let plain = base() + &domain("a", '1', PEER) + &domain("b", '2', PEER);
    let spelt = "peer: {url: 'https://a.example.com:443/'}, fetch: OnDemand, bounds: {}, \
        filter: {kinds: [TGKEdge, PER, Artifact]}";
    let other = base().replace("[b, a, b]", "[a, b], policy: {relays: false}");
    assert_eq!(
        snapshot(plain),
        snapshot(other + &domain("b", '2', spelt) + &domain("a", '1', PEER))
    );
}

#[test]
fn a_peer_that_may_not_be_reached_is_named_and_keeps_its_place_in_the_view() {
    let credential = "url: 'https://a.example.com', credential: {secretKeyRef: {name: s, key: k}}";
    for (peer, cause) in [
        ("url: 'https://a.example.org'", "`tenantEndpoints` do not allow `a.example.org:443`"),
        ("url: 'http://a.example.com:443'", "spec.peer.url: must begin with https://"),
        ("url: 'https://user:hidden@a.example.com'", "with no user, path or query"),
        ("url: 'https://a.example.com', caBundle: text", "caBundle: has no certificate"),
        ("url: 'https://a.example.com', tenant: 'a b'", "spec.peer.tenant"),
        (credential, "there is no Secret `s`"),
    ] {
        let text = base() + &domain("a", '1', &format!("peer: {{{peer}}}"));
        let shown = errors(text.clone());
        assert!(shown.contains(cause) && !shown.contains("hidden"), "{shown}");
        assert_eq!(artifacts(text).domains[0].peer, None);
    }
}

#[test]
fn loopback_needs_no_tls_and_a_secret_loses_its_line_break() {
    let peer = "peer: {url: 'http://[::1]:1', credential: {secretKeyRef: {name: s, key: k}}}";
    let text = base() + &domain("a", '1', peer) + &secret("s", r#"stringData: {k: "token\r\n"}"#);
    assert!(parse(text.clone()).inputs().secret_names().iter().any(|name| name.name == "s"));
    let peer = artifacts(text).domains.remove(0).peer.unwrap();
    assert_eq!(
        (&*peer.url, peer.authorization.unwrap().expose()),
        ("http://[::1]:1", "Bearer token")
    );
}

#[test]
fn a_domain_that_cannot_be_admitted_costs_only_itself() {
    let good = domain("a", '1', PEER);
    for (bad, cause) in [
        (domain("b", '1', PEER), "FederationDomain `a` already has this key"),
        (domain("b", 'G', PEER), "spec.rootKey: must be `ed25519:` and 64"),
        (domain("b", '2', &format!("{PEER}, filter: {{deniedKeys: [abc]}}")), "deniedKeys[0]"),
        (domain("b", '2', PEER).replace("name: demo", "name: dmeo"), "did you mean `demo`?"),
    ] {
        let text = base() + &good + &bad;
        assert!(errors(text.clone()).contains(cause), "{cause}");
        assert_eq!(artifacts(text), artifacts(base() + &good));
    }
    let without = base().replace("  artifacts: {readers: [b, a, b]}\n", "");
    assert!(errors(without + &good).contains("has no `spec.artifacts`"));
}
