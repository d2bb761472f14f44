//! The Services of a cluster.

use crosstie_crds::resources::RouterCluster;
use crosstie_crds::snapshot::{NodeRole, TransportType};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{ADMIN_PORT, CLUSTER_LABEL, CLUSTER_PORT, Set, metadata, set_labels};

/// What a set's clients connect to. A set with no TCP transport has none. It follows the spec, so
/// that it keeps its address while a certificate is awaited.
pub fn client_service(set: &Set) -> Option<Value> {
    let mut transports: Vec<_> = set.cluster.spec.transports.iter().collect();
    transports
        .retain(|transport| set.role != NodeRole::Proxy || transport.r#type != TransportType::Grpc);
    transports.sort_by_key(|transport| &transport.name);
    let ports = transports.iter().filter_map(|transport| {
        let port = transport.port.filter(|port| ![ADMIN_PORT, CLUSTER_PORT].contains(port))?;
        Some(json!({"name": transport.name, "protocol": "TCP", "port": port, "targetPort": port}))
    });
    let ports: Vec<_> = ports.collect();
    let mut metadata = metadata(set.cluster, &set.name);
    metadata.annotations = Some(set.service.annotations.clone());
    (!ports.is_empty()).then(|| {
        json!({
            "apiVersion": "v1",
            "kind": "Service",
            "metadata": metadata,
            "spec": {"type": set.service.r#type, "selector": set_labels(set), "ports": ports},
        })
    })
}

/// Gives each pod a DNS name, before it is ready too: a worker is ready only once it has links.
pub fn headless_service(cluster: &RouterCluster) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": metadata(cluster, &headless_name(&cluster.name_any())),
        "spec": {
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "selector": {CLUSTER_LABEL: cluster.name_any()},
            "ports": [{"name": "admin", "protocol": "TCP", "port": ADMIN_PORT}],
        },
    })
}

pub(super) fn headless_name(cluster: &str) -> String {
    format!("{cluster}-workers")
}

/// Where the nodes, which share its namespace, reach a worker. It outlasts the worker's pod.
pub fn worker_address(cluster: &str, pod: &str) -> String {
    format!("{pod}.{}:{CLUSTER_PORT}", headless_name(cluster))
}
