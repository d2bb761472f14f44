//! The sets of like pods in a cluster: its own workers, each worker group, and the proxies.

use crosstie_crds::resources::{MAX_REPLICAS, PodSettings, RouterCluster, ServiceSettings};
use crosstie_crds::snapshot::NodeRole;
use kube::ResourceExt;

const PROXY: &str = "proxy";

pub struct Set<'a> {
    pub cluster: &'a RouterCluster,
    /// Of its StatefulSet, Service and disruption budget.
    pub name: String,
    pub role: NodeRole,
    pub replicas: u16,
    pub pods: &'a PodSettings,
    pub service: &'a ServiceSettings,
}

impl<'a> Set<'a> {
    /// The cluster's own workers come first.
    pub fn all(cluster: &'a RouterCluster) -> Vec<Self> {
        let spec = &cluster.spec;
        let set = |role, replicas, pods: Option<&'a PodSettings>, service| Self {
            cluster,
            name: set_name(&cluster.name_any(), &role),
            role,
            replicas,
            pods: pods.unwrap_or(&spec.pods),
            service,
        };
        let own = set(workers(""), spec.replicas, None, &spec.service);
        let groups = spec.worker_groups.iter();
        let groups = groups.map(|g| set(workers(&g.name), g.replicas, g.pods.as_ref(), &g.service));
        let proxy = spec.proxy.as_ref();
        let proxy = proxy.map(|p| set(NodeRole::Proxy, p.replicas, p.pods.as_ref(), &p.service));
        [own].into_iter().chain(groups).chain(proxy).collect()
    }

    pub fn pod_names(&self) -> impl Iterator<Item = String> {
        (0..self.replicas).map(|ordinal| format!("{}-{ordinal}", self.name))
    }
}

fn workers(group: &str) -> NodeRole {
    NodeRole::Worker { group: group.into() }
}

fn set_name(cluster: &str, role: &NodeRole) -> String {
    match role {
        NodeRole::Worker { group } if group.is_empty() => cluster.into(),
        NodeRole::Worker { group } => format!("{cluster}-{group}"),
        NodeRole::Proxy => format!("{cluster}-{PROXY}"),
    }
}

/// What a pod of this name is to a cluster. A pod cannot choose its name, and so not its role.
pub fn role_of(cluster: &str, pod: &str) -> Option<NodeRole> {
    let (set, digits) = pod.strip_prefix(cluster)?.rsplit_once('-')?;
    digits.parse().ok().filter(|n: &u16| *n < MAX_REPLICAS && n.to_string() == digits)?;
    match set.strip_prefix('-') {
        None => set.is_empty().then(|| workers("")),
        Some("") => None,
        Some(PROXY) => Some(NodeRole::Proxy),
        Some(group) => Some(workers(group)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pods_name_gives_its_role() {
        for role in [workers(""), workers("a-1"), NodeRole::Proxy] {
            assert_eq!(role_of("main", &format!("{}-63", set_name("main", &role))), Some(role));
        }
        for stranger in ["main", "main-64", "main-01", "main--0", "mainly-0", "other-0", "main-a"] {
            assert_eq!(role_of("main", stranger), None, "{stranger}");
        }
    }
}
