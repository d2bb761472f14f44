//! The Kubernetes objects that a RouterCluster stands for, as pure functions of it.

use crosstie_crds::resources::{MAX_REPLICAS, RouterCluster};
use crosstie_crds::snapshot::{Address, Snapshot};
use kube::ResourceExt;
use kube::core::ObjectMeta;
use serde_json::{Value, json};

/// The label of everything that the operator makes.
pub const MANAGED: (&str, &str) = ("app.kubernetes.io/managed-by", "crosstie-operator");
const CLUSTER_LABEL: &str = "crosstie.dev/cluster";
/// Makes a worker's token good for enrolling and useless to the API server.
pub const TOKEN_AUDIENCE: &str = "control.crosstie.dev";
const ADMIN_PORT: u16 = 9100;
const USER: u32 = 65532;

/// What the worker pods of all clusters have in common.
#[derive(clap::Args)]
pub struct Settings {
    /// The image of worker pods
    #[arg(long, value_name = "IMAGE")]
    worker_image: String,
    /// The URL at which workers reach this operator's port 9443
    #[arg(long, value_name = "URL")]
    control_url: String,
}

pub fn account_name(cluster: &str) -> String {
    format!("{cluster}-worker")
}

pub fn authority_name(cluster: &str) -> String {
    format!("{cluster}-ca")
}

/// Which of a cluster's workers a pod is.
pub fn ordinal(cluster: &str, pod: &str) -> Option<u16> {
    let digits = pod.strip_prefix(cluster)?.strip_prefix('-')?;
    digits.parse().ok().filter(|n: &u16| *n < MAX_REPLICAS && n.to_string() == digits)
}

pub fn selector(cluster: &RouterCluster) -> String {
    format!("{CLUSTER_LABEL}={}", cluster.name_any())
}

/// Whether an object is this cluster's: it owns it, or it was orphaned by one of its name.
pub fn belongs(object: &ObjectMeta, cluster: &RouterCluster) -> bool {
    match object.owner_references.as_deref().unwrap_or_default() {
        [] => {
            object.labels.as_ref().and_then(|l| l.get(CLUSTER_LABEL))
                == cluster.metadata.name.as_ref()
        }
        owners => owners.iter().any(|owner| Some(&owner.uid) == cluster.metadata.uid.as_ref()),
    }
}

/// None of the cluster's own labels are copied: GitOps tools would take the object for theirs.
fn labels(cluster: &RouterCluster) -> Value {
    json!({
        "app.kubernetes.io/name": "crosstie",
        "app.kubernetes.io/component": "worker",
        MANAGED.0: MANAGED.1,
        CLUSTER_LABEL: cluster.name_any(),
    })
}

fn metadata(cluster: &RouterCluster, name: &str) -> Value {
    json!({
        "name": name,
        "namespace": cluster.namespace(),
        "labels": labels(cluster),
        "ownerReferences": [{
            "apiVersion": "crosstie.dev/v1alpha1",
            "kind": "RouterCluster",
            "name": cluster.name_any(),
            "uid": cluster.uid(),
            "controller": true,
        }],
    })
}

pub fn authority(cluster: &RouterCluster, certificate: &str, key: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "metadata": metadata(cluster, &authority_name(&cluster.name_any())),
        "stringData": {"ca.crt": certificate, "ca.key": key},
    })
}

/// It has no permissions: its tokens only say which pod holds them.
pub fn service_account(cluster: &RouterCluster) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "ServiceAccount",
        "metadata": metadata(cluster, &account_name(&cluster.name_any())),
        "automountServiceAccountToken": false,
    })
}

