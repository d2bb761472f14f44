//! The workers of `serve`, kept on one configuration. Worker 0 is this process.

use std::path::Path;

use std::time::Duration;

use crosstie::worker::Worker;
use crosstie_crds::snapshot::{Node, NodeRole, Snapshot};
use futures_util::future::{join, join_all};

use super::Listen;
use super::configuration::{Configuration, PORT_STEP, label};
use super::replica::{self, Replica};
use crate::cli::print;
use crate::control::{DataDir, anchor_sockets};

pub struct Workers {
    listen: Listen,
    data: Option<DataDir>,
    first: Worker,
    first_node: Node,
    /// Workers 1 and up.
    others: Vec<Replica>,
    current: Option<Configuration>,
    /// Where they serve, as last printed.
    addresses: Vec<String>,
}

impl Workers {
    pub async fn start(listen: Listen, data: Option<DataDir>) -> Result<Self, String> {
        let (first, first_node) = listen.start().await?;
        Ok(Self {
            listen,
            data,
            first,
            first_node,
            others: Vec::new(),
            current: None,
            addresses: Vec::new(),
        })
    }

    /// Puts `next` in force on every worker, or else leaves them all as they were.
    pub async fn apply(&mut self, next: &Configuration) -> Result<(), String> {
        if self.current.as_ref() == Some(next) {
            return Ok(());
        }
        next.check_ports(self.listen.admin_port)?;
        let outcome = self.spread(next).await;
        if outcome.is_ok() {
            self.data.iter().for_each(|data| next.store(data));
            self.current = Some(next.clone());
            tracing::info!(realms = next.snapshot.realms.len(), "the configuration is in force");
        } else {
            self.restore().await;
        }
        outcome
    }

    pub fn report_problem(&self, problem: Option<String>) {
        self.first.report_problem(problem);
    }

    /// Replaces workers that have died.
    pub async fn revive(&mut self) {
        if self.others.iter_mut().any(Replica::has_ended) {
            tracing::warn!("a worker has ended; starting it again");
            self.restore().await;
        }
    }

    pub async fn shutdown(self, grace: Duration) {
        join(self.first.shutdown(grace), join_all(self.others.into_iter().map(Replica::stop)))
            .await;
    }

    async fn restore(&mut self) {
        if let Some(current) = self.current.clone()
            && let Err(cause) = self.spread(&current).await
        {
            tracing::error!(cause, "cannot restore the configuration");
        }
    }

    async fn spread(&mut self, configuration: &Configuration) -> Result<(), String> {
        let further = configuration.roles.iter().enumerate().skip(1);
        // A process that is no longer wanted stops first: it still has its links for the calls in
        // hand, and a successor needs its ports.
        let wanted = self.others.iter().zip(further.clone());
        let kept = wanted.take_while(|(replica, (_, role))| replica.node.role == **role).count();
        join_all(self.others.drain(kept..).map(Replica::stop)).await;
        for (index, role) in further.clone() {
            self.ensure(index, role)
                .await
                .map_err(|cause| format!("{}: {cause}", label(index, role)))?;
        }
        let others = self.others.iter().map(|replica| replica.node.clone());
        let snapshot =
            configuration.with_nodes([self.first_node.clone()].into_iter().chain(others));

        let mut addresses = Vec::new();
        for (index, role) in further.clone() {
            let own = self.localise(&snapshot, &format!(".{index}"));
            let (served, label) = (self.others[index - 1].apply(own).await, label(index, role));
            let served = served.map_err(|cause| format!("{label}: {cause}"))?;
            addresses.extend(served.into_iter().map(|address| format!("{address} ({label})")));
        }
        self.first.apply(&self.localise(&snapshot, "")).await.map_err(|e| e.to_string())?;
        addresses.splice(..0, replica::addresses(&self.first));
        if addresses != self.addresses {
            print(addresses.join("\n"));
            self.addresses = addresses;
        }
        Ok(())
    }

    fn localise(&self, snapshot: &Snapshot, suffix: &str) -> Snapshot {
        let base = self.data.as_ref().map_or(Path::new(""), DataDir::path);
        anchor_sockets(snapshot, base, suffix)
    }

    /// Starts a worker's process unless it is running. All lower ones must exist.
    async fn ensure(&mut self, index: usize, role: &NodeRole) -> Result<(), String> {
        let slot = index - 1;
        if self.others.get_mut(slot).is_none_or(Replica::has_ended) {
            let replica = Replica::spawn(&self.listen, index as u16 * PORT_STEP, role).await?;
            match self.others.get_mut(slot) {
                Some(ended) => *ended = replica,
                None => self.others.push(replica),
            }
        }
        Ok(())
    }
}
