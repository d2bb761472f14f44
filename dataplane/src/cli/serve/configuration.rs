//! What `serve` runs: a snapshot, and the processes that run it.

use std::collections::HashMap;
use std::iter::repeat_n;
use std::sync::Arc;

use crosstie_crds::Envelope;
use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::resources::RouterClusterSpec;
use crosstie_crds::snapshot::{Address, Node, NodeRole, Snapshot};

use crate::cli::Failure;
use crate::control::DataDir;

/// How far apart the ports of successive workers are.
pub const PORT_STEP: u16 = 100;
const ORIGIN: &str = "files";

#[derive(Clone, PartialEq)]
pub struct Configuration {
    pub snapshot: Arc<Snapshot>,
    /// What each process does: the cluster's own workers, then each group's, then the proxies.
    pub roles: Vec<NodeRole>,
}

impl Configuration {
    pub fn compile(sources: &[Source]) -> Result<Self, Failure> {
        let manifests = Manifests::parse(sources)?;
        for remark in manifests.skipped() {
            tracing::warn!("{remark}");
        }
        let snapshot = manifests.compile()?.snapshots.into_values().next();
        if let Err(values) = manifests.ineffective() {
            tracing::warn!("these values cannot work:\n{values}");
        }
        match (&manifests.inputs().clusters[..], snapshot) {
            ([cluster], Some(snapshot)) => Ok(Self { snapshot, roles: roles(&cluster.spec) }),
            (all, _) => {
                Err(format!("`serve` runs one RouterCluster, but the files hold {}", all.len())
                    .into())
            }
        }
    }

    /// What was last stored.
    pub fn load(data: &DataDir) -> Option<Self> {
        let mut snapshot = data.load(ORIGIN)?.snapshot;
        let roles: Vec<_> = snapshot.nodes.drain(..).map(|node| node.role).collect();
        (!roles.is_empty()).then(|| Self { snapshot: snapshot.into(), roles })
    }

    /// Keys and addresses are new with each start, so only the nodes' roles are kept.
    pub fn store(&self, data: &DataDir) {
        let node =
            |role: &NodeRole| Node::new(String::new(), role.clone(), String::new(), String::new());
        data.store(&envelope(self.with_nodes(self.roles.iter().map(node))));
    }

    pub fn with_nodes(&self, nodes: impl Iterator<Item = Node>) -> Snapshot {
        let mut snapshot = (*self.snapshot).clone();
        snapshot.nodes = nodes.collect();
        snapshot
    }

    /// Whether every port of every worker exists, and is used once.
    pub fn check_ports(&self, admin_port: u16) -> Result<(), String> {
        let transports = self.snapshot.transports.iter().filter_map(|t| match t.address {
            Address::Port(port) => Some((port, format!("transport `{}`", t.name))),
            Address::Unix(_) => None,
        });
        let admin = (admin_port != 0).then(|| (admin_port, "the admin port".to_owned()));
        let mut users = HashMap::new();
        for (base, name) in transports.chain(admin) {
            for (index, role) in self.roles.iter().enumerate() {
                let user = format!("{name} of {}", label(index, role));
                let port = u16::try_from(usize::from(base) + index * usize::from(PORT_STEP))
                    .ok()
                    .ok_or_else(|| format!("{user} would be on a port above 65535"))?;
                if let Some(other) = users.insert(port, user.clone()) {
                    return Err(format!("{other} and {user} would both be on port {port}"));
                }
            }
        }
        Ok(())
    }
}

fn roles(spec: &RouterClusterSpec) -> Vec<NodeRole> {
    let workers =
        |group: &str, count: u16| repeat_n(NodeRole::Worker { group: group.into() }, count.into());
    let groups = spec.worker_groups.iter().flat_map(|group| workers(&group.name, group.replicas));
    let proxies =
        spec.proxy.iter().flat_map(|proxy| repeat_n(NodeRole::Proxy, proxy.replicas.into()));
    workers("", spec.replicas).chain(groups).chain(proxies).collect()
}

/// How a process is named to the user.
pub fn label(index: usize, role: &NodeRole) -> String {
    match role {
        NodeRole::Worker { group } if group.is_empty() => format!("worker {index}"),
        NodeRole::Worker { group } => format!("worker {index}, group {group}"),
        NodeRole::Proxy => format!("proxy {index}"),
    }
}

/// Files have one writer and no history, so all their snapshots are of one generation.
pub fn envelope(snapshot: Snapshot) -> Envelope {
    Envelope::new(ORIGIN, 1, snapshot)
}
