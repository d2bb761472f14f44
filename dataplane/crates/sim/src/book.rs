//! Which server has which node.

use std::collections::BTreeMap;

use crosstie_metastore::Metastore;

use crate::address::check_name;
use crate::{Error, Location, Topology};

/// The location of each node, by replication.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AddressBook(BTreeMap<String, BTreeMap<String, Location>>);

impl AddressBook {
    /// An empty book.
    pub fn new() -> Self {
        Self::default()
    }

    /// Places one node.
    pub fn assign(&mut self, replication: &str, node: &str, server: Location) {
        self.0.entry(replication.into()).or_default().insert(node.into(), server);
    }

    /// Places every node, giving each server an equal run of them in the order of their adding.
    pub fn spread(&mut self, replication: &str, topology: &Topology, servers: &[Location]) {
        let nodes = topology.nodes();
        for (index, node) in nodes.iter().enumerate() {
            if let Some(server) = servers.get(index * servers.len() / nodes.len()) {
                self.assign(replication, node, server.clone());
            }
        }
    }

    /// The server that has a node.
    pub fn locate(&self, replication: &str, node: &str) -> Result<&Location, Error> {
        let server = self.0.get(replication).and_then(|nodes| nodes.get(node));
        server.ok_or_else(|| Error::Unplaced { replication: replication.into(), node: node.into() })
    }

    /// Stores one replication's page at `replications/NAME/assignments`, as one value so that
    /// nobody reads half of it. The outcomes of an earlier run under that name are removed.
    pub async fn publish(&self, store: &Metastore, replication: &str) -> Result<(), Error> {
        let page = self.0.get(replication).cloned().unwrap_or_default();
        store.delete(&key(replication, "outcomes")?).await?;
        Ok(store.update_key(&key(replication, "assignments")?, &page).await?)
    }

    /// Reads one replication's page, waiting until there is one.
    pub async fn fetch(store: &Metastore, replication: &str) -> Result<Self, Error> {
        let mut watch = store.watch(&key(replication, "assignments")?)?;
        loop {
            if let Some(page) = watch.next().await? {
                return Ok(Self([(replication.into(), page)].into()));
            }
        }
    }

    /// The server of each node, in the topology's order.
    pub(crate) fn placement(
        &self,
        replication: &str,
        topology: &Topology,
    ) -> Result<Vec<&Location>, Error> {
        for node in self.0.get(replication).into_iter().flat_map(BTreeMap::keys) {
            topology.names.node(node)?;
        }
        topology.nodes().iter().map(|node| self.locate(replication, node)).collect()
    }
}

pub(crate) fn key(replication: &str, name: &str) -> Result<String, Error> {
    check_name("replication", replication)?;
    Ok(format!("replications/{replication}/{name}"))
}
