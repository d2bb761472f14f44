//! The parts of a RouterCluster that shape its pods and Services.
//!
//! Pods take a list of settings rather than a free template: the operator creates them with its own
//! rights, so an author must not be able to choose their image, account or volumes.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{LocalObjectReference, Toleration};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use super::MAX_REPLICAS;

/// A set of workers for the realms that name it in `placement.workerGroup`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct WorkerGroupSpec {
    /// A DNS label that starts with a letter, other than `proxy` and `workers`. The group's pods and
    /// Service are named `CLUSTER-NAME`, which must fit in 52 characters.
    #[schemars(length(min = 1, max = 50), regex(pattern = "^[a-z]([-a-z0-9]*[a-z0-9])?$"))]
    #[schemars(extend("x-kubernetes-validations" = [{
        "rule": "!(self in ['proxy', 'workers'])",
        "message": "is reserved for the cluster's own objects",
    }]))]
    pub name: String,
    /// The number of workers.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub replicas: u16,
    /// Replaces the cluster's `pods` for this group.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<PodSettings>,
    /// The group's Service.
    #[serde(default)]
    pub service: ServiceSettings,
}

/// The proxies of a cluster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ProxySpec {
    /// The number of proxies.
    #[serde(default = "one")]
    #[schemars(range(min = 1, max = MAX_REPLICAS))]
    pub replicas: u16,
    /// Replaces the cluster's `pods` for the proxies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods: Option<PodSettings>,
    /// The proxies' Service.
    #[serde(default)]
    pub service: ServiceSettings,
}

pub(super) fn one() -> u16 {
    1
}

/// How pods are run. A change replaces them, one at a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct PodSettings {
    /// The container's resources. When absent, it requests 50m of CPU and 64Mi of memory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,
    /// Further labels of each pod.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub labels: BTreeMap<String, String>,
    /// Annotations of each pod.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
    /// Labels that a pod's node must have.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub node_selector: BTreeMap<String, String>,
    /// Taints that a pod's node may have.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64))]
    pub tolerations: Vec<Toleration>,
    /// What the pods are spread evenly over. When absent, over nodes and zones where that is
    /// possible.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 8))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["topologyKey"]))]
    pub spread: Option<Vec<Spread>>,
    /// The PriorityClass.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub priority_class_name: Option<String>,
    /// Secrets in the same namespace for pulling the image.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    pub image_pull_secrets: Vec<LocalObjectReference>,
    /// The `RUST_LOG` filter, such as `debug`. `info` when absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 1024))]
    pub log_level: Option<String>,
    /// Variables for tracing and the log: the standard `OTEL_*`, and `CROSSTIE_LOG_FORMAT`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 32))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub env: Vec<Variable>,
    /// How long a stopping pod gives calls to finish and sessions to leave.
    #[schemars(range(min = 1, max = 3600))]
    pub shutdown_grace_seconds: u32,
}

impl Default for PodSettings {
    fn default() -> Self {
        Self {
            resources: None,
            labels: BTreeMap::new(),
            annotations: BTreeMap::new(),
            node_selector: BTreeMap::new(),
            tolerations: Vec::new(),
            spread: None,
            priority_class_name: None,
            image_pull_secrets: Vec::new(),
            log_level: None,
            env: Vec::new(),
            shutdown_grace_seconds: 20,
        }
    }
}

/// The compute resources of a container.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct Resources {
    /// What is set aside for it, such as `cpu: 500m`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub requests: BTreeMap<String, Quantity>,
    /// The most that it may use, such as `memory: 1Gi`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "quantities")]
    pub limits: BTreeMap<String, Quantity>,
}

fn quantities(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "additionalProperties": {
        "x-kubernetes-int-or-string": true,
        "pattern": r"^([0-9]+(\.[0-9]*)?|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$",
    }})
}

/// One way in which pods are spread.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Spread {
    /// The node label whose values should each get as many pods.
    #[schemars(length(min = 1, max = 317))]
    pub topology_key: String,
    /// Leaves a pod unscheduled rather than spread them unevenly.
    #[serde(default)]
    pub required: bool,
}

/// The Service that clients connect to.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
#[non_exhaustive]
pub struct ServiceSettings {
    /// How it is reached.
    pub r#type: ServiceType,
    /// Its annotations, which load balancers are configured by.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
}

/// How a Service is reached.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub enum ServiceType {
    /// From within Kubernetes only.
    #[default]
    #[serde(rename = "ClusterIP")]
    ClusterIp,
    /// Also on a port of every node.
    NodePort,
    /// Also through a load balancer.
    LoadBalancer,
}

/// An environment variable.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.value) != has(self.valueFrom)",
    "message": "set exactly one of value and valueFrom",
}]))]
#[non_exhaustive]
pub struct Variable {
    /// Its name.
    #[schemars(length(max = 128), regex(pattern = "^(OTEL_[A-Z0-9_]+|CROSSTIE_LOG_FORMAT)$"))]
    pub name: String,
    /// Its value.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 4096))]
    pub value: Option<String>,
    /// The Secret that has its value, which is read when a pod starts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_from: Option<super::SecretSource>,
}
