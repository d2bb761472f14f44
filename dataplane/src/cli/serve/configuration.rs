//! What `serve` runs: a snapshot, and how many workers run it.

use std::collections::HashMap;
use std::sync::Arc;

use crosstie_crds::Envelope;
use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::{Address, Snapshot};

use crate::cli::Failure;
use crate::control::DataDir;

/// How far apart the ports of successive workers are.
pub const PORT_STEP: u16 = 100;
const ORIGIN: &str = "files";

#[derive(Clone, PartialEq)]
pub struct Configuration {
    pub snapshot: Arc<Snapshot>,
    pub replicas: u16,
}

impl Configuration {
    pub fn compile(sources: &[Source]) -> Result<Self, Failure> {
        let manifests = Manifests::parse(sources)?;
        for remark in manifests.skipped() {
            tracing::warn!("{remark}");
        }
        let snapshot = manifests.compile()?.snapshots.into_values().next();
        match (&manifests.inputs().clusters[..], snapshot) {
            ([cluster], Some(snapshot)) => Ok(Self { snapshot, replicas: cluster.spec.replicas }),
            (all, _) => {
                Err(format!("`serve` runs one RouterCluster, but the files hold {}", all.len())
                    .into())
            }
        }
    }

    /// What was last stored. It runs on one worker, since a snapshot holds no count of them.
    pub fn load(data: &DataDir) -> Option<Self> {
        Some(Self { snapshot: Arc::new(data.load(ORIGIN)?.snapshot), replicas: 1 })
    }

    pub fn store(&self, data: &DataDir) {
        data.store(&envelope((*self.snapshot).clone()));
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
            for index in 0..self.replicas {
                let user = format!("{name} of worker {index}");
                let port = base
                    .checked_add(index * PORT_STEP)
                    .ok_or_else(|| format!("{user} would be on a port above 65535"))?;
                if let Some(other) = users.insert(port, user.clone()) {
                    return Err(format!("{other} and {user} would both be on port {port}"));
                }
            }
        }
        Ok(())
    }
}

/// Files have one writer and no history, so all their snapshots are of one generation.
pub fn envelope(snapshot: Snapshot) -> Envelope {
    Envelope::new(ORIGIN, 1, snapshot)
}
