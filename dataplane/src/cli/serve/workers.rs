//! The workers of `serve`, kept on one configuration. Worker 0 is this process.

use std::path::Path;
use std::time::Duration;

use crosstie::worker::Worker;
use crosstie_crds::snapshot::{Node, NodeRole, Snapshot};
use futures_util::future::{join, join_all};
use tokio::time::timeout;

use super::Listen;
use super::configuration::{Configuration, PORT_STEP, label};
use super::replica::{self, ANSWER_TIME, Progress, Replica, SILENT};
use crate::cli::print;
use crate::control::{DataDir, anchor_sockets};

/// How long a change waits for the replicas' answers. One that is slower catches up by itself.
const REPLICA_PATIENCE: Duration = Duration::from_millis(500);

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
    /// Why the files are not in force.
    problem: Option<String>,
    /// The replicas that do not have `current`, as last logged.
    lag: Option<String>,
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
            problem: None,
            lag: None,
        })
    }

    /// Puts `next` in force on every worker that answers, or else leaves them all as they were.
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
        self.report();
        outcome
    }

    pub fn report_problem(&mut self, problem: Option<String>) {
        self.problem = problem;
        self.report();
    }

    /// Replaces workers that have died or hung, and follows those that answer late.
    pub async fn maintain(&mut self) {
        if self.others.iter_mut().any(Replica::has_failed) {
            tracing::warn!("a worker has ended; starting it again");
            self.restore().await;
        }
        self.print_addresses();
        self.report();
        // A late refusal undoes nothing: the others would admit again whom the change has shut out.
        for replica in &self.others {
            if matches!(replica.progress(), Progress::Refused(_)) {
                replica.retry();
            }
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
        for (index, role) in further {
            self.ensure(index, role)
                .await
                .map_err(|cause| format!("{}: {cause}", label(index, role)))?;
        }
        let others = self.others.iter().map(|replica| replica.node.clone());
        let snapshot =
            configuration.with_nodes([self.first_node.clone()].into_iter().chain(others));

        self.send_to_replicas(&snapshot).await?;
        self.first.apply(&self.localise(&snapshot, "")).await.map_err(|e| e.to_string())?;
        self.print_addresses();
        Ok(())
    }

    /// Fails if a replica refuses in time. The first configuration needs an answer from each.
    async fn send_to_replicas(&self, snapshot: &Snapshot) -> Result<(), String> {
        let is_first = self.current.is_none();
        for (replica, index) in self.others.iter().zip(1..) {
            replica.send(self.localise(snapshot, &format!(".{index}")));
        }
        let running = self.others.iter().filter(|replica| is_first || !replica.is_suspended());
        let patience = if is_first { ANSWER_TIME } else { REPLICA_PATIENCE };
        let _ = timeout(patience, join_all(running.map(Replica::answered))).await;
        for (label, replica) in self.labelled_replicas() {
            match replica.progress() {
                Progress::Refused(cause) => return Err(format!("{label}: {cause}")),
                Progress::Unanswered if is_first => return Err(format!("{label}: {SILENT}")),
                Progress::Unanswered | Progress::Applied => {}
            }
        }
        Ok(())
    }

    fn print_addresses(&mut self) {
        let mut addresses = replica::addresses(&self.first);
        for (label, replica) in self.labelled_replicas() {
            let served = replica.addresses().into_iter();
            addresses.extend(served.map(|address| format!("{address} ({label})")));
        }
        if addresses != self.addresses {
            print(addresses.join("\n"));
            self.addresses = addresses;
        }
    }

    /// Says, in the log and in the status, which replicas are behind.
    fn report(&mut self) {
        let behind =
            self.labelled_replicas().filter(|(_, each)| each.progress() != Progress::Applied);
        let causes = behind.map(|(label, replica)| {
            format!("{label}: {}", replica.last_refusal().as_deref().unwrap_or(SILENT))
        });
        let lag = causes.reduce(|all, cause| format!("{all}; {cause}"));
        match &lag {
            _ if lag == self.lag => {}
            Some(cause) => tracing::warn!(cause, "a worker does not have the configuration yet"),
            None => tracing::info!("every worker has caught up"),
        }
        self.lag = lag;
        self.first.report_problem(self.problem.clone().or_else(|| self.lag.clone()));
    }

    fn labelled_replicas(&self) -> impl Iterator<Item = (String, &Replica)> {
        let numbered = self.others.iter().zip(1..);
        numbered.map(|(replica, index)| (label(index, &replica.node.role), replica))
    }

    fn localise(&self, snapshot: &Snapshot, suffix: &str) -> Snapshot {
        let base = self.data.as_ref().map_or(Path::new(""), DataDir::path);
        anchor_sockets(snapshot, base, suffix)
    }

    /// Starts a worker's process unless it is running. All lower ones must exist.
    async fn ensure(&mut self, index: usize, role: &NodeRole) -> Result<(), String> {
        let slot = index - 1;
        if self.others.get_mut(slot).is_none_or(Replica::has_failed) {
            if let Some(failed) = self.others.get_mut(slot) {
                failed.kill().await;
            }
            let replica = Replica::spawn(&self.listen, index as u16 * PORT_STEP, role).await?;
            match self.others.get_mut(slot) {
                Some(ended) => *ended = replica,
                None => self.others.push(replica),
            }
        }
        Ok(())
    }
}
