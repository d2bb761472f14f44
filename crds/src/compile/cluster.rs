//! A RouterCluster's transports and limits.

use std::collections::{HashMap, HashSet};

use super::{
    Inputs, Name, Reason, Verdict, as_set, certificates, endpoints, groups, reference, secrets,
    syntax,
};
use crate::resources::{
    CLUSTER_NAME_RULE, ConnectionLimitsSpec, MAX_CLUSTER_NAME, RouterCluster, TransportSpec,
};
use crate::snapshot::{
    Address, ConnectionLimits, Node, Serializer, Snapshot, Tls, Transport, TransportType,
};

/// The cluster's snapshot, as yet without realms.
pub(super) fn compile(
    name: &Name,
    cluster: &RouterCluster,
    inputs: &Inputs,
    verdict: &mut Verdict,
) -> Option<Snapshot> {
    let spec = &cluster.spec;
    if name.name.len() > MAX_CLUSTER_NAME
        || !syntax::is_dns_label(&name.name)
        || name.name.starts_with(|c: char| c.is_ascii_digit())
    {
        verdict.invalid("metadata.name", CLUSTER_NAME_RULE);
    }
    reference::check_consent(cluster, verdict);
    groups::check(name, spec, verdict);
    endpoints::check_patterns(spec, verdict);
    verdict.check("spec.storage.size", syntax::volume_size(&spec.storage.size));
    let limits = limits(&spec.limits, verdict);

    let (mut names, mut addresses) = (HashSet::new(), HashMap::new());
    let mut transports = Vec::new();
    for (index, spec) in spec.transports.iter().enumerate() {
        let at = format!("spec.transports[{index}]");
        if !names.insert(&spec.name) {
            let message = format!("another transport is named `{}`", spec.name);
            verdict.invalid(format!("{at}.name"), message);
        }
        check_options(spec, &at, verdict);
        let (address, field) = match (spec.port, &spec.socket_path) {
            (Some(port), None) => (Address::Port(port), "port"),
            (None, Some(path)) => (Address::Unix(path.clone()), "socketPath"),
            _ => {
                verdict.invalid(at, "set exactly one of `port` and `socketPath`");
                continue;
            }
        };
        if let Some(other) = addresses.insert(address.clone(), &spec.name) {
            let message = format!("transport `{other}` has the same {field}");
            verdict.invalid(format!("{at}.{field}"), message);
        }
        let tls = spec
            .tls
            .as_ref()
            .map(|tls| secrets::tls(inputs, &name.sibling(&tls.secret_name), "tls"));
        match tls.transpose() {
            Ok(tls) => transports.push(transport(spec, address, tls)),
            Err((reason, message)) => {
                verdict.report(reason, format!("{at}.tls.secretName"), message);
                let kept = certificates::last_good(inputs, name, &spec.name);
                transports.extend(kept.map(|tls| transport(spec, address, Some(tls))));
            }
        }
    }
    transports.sort_by(|a, b| a.name.cmp(&b.name));
    let password = spec.console_password.as_ref();
    let password = password
        .map(|source| secrets::line(inputs, name, &source.secret_key_ref).map(secrets::sha256));
    let console_password_sha256 = verdict.usable("spec.consolePassword.secretKeyRef", password);
    let valid = verdict.problems.iter().all(|problem| problem.reason != Reason::InvalidSpec);
    valid.then(|| Snapshot {
        transports,
        limits,
        nodes: nodes(cluster),
        console_password_sha256,
        ..Snapshot::default()
    })
}

/// The nodes whose keys the operator has recorded.
fn nodes(cluster: &RouterCluster) -> Vec<Node> {
    let records = cluster.status.iter().flat_map(|status| &status.nodes);
    let mut nodes: Vec<Node> = records.cloned().map(Node::from).collect();
    nodes.sort_by(|a, b| a.name.cmp(&b.name));
    nodes
}

fn check_options(spec: &TransportSpec, at: &str, verdict: &mut Verdict) {
    if !syntax::is_dns_label(&spec.name) {
        let message = "must be lower-case letters, digits and inner hyphens";
        verdict.invalid(format!("{at}.name"), message);
    }
    if let Some(path) = &spec.path {
        verdict.check(format!("{at}.path"), syntax::url_path(path));
    }
    let web = (spec.r#type == TransportType::WebSocket, "WebSocket or Universal");
    let raw = (spec.r#type == TransportType::RawSocket, "RawSocket or Universal");
    let wamp = (web.0 || raw.0, "WebSocket, RawSocket or Universal");
    for (field, set, (applies, types)) in [
        ("path", spec.path.is_some(), web),
        ("allowedOrigins", spec.allowed_origins.is_some(), web),
        ("compression", spec.compression, web),
        ("httpBridge", spec.http_bridge, web),
        ("rawSocketPings", spec.raw_socket_pings, raw),
        ("serializers", spec.serializers.is_some(), wamp),
    ] {
        if set && !applies && spec.r#type != TransportType::Universal {
            verdict.invalid(format!("{at}.{field}"), format!("needs type {types}"));
        }
    }
}

fn transport(spec: &TransportSpec, address: Address, tls: Option<Tls>) -> Transport {
    let all = [Serializer::Json, Serializer::Msgpack, Serializer::Cbor];
    Transport {
        name: spec.name.clone(),
        kind: spec.r#type,
        address,
        path: spec.path.clone(),
        serializers: as_set(spec.serializers.as_deref().unwrap_or(&all)),
        tls,
        client_certificates: spec.tls.as_ref().is_some_and(|tls| tls.client_certificates),
        allowed_origins: spec.allowed_origins.as_deref().map(as_set),
        compression: spec.compression,
        proxy_protocol: spec.proxy_protocol,
        http_bridge: spec.http_bridge,
        raw_socket_pings: spec.raw_socket_pings,
    }
}

fn limits(spec: &ConnectionLimitsSpec, verdict: &mut Verdict) -> ConnectionLimits {
    let (queue, message) = (spec.max_queue_bytes, spec.max_message_bytes);
    if queue < message {
        let message = format!("{queue} cannot hold one message of `maxMessageBytes` ({message})");
        verdict.invalid("spec.limits.maxQueueBytes", message);
    }
    ConnectionLimits {
        max_connections: spec.max_connections,
        max_message_bytes: message,
        max_nesting: spec.max_nesting,
        max_queue_bytes: queue,
        handshake_timeout_seconds: spec.handshake_timeout_seconds,
        stall_timeout_seconds: spec.stall_timeout_seconds,
        idle_timeout_seconds: spec.idle_timeout_seconds,
        max_memory_bytes: spec.max_memory_bytes,
    }
}
