//! Values that compile, and yet cannot work.

use crate::{EVERY_FIELD, edit, parse};

/// What is said about a manifest, which must compile all the same.
fn remarks(text: String) -> String {
    let manifests = parse(text);
    manifests.compile().unwrap();
    manifests.ineffective().err().map(|errors| errors.to_string()).unwrap_or_default()
}

fn with_pods(pods: &str) -> String {
    edit("replicas: 1", &format!("pods: {{{pods}}}"))
}

fn with_origin(origin: &str) -> String {
    edit("path: /ws", &format!("allowedOrigins: ['{origin}']"))
}

#[test]
fn pod_settings_that_kubernetes_would_refuse_are_named_with_their_cause() {
    for (pods, cause) in [
        ("resources: {limits: {memory: 1GB}}", "did you mean `1Gi`?"),
        ("resources: {requests: {memory: 512 mb}}", "did you mean `512Mi`?"),
        ("resources: {requests: {cpu: -1}}", "not a Kubernetes quantity"),
        ("resources: {requests: {cpu: 0.5}}", "only in quotes"),
        ("resources: {limits: {memory: 512m}}", "too little"),
        ("resources: {limits: {memroy: 1Gi}}", "did you mean `memory`?"),
        ("resources: {requests: {memory: 1Gi}, limits: {memory: 1G}}", "more than the limit"),
        ("labels: {team: Data Science}", "the value \"Data Science\" must be"),
        ("nodeSelector: {a/b/c: d}", "the key \"a/b/c\" must be"),
        ("annotations: {'a b': c}", "the key \"a b\" must be"),
        ("priorityClassName: High", "lower-case"),
        ("imagePullSecrets: [{name: my_registry}]", "lower-case"),
        ("logLevel: warning", "`warn`"),
        ("tolerations: [{key: a, operator: exists}]", "did you mean `Exists`?"),
        ("tolerations: [{key: a, operator: Exists, value: b}]", "must be absent"),
        ("tolerations: [{effect: NoSchedule}]", "needs a `key`"),
        ("tolerations: [{key: a, tolerationSeconds: 5}]", "needs `effect: NoExecute`"),
        ("spread: [{topologyKey: a}, {topologyKey: a}]", "the same `topologyKey`"),
        ("env: [{name: RUST_LOG, value: debug}]", "an `OTEL_` variable"),
        ("env: [{name: OTEL_SERVICE_NAME}]", "exactly one of"),
        ("env: [{name: CROSSTIE_LOG_FORMAT, value: JSON}]", "did you mean `json`?"),
    ] {
        let remarks = remarks(with_pods(pods));
        assert!(
            remarks.starts_with("test.yaml:6: spec.pods.") && remarks.contains(cause),
            "{remarks}"
        );
    }
    for set in
        ["proxy: {pods: {logLevel: loud}}", "workerGroups: [{name: a, pods: {logLevel: loud}}]"]
    {
        assert!(remarks(edit("replicas: 1", set)).contains("pods.logLevel"));
    }
}

#[test]
fn an_origin_that_no_browser_can_send_is_named_with_its_cause() {
    for (origin, cause) in [
        ("app.example", "needs a scheme"),
        ("localhost:3000", "needs a scheme"),
        ("app.example:*", "needs a scheme"),
        ("wss://app.example", "not of the WebSocket"),
        ("https://app.example/login", "only a scheme, a host and a port"),
        ("https://app.example/*", "only a scheme, a host and a port"),
        ("https://a.example, https://b.example", "an entry of its own"),
        ("https://bücher.example", "Punycode"),
    ] {
        let remarks = remarks(with_origin(origin));
        assert!(remarks.contains("allowedOrigins[0]") && remarks.contains(cause), "{remarks}");
    }
}

#[test]
fn values_that_work_draw_no_remark() {
    let origins = [
        "*",
        "null",
        "*.example.com",
        "http*",
        "https://App.example/",
        "http://[::1]:*",
        "tauri://localhost",
    ];
    let pods = [
        "resources: {requests: {cpu: 100m, memory: 1e9}, limits: {cpu: '0.1', memory: '1E9'}}",
        "resources: {limits: {hugepages-2Mi: .5Gi, example.com/gpu: 1, ephemeral-storage: 1E}}",
        "labels: {example.com/A_b: ''}, annotations: {Example.com/a: any text}",
        "tolerations: [{operator: Exists}, {key: a, value: '', effect: ''}]",
        "logLevel: 'info,crosstie_worker=debug', env: [{name: OTEL_A, value: ''}]",
    ];
    let all = origins.map(with_origin).into_iter().chain(pods.map(with_pods));
    for text in all.chain([EVERY_FIELD.into()]) {
        assert_eq!(remarks(text), "");
    }
}

#[test]
fn what_needs_a_missing_transport_realm_or_role_draws_a_remark() {
    let certificate = format!("certificate: {{fingerprint: {}}}", "a".repeat(64));
    let tenant = format!(
        "  artifacts: {{readers: [anonymus]}}\n  auth:\n    \
         principals: [{{name: a, role: anonymous, {certificate}}}]\n    \
         authenticator: {{procedure: a, methods: [ticket], realm: realm2}}\n"
    );
    let text = edit("  auth:\n", &tenant) + "  httpBridges: [{path: /call, type: Call}]\n";
    let manifests = parse(text);
    let remarks = manifests.unreachable(&manifests.compile().unwrap());
    let fields: Vec<_> = remarks.iter().filter_map(|remark| remark.field.as_deref()).collect();
    let expected = [
        "spec.httpBridges",
        "spec.artifacts",
        "spec.auth.principals[0].certificate",
        "spec.auth.authenticator.realm",
        "spec.artifacts.readers[0]",
    ];
    assert_eq!(fields, expected);
}
