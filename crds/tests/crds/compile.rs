use std::sync::Arc;

use crosstie_crds::compile::{Compiled, Kind, Name, Reason, compile, last_tls_data, last_tls_name};
use crosstie_crds::resources::ClusterStatus;
use crosstie_crds::snapshot::{ConnectionLimits, Node, NodeRole};

use crate::{EVERY_FIELD, QUICKSTART, edit, errors, parse, resource, secret, snapshot};

fn main_cluster() -> Name {
    Name { namespace: "default".into(), name: "main".into() }
}

fn reasons(compiled: &Compiled, kind: Kind, name: &str) -> Vec<Reason> {
    let verdict = &compiled.verdicts[&(kind, main_cluster().sibling(name))];
    verdict.problems.iter().map(|problem| problem.reason).collect()
}

fn realm(metadata: &str, spec: &str) -> String {
    resource("ApplicationRealm", metadata, &format!("tenantRef: {{name: demo}}, {spec}"))
}

fn key_pair() -> (String, String) {
    let pair = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    (pair.cert.pem(), pair.signing_key.serialize_pem())
}

fn with_tls(certificate: &str, key: &str) -> String {
    edit("path: /ws", "tls: {secretName: web}")
        + &secret("web", &format!("stringData: {{tls.crt: {certificate:?}, tls.key: {key:?}}}"))
}

#[test]
fn the_quickstart_admits_anonymous_sessions_under_default_limits() {
    let snapshot = snapshot(QUICKSTART);
    assert_eq!(snapshot.limits, ConnectionLimits::default());
    assert_eq!(snapshot.realms[0].tenant, "default/demo");
    assert_eq!(snapshot.realms[0].anonymous_role.as_deref(), Some("anonymous"));
}

#[test]
fn order_nulls_and_spelt_out_defaults_leave_the_hash_alone() {
    let hash = snapshot(EVERY_FIELD).hash();
    let lines: Vec<_> = EVERY_FIELD.lines().collect();
    let mut variants = vec![
        EVERY_FIELD.rsplit("---\n").collect::<Vec<_>>().join("---\n"),
        EVERY_FIELD.replace("[cbor, json]", "[json, cbor, json]"),
        EVERY_FIELD.replace("[subscribe, publish]", "[publish, subscribe]"),
        EVERY_FIELD.replace("allow: [call]", "allow: [call], match: exact, disclose: null"),
        EVERY_FIELD.replace("port: 8082", "port: 8082, tls: ~, compression: false"),
        EVERY_FIELD.replace("replicas: 2", "replicas: 5"),
    ];
    for (index, pair) in lines.windows(2).enumerate() {
        if pair.iter().all(|line| line.trim().starts_with("- {")) {
            let mut swapped = lines.clone();
            swapped.swap(index, index + 1);
            variants.push(swapped.join("\n"));
        }
    }
    for variant in variants {
        assert_eq!(snapshot(&*variant).hash(), hash, "{variant}");
    }
    assert_ne!(snapshot(EVERY_FIELD.replace("only-for-tests", "rotated")).hash(), hash);
}

