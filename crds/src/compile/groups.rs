//! A RouterCluster's sets of pods, and the placing of realms on them.

use std::collections::BTreeSet;

use super::{Name, Reason, Verdict, syntax};
use crate::resources::{MAX_CLUSTER_NAME, Placement, PodSettings, RouterClusterSpec};
use crate::spelling::suggest;

/// `CLUSTER-proxy` and `CLUSTER-workers` are Services already.
const RESERVED: [&str; 2] = ["proxy", "workers"];
/// How the labels begin by which the operator finds its pods.
const OWN_LABELS: [&str; 4] = [
    "crosstie.dev/",
    "app.kubernetes.io/name",
    "app.kubernetes.io/component",
    "app.kubernetes.io/managed-by",
];

pub(super) fn check(cluster: &Name, spec: &RouterClusterSpec, verdict: &mut Verdict) {
    check_pods(Some(&spec.pods), "spec", verdict);
    let mut names = BTreeSet::new();
    for (index, group) in spec.worker_groups.iter().enumerate() {
        let name = &*group.name;
        let rule = if !names.insert(name) {
            Err(format!("another group is named `{name}`"))
        } else if RESERVED.contains(&name) {
            Err(format!("`{name}` is reserved for the cluster's own objects"))
        } else if !syntax::is_dns_label(name) || name.starts_with(|c: char| c.is_ascii_digit()) {
            Err("must be lower-case letters, digits and inner hyphens, from a letter on".into())
        } else {
            fits(cluster, name)
        };
        verdict.check(format!("spec.workerGroups[{index}].name"), rule);
        check_pods(group.pods.as_ref(), &format!("spec.workerGroups[{index}]"), verdict);
    }
    if let Some(proxy) = &spec.proxy {
        verdict.check("spec.proxy", fits(cluster, "proxy"));
        check_pods(proxy.pods.as_ref(), "spec.proxy", verdict);
    }
}

fn check_pods(pods: Option<&PodSettings>, at: &str, verdict: &mut Verdict) {
    let labels = pods.into_iter().flat_map(|pods| pods.labels.keys());
    for label in labels.filter(|label| OWN_LABELS.iter().any(|own| label.starts_with(own))) {
        verdict.invalid(format!("{at}.pods.labels"), format!("`{label}` is the operator's to set"));
    }
}

fn fits(cluster: &Name, suffix: &str) -> Result<(), String> {
    let name = format!("{}-{suffix}", cluster.name);
    if name.len() <= MAX_CLUSTER_NAME {
        return Ok(());
    }
    Err(format!("`{name}` must be at most {MAX_CLUSTER_NAME} characters to name a StatefulSet"))
}

pub(super) fn check_placement(
    placement: &Placement,
    cluster: &Name,
    spec: &RouterClusterSpec,
    verdict: &mut Verdict,
) {
    let wanted = &*placement.worker_group;
    let known = || spec.worker_groups.iter().map(|group| &*group.name);
    if !known().any(|name| name == wanted) {
        let hint = suggest(wanted, known());
        let message =
            format!("RouterCluster `{}` has no worker group `{wanted}`{hint}", cluster.name);
        verdict.report(Reason::ReferenceNotFound, "spec.placement.workerGroup", message);
    }
}
