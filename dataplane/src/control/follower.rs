//! Puts the operator's snapshots in force, and reports on each.

use std::collections::HashMap;
use std::convert::Infallible;
use std::time::Duration;

use crosstie::worker::{Node, Worker};
use crosstie_backoff::{Backoff, Jitter};
use crosstie_crds::Envelope;
use crosstie_crds::snapshot::Snapshot;
use crosstie_proto::control::{MAX_MISSING_LINKS, Report, Update};
use futures_util::stream;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::operator::Error;
use super::{DataDir, Operator, anchor_sockets};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How often an unchanged report is repeated, which mends one that was lost between replicas.
const HEARTBEAT: Duration = Duration::from_secs(5);
const POLL_LINKS: Duration = Duration::from_millis(500);
/// Shorter, because a new realm is not Ready until its links have been reported up.
const POLL_MISSING_LINKS: Duration = Duration::from_millis(50);

pub struct Follower<'a> {
    worker: &'a Worker,
    node: &'a Node,
    data: &'a DataDir,
    origin: String,
    /// The highest generation ever accepted, before a restart too.
    newest: u64,
    report: watch::Sender<Report>,
}

impl<'a> Follower<'a> {
    pub fn new(worker: &'a Worker, node: &'a Node, data: &'a DataDir, origin: String) -> Self {
        Self { worker, node, data, origin, newest: 0, report: watch::Sender::default() }
    }

    /// Serves the stored snapshot, and then follows the operator whenever it can be reached.
    pub async fn run(mut self, mut operator: Operator) -> Infallible {
        self.restore().await;
        // Workers that lost the operator together should not all return together.
        let mut backoff =
            Backoff::exponential(FIRST_PAUSE, LONGEST_PAUSE).with_jitter(Jitter::Shorten);
        loop {
            let started = Instant::now();
            let Err(error) = self.follow(&mut operator).await;
            tracing::warn!(%error, "no snapshot stream; keeping the current configuration");
            // A stream that opens and soon breaks is no success, or it would be retried at full speed.
            if started.elapsed() > LONGEST_PAUSE {
                backoff.reset();
            }
            backoff.wait().await;
        }
    }

    async fn restore(&mut self) {
        let Some(stored) = self.data.load(&self.origin) else {
            return;
        };
        self.newest = stored.generation;
        match self.apply(&stored).await {
            Ok(()) => self.confirm(stored.generation),
            Err(cause) => tracing::warn!(cause, "cannot serve the stored snapshot"),
        }
    }

    async fn follow(&mut self, operator: &mut Operator) -> Result<Infallible, Error> {
        let mut reports = self.report.subscribe();
        reports.mark_changed();
        let reports = stream::unfold(reports, |mut reports| async {
            reports.changed().await.ok()?;
            let report = reports.borrow_and_update().clone();
            Some((report, reports))
        });
        let mut updates = operator.follow(reports).await?;
        let mut heartbeat = interval(HEARTBEAT);
        heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut rejected = None;
        loop {
            let linked = self.report.borrow().missing_links.is_empty();
            let update = tokio::select! {
                           update = updates.message() => Some(update?.ok_or(Error::Ended)?),
                           _ = heartbeat.tick() => {
                               let trusted = operator.authorities()?;
                               self.report.send_modify(|report| {
            report.trusted_authorities = trusted;
            report.domains = self.worker.domains();
            });
                               // The cause may have passed, as when a port is freed.
                               rejected.take()
                           }
                           () = sleep(if linked { POLL_LINKS } else { POLL_MISSING_LINKS }) => {
                               self.report.send_if_modified(|r| self.note_links(r) | self.note_domains(r));
                               None
                           }
                       };
            if let Some(update) = update {
                rejected = (!self.offer(&update).await).then_some(update);
            }
        }
    }

    /// False if the update is rejected.
    async fn offer(&mut self, update: &Update) -> bool {
        let Err(cause) = self.accept(&update.envelope).await else {
            return true;
        };
        if self.report.borrow().rejection != cause {
            tracing::warn!(cause, "rejected a snapshot");
        }
        self.report.send_modify(|report| {
            (report.rejection, report.rejected_generation) = (cause, update.generation);
        });
        false
    }

    async fn accept(&mut self, bytes: &[u8]) -> Result<(), String> {
        let envelope = Envelope::decode(bytes).map_err(|error| error.to_string())?;
        let (generation, newest) = (envelope.generation, self.newest);
        if envelope.origin != self.origin {
            return Err("the snapshot is another cluster's".into());
        }
        if generation < newest {
            return Err(format!("generation {generation} is older than {newest}"));
        }
        // A new node would be ready for clients while the other nodes still refused it.
        if newest == 0 && !self.is_listed(&envelope.snapshot) {
            tracing::info!(generation, "waiting for a snapshot that has this node's key");
            return Ok(());
        }
        self.apply(&envelope).await?;
        self.data.store_encoded(bytes);
        self.confirm(generation);
        Ok(())
    }

