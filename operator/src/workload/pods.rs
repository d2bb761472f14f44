//! A set's StatefulSet and its disruption budget.

use crosstie_crds::snapshot::NodeRole;
use kube::ResourceExt;
use serde_json::{Value, json};

use super::services::headless_name;
use super::{
    ADMIN_PORT, CLUSTER_PORT, Set, Settings, TOKEN_AUDIENCE, account_name, authority_name, labels,
    metadata, set_labels,
};
use crate::authority::TRUSTED;

const USER: u32 = 65532;
const DATA: &str = "/var/lib/crosstie";
const CREDENTIALS: &str = "/var/run/crosstie";
/// A deleted pod accepts clients for this long, while the Service's rules still send it some.
const LEAVING_SECONDS: u32 = 2;
/// From the end of the grace time to the kubelet's SIGKILL.
const EXIT_SECONDS: u32 = 5;

/// Proxies are one too, for its fixed names and its replacing of one pod at a time.
pub fn stateful_set(set: &Set, settings: &Settings) -> Value {
    let mut stateful_set = json!({
        "apiVersion": "apps/v1",
        "kind": "StatefulSet",
        "metadata": metadata(set.cluster, &set.name),
        "spec": {
            "replicas": set.replicas,
            "serviceName": headless_name(&set.cluster.name_any()),
            "podManagementPolicy": "Parallel",
            "selector": {"matchLabels": set_labels(set)},
            "template": template(set, settings),
        },
    });
    if set.role != NodeRole::Proxy {
        let storage = &set.cluster.spec.storage;
        let claim = json!({
            "accessModes": ["ReadWriteOnce"],
            "resources": {"requests": {"storage": storage.size}},
            "storageClassName": storage.storage_class_name,
        });
        stateful_set["spec"]["volumeClaimTemplates"] =
            json!([{"metadata": {"name": "data"}, "spec": without_nulls(claim)}]);
    }
    stateful_set
}

/// A drain takes one pod at a time, be it the only one, and never waits for a broken one.
pub fn disruption_budget(set: &Set) -> Value {
    json!({
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": metadata(set.cluster, &set.name),
        "spec": {
            "selector": {"matchLabels": set_labels(set)},
            "maxUnavailable": 1,
            "unhealthyPodEvictionPolicy": "AlwaysAllow",
        },
    })
}

/// Reads only `pods` of the cluster's spec, so that no other change to it restarts a pod.
fn template(set: &Set, settings: &Settings) -> Value {
    let (cluster, pods) = (set.cluster.name_any(), set.pods);
    let component = if set.role == NodeRole::Proxy { "proxy" } else { "worker" };
    let mut all_labels = pods.labels.clone();
    all_labels.extend(labels(set.cluster).into_iter().chain(set_labels(set)));
    all_labels.insert("app.kubernetes.io/component".into(), component.into());

    let mut volumes = vec![json!({"name": "credentials", "projected": {"sources": [
        {"serviceAccountToken": {"audience": TOKEN_AUDIENCE, "path": "token"}},
        {"secret": {"name": authority_name(&cluster), "items": [{"key": TRUSTED, "path": TRUSTED}]}},
    ]}})];
    if set.role == NodeRole::Proxy {
        volumes.push(json!({"name": "data", "emptyDir": {}}));
    }
    let spec = json!({
        "serviceAccountName": account_name(&cluster),
        "automountServiceAccountToken": false,
        "enableServiceLinks": false,
        "terminationGracePeriodSeconds":
            LEAVING_SECONDS + pods.shutdown_grace_seconds + EXIT_SECONDS,
        "securityContext": {
            "runAsNonRoot": true,
            "runAsUser": USER,
            "runAsGroup": USER,
            "fsGroup": USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
            "sysctls": [{"name": "net.ipv4.ip_unprivileged_port_start", "value": "0"}],
        },
        "containers": [container(set, settings)],
        "volumes": volumes,
        "nodeSelector": pods.node_selector,
        "tolerations": pods.tolerations,
        "topologySpreadConstraints": spread(set),
        "priorityClassName": pods.priority_class_name,
        "imagePullSecrets": pods.image_pull_secrets,
    });
    json!({
        "metadata": {"labels": all_labels, "annotations": pods.annotations},
        "spec": without_nulls(spec),
    })
}

fn container(set: &Set, settings: &Settings) -> Value {
    let mut arguments = vec![
        format!("--control-url={}", settings.control_url),
        format!("--cluster-uid={}", set.cluster.uid().unwrap_or_default()),
        format!("--credentials={CREDENTIALS}"),
        format!("--data-dir={DATA}"),
        format!("--admin-port={ADMIN_PORT}"),
        format!("--cluster-port={CLUSTER_PORT}"),
        format!("--grace-seconds={}", set.pods.shutdown_grace_seconds),
    ];
    match &set.role {
        NodeRole::Worker { group } if group.is_empty() => {}
        NodeRole::Worker { group } => arguments.push(format!("--group={group}")),
        NodeRole::Proxy => arguments.push("--proxy".into()),
    }
    let field = |name, path| json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}});
    let probe = |path: &str, period: u32, failures: u32| {
        json!({
            "httpGet": {"path": path, "port": "admin"},
            "periodSeconds": period,
            "timeoutSeconds": 5,
            "failureThreshold": failures,
        })
    };
    let level =
        json!({"name": "RUST_LOG", "value": set.pods.log_level.as_deref().unwrap_or("info")});
    let mut env = vec![field("POD_NAME", "metadata.name"), field("POD_IP", "status.podIP"), level];
    env.extend(set.pods.env.iter().map(|variable| json!(variable)));
    let modest = || json!({"requests": {"cpu": "50m", "memory": "64Mi"}});
    json!({
        "name": "worker",
        "image": settings.worker_image,
        "command": ["/crosstie", "worker"],
        "args": arguments,
        "env": env,
        "ports": [{"name": "admin", "containerPort": ADMIN_PORT}],
        "readinessProbe": probe("/readyz", 2, 3),
        "livenessProbe": probe("/healthz", 10, 6),
        "lifecycle": {"preStop": {"sleep": {"seconds": LEAVING_SECONDS}}},
        "resources": set.pods.resources.as_ref().map_or_else(modest, |resources| json!(resources)),
        "securityContext": {
            "allowPrivilegeEscalation": false,
            "readOnlyRootFilesystem": true,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            {"name": "data", "mountPath": DATA},
            {"name": "credentials", "mountPath": CREDENTIALS, "readOnly": true},
        ],
    })
}

fn spread(set: &Set) -> Vec<Value> {
    let constraint = |key: &str, required| {
        json!({
            "topologyKey": key,
            "maxSkew": 1,
            "whenUnsatisfiable": if required { "DoNotSchedule" } else { "ScheduleAnyway" },
            "labelSelector": {"matchLabels": set_labels(set)},
        })
    };
    match &set.pods.spread {
        Some(spread) => spread.iter().map(|s| constraint(&s.topology_key, s.required)).collect(),
        None => ["kubernetes.io/hostname", "topology.kubernetes.io/zone"]
            .map(|key| constraint(key, false))
            .into(),
    }
}

fn without_nulls(mut object: Value) -> Value {
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, v| !v.is_null()));
    object
}
