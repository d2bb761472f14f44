//! Who a cluster's nodes are. The leader records their keys in its status, and from there every
//! replica compiles them into the snapshot.

use std::collections::BTreeMap;

use crosstie_crds::resources::{NodeRecord, RouterCluster};
use crosstie_crds::snapshot::{Node, NodeRole};
use serde_json::json;

use super::{Context, status};
use crate::authority::Pod;
use crate::error::Error;
use crate::fleet::{self, Member};
use crate::workload::{Set, role_of, worker_address};

/// Tells the fleet which nodes there should be, and returns the pods that there are.
pub fn muster(cluster: &RouterCluster, member: &fleet::Cluster, context: &Context) -> Vec<Pod> {
    let mut members = Vec::new();
    let pods = context.cache.pods_of(&member.name);
    for set in Set::all(cluster) {
        for name in set.pod_names() {
            let pod = pods.iter().find(|pod| pod.name == name).map(|pod| pod.uid.clone());
            members.push(Member { name, role: set.role.clone(), pod });
        }
    }
    member.muster(members, |uid| pods.iter().any(|pod| pod.uid == uid));
    pods
}

/// A node stays while it is wanted, as its pod will return, and while its pod still drains: one
/// that leaves the snapshot is cut off at once.
pub async fn record(
    cluster: &mut RouterCluster,
    member: &fleet::Cluster,
    pods: &[Pod],
    context: &Context,
) -> Result<(), Error> {
    let recorded = cluster.status.as_ref().map_or(&[][..], |status| &status.nodes);
    let wanted: Vec<_> = Set::all(cluster).iter().flat_map(Set::pod_names).collect();
    let stays = |name: &String| wanted.contains(name) || pods.iter().any(|pod| pod.name == *name);
    let kept = recorded.iter().filter(|node| stays(&node.name)).cloned();
    let shown = pods.iter().filter_map(|pod| shown(pod, member));
    let nodes: BTreeMap<_, _> = kept.chain(shown).map(|node| (node.name.clone(), node)).collect();
    let nodes: Vec<_> = nodes.into_values().collect();
    if nodes != recorded {
        tracing::info!(cluster = %member.name, nodes = nodes.len(), "recording the nodes' keys");
        *cluster = status::write(cluster, json!({"nodes": nodes}), context).await?;
    }
    Ok(())
}

fn shown(pod: &Pod, member: &fleet::Cluster) -> Option<NodeRecord> {
    let role = role_of(&member.name.name, &pod.name)?;
    let address = match role {
        NodeRole::Worker { .. } => worker_address(&member.name.name, &pod.name),
        NodeRole::Proxy => String::new(),
    };
    Some(Node::new(pod.name.clone(), role, address, member.public_key(pod)?).into())
}