/// What clients connect to. A cluster with no TCP transport has none.
pub fn client_service(cluster: &RouterCluster, snapshot: &Snapshot) -> Option<Value> {
    let ports = snapshot.transports.iter().filter_map(|transport| match transport.address {
        Address::Port(port) => Some(
            json!({"name": transport.name, "protocol": "TCP", "port": port, "targetPort": port}),
        ),
        Address::Unix(_) => None,
    });
    let ports: Vec<_> = ports.collect();
    (!ports.is_empty()).then(|| {
        json!({
            "apiVersion": "v1",
            "kind": "Service",
            "metadata": metadata(cluster, &cluster.name_any()),
            "spec": {"selector": {CLUSTER_LABEL: cluster.name_any()}, "ports": ports},
        })
    })
}

/// Gives each worker a DNS name, and monitoring its admin port.
pub fn headless_service(cluster: &RouterCluster) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": metadata(cluster, &headless_name(cluster)),
        "spec": {
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "selector": {CLUSTER_LABEL: cluster.name_any()},
            "ports": [{"name": "admin", "protocol": "TCP", "port": ADMIN_PORT}],
        },
    })
}

fn headless_name(cluster: &RouterCluster) -> String {
    format!("{}-workers", cluster.name_any())
}

pub fn stateful_set(cluster: &RouterCluster, settings: &Settings) -> Value {
    let storage = &cluster.spec.storage;
    let mut claim = json!({"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage.size}}});
    if let Some(class) = &storage.storage_class_name {
        claim["storageClassName"] = json!(class);
    }
    json!({
        "apiVersion": "apps/v1",
        "kind": "StatefulSet",
        "metadata": metadata(cluster, &cluster.name_any()),
        "spec": {
            "replicas": cluster.spec.replicas,
            "serviceName": headless_name(cluster),
            "podManagementPolicy": "Parallel",
            "selector": {"matchLabels": {CLUSTER_LABEL: cluster.name_any()}},
            "template": {"metadata": {"labels": labels(cluster)}, "spec": pod(cluster, settings)},
            "volumeClaimTemplates": [{"metadata": {"name": "data"}, "spec": claim}],
        },
    })
}

/// Reads nothing of the cluster's spec, so that no change to it restarts a pod.
fn pod(cluster: &RouterCluster, settings: &Settings) -> Value {
    let (data, credentials) = ("/var/lib/crosstie", "/var/run/crosstie");
    let probe = |path: &str, period: u32, failures: u32| {
        json!({
            "httpGet": {"path": path, "port": "admin"},
            "periodSeconds": period,
            "timeoutSeconds": 5,
            "failureThreshold": failures,
        })
    };
    let container = json!({
        "name": "worker",
        "image": settings.worker_image,
        "command": ["/crosstie", "worker"],
        "args": [
            format!("--control-url={}", settings.control_url),
            format!("--cluster-uid={}", cluster.uid().unwrap_or_default()),
            format!("--credentials={credentials}"),
            format!("--data-dir={data}"),
            format!("--admin-port={ADMIN_PORT}"),
        ],
        "env": [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}],
        "ports": [{"name": "admin", "containerPort": ADMIN_PORT}],
        "readinessProbe": probe("/readyz", 2, 3),
        "livenessProbe": probe("/healthz", 10, 6),
        "resources": {"requests": {"cpu": "50m", "memory": "64Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            {"name": "data", "mountPath": data},
            {"name": "credentials", "mountPath": credentials, "readOnly": true},
        ],
    });
    json!({
        "serviceAccountName": account_name(&cluster.name_any()),
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "securityContext": {
            "runAsNonRoot": true,
            "runAsUser": USER,
            "runAsGroup": USER,
            "fsGroup": USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
            "sysctls": [{"name": "net.ipv4.ip_unprivileged_port_start", "value": "0"}],
        },
        "containers": [container],
        "volumes": [{"name": "credentials", "projected": {"sources": [
            {"serviceAccountToken": {"audience": TOKEN_AUDIENCE, "path": "token"}},
            {"secret": {
                "name": authority_name(&cluster.name_any()),
                "items": [{"key": "ca.crt", "path": "ca.crt"}],
            }},
        ]}}],
    })
}