#[test]
fn each_fault_is_one_error_with_its_line_field_and_cause() {
    let limits = |limits| edit("replicas: 1", &format!("limits: {{{limits}}}"));
    let groups = |groups: &str| edit("replicas: 1", &format!("workerGroups: [{groups}]"));
    let uri = |uri| edit(r#"uri: """#, &format!("uri: {uri}"));
    let cases = [
        (edit("8081", "8080"), "14: spec.transports[1].port: transport `web` has the same port"),
        (edit("name: raw", "name: web"), "12: spec.transports[1].name: another transport"),
        (edit("name: raw", "name: Raw"), "12: spec.transports[1].name: must be lower-case"),
        (edit("port: 8081", "port:"), "12: spec.transports[1]: set exactly one of"),
        (edit("8081", "70000"), "14: spec.transports[1].port: is 70000, but must be at most 65535"),
        (edit("/ws", "ws"), "11: spec.transports[0].path: \"ws\" must start with `/`"),
        (edit("WebSocket", "RawSocket"), "11: spec.transports[0].path: needs type WebSocket"),
        (edit("path: /ws", "serializers: []"), "11: spec.transports[0].serializers: has 0 entries"),
        (
            edit("path: /ws", "tls: {secretName: a}"),
            "11: spec.transports[0].tls.secretName: there is no Secret",
        ),
        (
            limits("maxQueueBytes: 1024"),
            "6: spec.limits.maxQueueBytes: 1024 cannot hold one message",
        ),
        (limits("maxNesting: 129"), "6: spec.limits.maxNesting: is 129, but must be at most 128"),
        (
            edit("role: anonymous", "role: anonymus"),
            "25: spec.auth.anonymous.role: no realm of this tenant has the role `anonymus`; did you mean `anonymous`?",
        ),
        (
            edit("    name: demo", "    name: dem"),
            "33: spec.tenantRef.name: there is no Tenant `dem`",
        ),
        (uri("com.*"), "37: spec.roles[0].permissions[0].uri: \"com.*\" has a `*`"),
        (uri("a b"), "37: spec.roles[0].permissions[0].uri: \"a b\" is not a URI"),
        (uri("a..b"), "37: spec.roles[0].permissions[0].uri: \"a..b\" has an empty component"),
        (edit("match: prefix", "match: exact"), "37: spec.roles[0].permissions[0].uri: is empty"),
        (
            QUICKSTART.to_owned() + "        - {uri: '', match: prefix, allow: []}",
            "40: spec.roles[0].permissions[1].uri: an earlier entry",
        ),
        (QUICKSTART.to_owned() + "    - name: anonymous", "40: spec.roles[1].name: another role"),
        (
            QUICKSTART.to_owned() + "  httpBridges: [{path: /a, type: Call, role: root}]",
            "40: spec.httpBridges[0].role: this realm has no role `root`",
        ),
        (groups("{name: a}, {name: a}"), "6: spec.workerGroups[1].name: another group"),
        (groups("{name: proxy}"), "6: spec.workerGroups[0].name: `proxy` is reserved"),
        (groups("{name: '1'}"), "6: spec.workerGroups[0].name: must be lower-case"),
        (
            groups(&format!("{{name: {}}}", "g".repeat(48))),
            "6: spec.workerGroups[0].name: `main-ggg",
        ),
        (
            groups("{name: batch}") + "  placement: {workerGroup: bach}",
            "40: spec.placement.workerGroup: RouterCluster `main` has no worker group `bach`; did",
        ),
        (
            edit("replicas: 1", "pods: {labels: {crosstie.dev/set: a}}"),
            "6: spec.pods.labels: `crosstie.dev/set` is the operator's",
        ),
        (
            edit("replicas: 1", "tenantNamespaces: [team-*]"),
            "6: spec.tenantNamespaces[0]: \"team-*\" is neither",
        ),
        (QUICKSTART.replace("main", &"a".repeat(60)), "4: metadata.name: must be at most 52"),
    ];
    for (text, expected) in cases {
        let errors = errors(text);
        assert!(errors.starts_with(&format!("test.yaml:{expected}")), "{errors}");
        assert_eq!(errors.lines().count(), 1, "{errors}");
    }
}

#[test]
fn bad_resources_leave_their_neighbours_as_they_were() {
    let text = QUICKSTART.to_owned()
        + &realm("name: bad", "roles: [{name: a, permissions: [{uri: 'a b', allow: []}]}]")
        + &resource("Tenant", "name: lost", "clusterRef: {name: nowhere}")
        + &resource("RouterCluster", "name: broken", "transports: [{name: a, type: GRPC}]");
    let compiled = compile(parse(text).inputs());
    assert_eq!(compiled.snapshots, [(main_cluster(), snapshot(QUICKSTART))].into());
    assert_eq!(reasons(&compiled, Kind::ApplicationRealm, "realm1"), []);
    assert_eq!(reasons(&compiled, Kind::ApplicationRealm, "bad"), [Reason::InvalidSpec]);
    assert_eq!(reasons(&compiled, Kind::Tenant, "lost"), [Reason::ReferenceNotFound]);
    assert_eq!(reasons(&compiled, Kind::RouterCluster, "broken"), [Reason::InvalidSpec]);
}

#[test]
fn a_realm_runs_on_the_group_that_it_names_and_otherwise_on_the_clusters_own_workers() {
    let text = edit("replicas: 1", "workerGroups: [{name: batch, replicas: 2}]\n  proxy: {}")
        + &realm("name: jobs", "placement: {workerGroup: batch}");
    let snapshot = snapshot(text);
    let groups: Vec<_> = snapshot.realms.iter().map(|r| (&*r.name, &*r.group)).collect();
    assert_eq!(groups, [("jobs", "batch"), ("realm1", "")]);
}

#[test]
fn references_stay_in_their_namespace() {
    let errors = errors(QUICKSTART.to_owned() + &realm("name: b, namespace: other", ""));
    assert!(errors.ends_with("there is no Tenant `demo` in namespace `other`"), "{errors}");
}

#[test]
fn a_reference_across_namespaces_needs_the_consent_of_its_target() {
    let guests = resource(
        "Tenant",
        "name: t, namespace: team",
        "clusterRef: {name: main, namespace: default}, realmNamespaces: [apps]",
    ) + &resource(
        "ApplicationRealm",
        "name: r, namespace: apps",
        "tenantRef: {name: t, namespace: team}",
    );
    let admitting = |list| edit("replicas: 1", &format!("tenantNamespaces: [{list}]")) + &guests;
    for list in ["team", "'*'"] {
        assert_eq!(snapshot(admitting(list)).realms[0].tenant, "team/t");
    }
    let refusal = "no RouterCluster `default/main` lists `team` in spec.tenantNamespaces";
    for text in [admitting("apps"), guests.clone()] {
        assert_eq!(errors(text).lines().filter(|line| line.ends_with(refusal)).count(), 2);
    }
    let errors = errors(admitting("team").replace("[apps]", "[]"));
    assert!(
        errors.ends_with("no Tenant `team/t` lists `apps` in spec.realmNamespaces"),
        "{errors}"
    );
}

#[test]
fn a_realm_without_consent_cannot_take_a_name_on_the_cluster() {
    let text = QUICKSTART.to_owned()
        + &resource(
            "Tenant",
            "name: demo, namespace: a",
            "clusterRef: {name: main, namespace: default}",
        )
        + &realm("name: realm1, namespace: a, creationTimestamp: '2020-01-01T00:00:00Z'", "");
    assert_eq!(compile(parse(text).inputs()).snapshots[&main_cluster()], snapshot(QUICKSTART));
}

#[test]
fn the_nodes_that_a_cluster_records_are_in_its_snapshot() {
    let worker = NodeRole::Worker { group: "batch".into() };
    let nodes = [
        Node::new("main-batch-0".into(), worker, "host:1".into(), "aa".into()),
        Node::new("main-proxy-0".into(), NodeRole::Proxy, String::new(), "bb".into()),
    ];
    let mut status = ClusterStatus::default();
    status.nodes = nodes.iter().rev().cloned().map(Into::into).collect();
    let mut inputs = parse(QUICKSTART).inputs().clone();
    Arc::make_mut(&mut inputs.clusters[0]).status = Some(status);
    assert_eq!(compile(&inputs).snapshots[&main_cluster()].nodes, nodes);
}

#[test]
fn the_older_realm_wins_a_name_or_a_bridge_path() {
    let bridge = "roles: [{name: r}], httpBridges: [{path: /p, type: Call, role: r}]";
    let text = QUICKSTART.to_owned()
        + &realm("name: a, creationTimestamp: '2026-02-01T00:00:00Z'", "name: shared")
        + &realm("name: b, creationTimestamp: '2026-02-01T00:00:00Z'", bridge)
        + &realm(
            "name: z, creationTimestamp: '2026-01-01T00:00:00Z'",
            &format!("name: shared, {bridge}"),
        );
    let compiled = compile(parse(text).inputs());
    assert_eq!(reasons(&compiled, Kind::ApplicationRealm, "a"), [Reason::Conflict]);
    assert_eq!(reasons(&compiled, Kind::ApplicationRealm, "b"), [Reason::Conflict]);
    let realms = &compiled.snapshots[&main_cluster()].realms;
    let bridges: Vec<_> = realms.iter().map(|r| (&*r.name, r.http_bridges.len())).collect();
    assert_eq!(bridges, [("b", 0), ("realm1", 0), ("shared", 1)]);
}

#[test]
fn a_realm_without_the_anonymous_role_refuses_anonymous_sessions() {
    let snapshot = snapshot(QUICKSTART.to_owned() + &realm("name: private", ""));
    assert_eq!((&*snapshot.realms[0].name, &snapshot.realms[0].anonymous_role), ("private", &None));
}

#[test]
fn a_bridge_whose_secret_is_missing_is_not_served_unsigned() {
    let compiled = compile(parse(EVERY_FIELD.replace("  hmac:", "  other:")).inputs());
    assert_eq!(reasons(&compiled, Kind::ApplicationRealm, "orders"), [Reason::InvalidSecret]);
    let bridges = &compiled.snapshots[&main_cluster()].realms[0].http_bridges;
    assert_eq!(bridges.iter().map(|bridge| &*bridge.path).collect::<Vec<_>>(), ["/call"]);
}

#[test]
fn an_unusable_certificate_names_the_cause_and_not_the_key() {
    let ((certificate, key), (_, other_key)) = (key_pair(), key_pair());
    let garbage = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for (text, cause) in [
        (
            with_tls(&certificate, &other_key),
            "is not the key of the first certificate in `tls.crt`",
        ),
        (with_tls(&key, &key), "`tls.crt` is not a certificate chain in PEM"),
        (with_tls(garbage, &key), "does not start with an X.509 version 3 certificate"),
        (with_tls(&certificate, "hunter2"), "`tls.key` is not an unencrypted private key in PEM"),
    ] {
        let errors = errors(text);
        assert!(errors.ends_with(cause), "{errors}");
    }
}

#[test]
fn a_transport_keeps_its_last_good_certificate_and_never_falls_back_to_plain_text() {
    let (certificate, key) = key_pair();
    let mut inputs = parse(with_tls(&certificate, &key)).inputs().clone();
    let good = compile(&inputs).snapshots;
    inputs.secrets.clear();
    let transports = &compile(&inputs).snapshots[&main_cluster()].transports;
    assert_eq!(transports.iter().map(|transport| &*transport.name).collect::<Vec<_>>(), ["raw"]);

    let data = serde_json::json!(last_tls_data(&good[&main_cluster()]));
    let kept = secret(&last_tls_name(&main_cluster()).name, &format!("stringData: {data}"));
    inputs.secrets = parse(kept).inputs().secrets.clone();
    let compiled = compile(&inputs);
    assert_eq!(compiled.snapshots, good);
    assert_eq!(reasons(&compiled, Kind::RouterCluster, "main"), [Reason::ReferenceNotFound]);
}
