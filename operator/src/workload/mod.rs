//! The Kubernetes objects that a RouterCluster stands for, as pure functions of it.

mod pods;
mod services;
mod set;

use std::collections::BTreeMap;

use crosstie_crds::resources::RouterCluster;
use kube::core::ObjectMeta;
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

pub use pods::{disruption_budget, stateful_set};
pub use services::{client_service, headless_service, worker_address};
pub use set::{Set, role_of};

/// The label of everything that the operator makes.
pub const MANAGED: (&str, &str) = ("app.kubernetes.io/managed-by", "crosstie-operator");
pub const CLUSTER_LABEL: &str = "crosstie.dev/cluster";
const SET_LABEL: &str = "crosstie.dev/set";
/// Makes a worker's token good for enrolling and useless to the API server.
pub const TOKEN_AUDIENCE: &str = "control.crosstie.dev";
pub const ADMIN_PORT: u16 = 9100;
pub const CLUSTER_PORT: u16 = 9101;

/// What the worker pods of all clusters have in common.
#[derive(clap::Args)]
pub struct Settings {
    /// The image of worker and proxy pods
    #[arg(long, env = "WORKER_IMAGE", value_name = "IMAGE")]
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

fn set_labels(set: &Set) -> BTreeMap<String, String> {
    [(CLUSTER_LABEL.into(), set.cluster.name_any()), (SET_LABEL.into(), set.name.clone())].into()
}

pub fn selector(set: &Set) -> String {
    let terms = set_labels(set).into_iter().map(|(label, value)| format!("{label}={value}"));
    terms.collect::<Vec<_>>().join(",")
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
fn labels(cluster: &RouterCluster) -> BTreeMap<String, String> {
    let labels =
        [("app.kubernetes.io/name", "crosstie"), MANAGED, (CLUSTER_LABEL, &cluster.name_any())];
    labels.map(|(label, value)| (label.into(), value.into())).into()
}

pub fn metadata(cluster: &RouterCluster, name: &str) -> ObjectMeta {
    let mut owner = cluster.owner_ref(&());
    owner.iter_mut().for_each(|owner| owner.controller = Some(true));
    ObjectMeta {
        name: Some(name.into()),
        namespace: cluster.namespace(),
        labels: Some(labels(cluster)),
        owner_references: Some(owner.into_iter().collect()),
        ..ObjectMeta::default()
    }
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