    fn is_listed(&self, snapshot: &Snapshot) -> bool {
        let key = self.node.key.public_key();
        snapshot.nodes.iter().any(|node| node.name == self.node.name && node.public_key == key)
    }

    async fn apply(&self, envelope: &Envelope) -> Result<(), String> {
        let snapshot = anchor_sockets(&envelope.snapshot, self.data.path(), "");
        self.worker.apply(&snapshot).await.map_err(|error| error.to_string())
    }

    fn confirm(&mut self, generation: u64) {
        tracing::info!(generation, "a snapshot is in force");
        self.newest = generation;
        self.report.send_modify(|report| {
            report.accepted_generation = generation;
            (report.rejection, report.rejected_generation) = (String::new(), 0);
            self.note_links(report);
            report.domains = self.worker.domains();
        });
    }

    /// True if that changed the report. Counts wait for the heartbeat, since each change of them is
    /// a write to the API.
    fn note_domains(&self, report: &mut Report) -> bool {
        let (now, before) = (self.worker.domains(), &report.domains);
        let same = |name, reason: &str| before.get(name).is_some_and(|old| old.reason == reason);
        let changed =
            now.len() != before.len() || now.iter().any(|(name, new)| !same(name, &new.reason));
        if changed {
            report.domains = now;
        }
        changed
    }

    /// True if that changed the report.
    fn note_links(&self, report: &mut Report) -> bool {
        let (mut missing, mut more) = (HashMap::new(), false);
        for link in self.worker.missing_links() {
            if missing.len() < MAX_MISSING_LINKS {
                missing.entry(link.realm).or_insert(link.peer);
            } else {
                more |= !missing.contains_key(&link.realm);
            }
        }
        let changed = report.missing_links != missing || report.more_links_missing != more;
        (report.missing_links, report.more_links_missing) = (missing, more);
        changed
    }
}

#[cfg(test)]
mod tests {
    use crosstie::worker::{NodeKey, Options};
    use crosstie_crds::snapshot::{self, NodeRole};

    use super::*;

    fn proxy() -> Node {
        let address = ([127, 0, 0, 1], 0).into();
        Node::new("main-proxy-0", NodeKey::generate().unwrap(), NodeRole::Proxy, address)
    }

    fn update(origin: &str, generation: u64, listed: &Node) -> Update {
        let (name, key) = (listed.name.clone(), listed.key.public_key());
        let mut snapshot = Snapshot::default();
        snapshot.nodes.push(snapshot::Node::new(name, NodeRole::Proxy, String::new(), key));
        Update { envelope: Envelope::new(origin, generation, snapshot).encode().into(), generation }
    }

    async fn worker() -> Worker {
        let mut options = Options::default();
        options.admin_port = 0;
        Worker::start(options).await.unwrap()
    }

    #[tokio::test]
    async fn an_older_generation_is_refused_even_after_a_restart_but_not_by_a_new_cluster() {
        let folder = tempfile::tempdir().unwrap();
        let (worker, node, data) = (worker().await, proxy(), DataDir::open(folder.path()).unwrap());
        let follower = |origin: &str| Follower::new(&worker, &node, &data, origin.into());
        assert!(follower("a").offer(&update("a", 5, &node)).await);

        let mut restarted = follower("a");
        restarted.restore().await;
        assert!(!restarted.offer(&update("b", 6, &node)).await);
        assert!(!restarted.offer(&update("a", 4, &node)).await);
        let report = restarted.report.borrow().clone();
        assert_eq!((report.accepted_generation, report.rejected_generation), (5, 4));
        assert_eq!(report.rejection, "generation 4 is older than 5");

        let mut successor = follower("b");
        successor.restore().await;
        assert_eq!(successor.report.borrow().accepted_generation, 0);
        assert!(successor.offer(&update("b", 1, &node)).await);
    }

    #[tokio::test]
    async fn a_new_node_serves_nothing_until_its_own_key_is_listed() {
        let folder = tempfile::tempdir().unwrap();
        let (worker, node, data) = (worker().await, proxy(), DataDir::open(folder.path()).unwrap());
        let mut follower = Follower::new(&worker, &node, &data, "a".into());
        let predecessor = proxy();
        for (generation, listed, in_force) in [(1, &predecessor, 0), (2, &node, 2)] {
            assert!(follower.offer(&update("a", generation, listed)).await);
            assert_eq!(follower.report.borrow().accepted_generation, in_force);
        }
    }
}
