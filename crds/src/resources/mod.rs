//! The custom resources of `crosstie.dev/v1alpha1`.
//!
//! Doc comments here are what `kubectl explain` shows. Rules on one value are in the schema, which
//! the API server and the manifest loader both enforce. Patterns and CEL rules let the API server
//! refuse early what [`compile`](crate::compile()) would otherwise report.

#![allow(clippy::duplicated_attributes, reason = "printer columns share their type")]

mod artifacts;
mod auth;
mod cluster;
mod federation;
mod principal;
mod realm;
mod simulation;
mod state;
mod status;
mod tenant;
mod workload;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube_core::CustomResourceExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use artifacts::{ArtifactPolicy, ArtifactsSpec, RecordKind};
pub use auth::*;
pub use cluster::*;
pub use federation::*;
pub use principal::*;
pub use realm::*;
pub use simulation::*;
pub use state::*;
pub use status::*;
pub use tenant::*;
pub use workload::*;

/// The largest value of an `int32` field.
const INT32_MAX: u32 = i32::MAX as u32;
const DNS_LABEL: &str = "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$";
const NAMESPACE_OR_ALL: &str = r"^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$";
const URL_PATH: &str = r"^/[^\s?#]*$";

/// Another resource.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Reference {
    /// The name of the resource.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// Its namespace, if that is another. The resource must then list this one's.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 63), regex(pattern = DNS_LABEL))]
    pub namespace: Option<String>,
}

/// One value of a Secret in the same namespace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct SecretKeyRef {
    /// The name of the Secret.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// The key in its data.
    #[schemars(length(min = 1, max = 253))]
    pub key: String,
}

/// A value that is kept in a Secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct SecretSource {
    /// Where it is. A line break at its end is not part of it.
    pub secret_key_ref: SecretKeyRef,
}

/// The CustomResourceDefinition of every kind.
pub fn definitions() -> Vec<Value> {
    let name_rule = json!([{
        "rule": format!(
            "self.metadata.name.size() <= {MAX_CLUSTER_NAME} && \
             self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')"
        ),
        "message": format!("the name {CLUSTER_NAME_RULE}"),
    }, {
        "rule": format!(
            "(!has(self.spec.proxy) || self.metadata.name.size() + 6 <= {MAX_CLUSTER_NAME}) && \
             (!has(self.spec.workerGroups) || self.spec.workerGroups.all(group, \
             self.metadata.name.size() + group.name.size() < {MAX_CLUSTER_NAME}))"
        ),
        "message": format!(
            "CLUSTER-proxy and CLUSTER-GROUP must be at most {MAX_CLUSTER_NAME} characters, as \
             they name StatefulSets"
        ),
    }]);
    vec![
        finish(RouterCluster::crd(), Some(name_rule)),
        finish(Tenant::crd(), None),
        finish(ApplicationRealm::crd(), None),
        finish(FederationDomain::crd(), None),
    ]
}

/// Where a definition keeps its schema, as a JSON pointer.
pub(crate) const SCHEMA: &str = "/spec/versions/0/schema/openAPIV3Schema";

fn finish(definition: CustomResourceDefinition, rules: Option<Value>) -> Value {
    let mut definition = json!(definition);
    let schema = definition.pointer_mut(SCHEMA).expect("derived definitions have a schema");
    conventionalise(schema);
    // Tools that compare generations then wait for a resource that the operator has yet to see.
    schema["properties"]["status"]["default"] = json!({"observedGeneration": -1});
    if let Some(rules) = rules {
        schema["x-kubernetes-validations"] = rules;
    }
    definition.sort_all_objects();
    definition
}

/// Rewrites Rust's habits as Kubernetes': null means absent, and integers are `int32` or `int64`.
fn conventionalise(schema: &mut Value) {
    let Some(node) = schema.as_object_mut() else { return };
    node.remove("nullable");
    if node.get("type").is_some_and(|kind| kind == "integer") {
        let wide = node.get("format").and_then(Value::as_str).is_some_and(|f| f.ends_with("64"));
        node.insert("format".into(), json!(if wide { "int64" } else { "int32" }));
    }
    for bound in ["minimum", "maximum"] {
        if let Some(value) = node.get_mut(bound) {
            *value = json!(value.as_f64().map(|number| number as i64));
        }
    }
    if let Some(Value::String(text)) = node.get_mut("description") {
        *text = text.replace('\n', " ");
    }
    node.get_mut("items").into_iter().for_each(conventionalise);
    if let Some(Value::Object(properties)) = node.get_mut("properties") {
        properties.values_mut().for_each(conventionalise);
    }
}
