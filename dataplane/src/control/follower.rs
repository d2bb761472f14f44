//! Puts the operator's snapshots in force, and reports on each.

use std::convert::Infallible;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crosstie::worker::Worker;
use crosstie_crds::Envelope;
use crosstie_proto::control::Report;
use futures_util::stream;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use super::operator::Error;
use super::{DataDir, Operator, anchor_sockets};

const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub struct Follower<'a> {
    worker: &'a Worker,
    data: &'a DataDir,
    origin: String,
    /// The highest generation ever accepted, before a restart too.
    newest: u64,
    report: watch::Sender<Report>,
}

impl<'a> Follower<'a> {
    pub fn new(worker: &'a Worker, data: &'a DataDir, origin: String) -> Self {
        Self { worker, data, origin, newest: 0, report: watch::Sender::default() }
    }

    /// Serves the stored snapshot, and then follows the operator whenever it can be reached.
    pub async fn run(mut self, mut operator: Operator) -> Infallible {
        self.restore().await;
        let mut pause = FIRST_PAUSE;
        loop {
            let started = Instant::now();
            let Err(error) = self.follow(&mut operator).await;
            tracing::warn!(%error, "no snapshot stream; keeping the current configuration");
            if started.elapsed() > LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            // Workers that lost the operator together should not all return together.
            let jitter = RandomState::new().hash_one(()) % 512;
            sleep(pause.mul_f64(0.5 + jitter as f64 / 1024.0)).await;
            pause = LONGEST_PAUSE.min(pause * 2);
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
        let mut rejected = None;
        loop {
            let update = tokio::select! {
                update = updates.message() => update?.ok_or(Error::Ended)?,
                // The cause may pass, as when a port is freed.
                Some(update) = async { sleep(LONGEST_PAUSE).await; rejected.clone() } => update,
            };
            rejected = (!self.offer(&update.envelope).await).then_some(update);
        }
    }

    async fn offer(&mut self, bytes: &[u8]) -> bool {
        let Err(cause) = self.accept(bytes).await else {
            return true;
        };
        if self.report.borrow().rejection != cause {
            tracing::warn!(cause, "rejected a snapshot");
        }
        self.report.send_modify(|report| report.rejection = cause);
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
        self.apply(&envelope).await?;
        self.data.store(&envelope);
        self.confirm(generation);
        Ok(())
    }

    async fn apply(&self, envelope: &Envelope) -> Result<(), String> {
        let snapshot = anchor_sockets(&envelope.snapshot, self.data.path(), "");
        self.worker.apply(&snapshot).await.map_err(|error| error.to_string())
    }

    fn confirm(&mut self, generation: u64) {
        tracing::info!(generation, "a snapshot is in force");
        self.newest = generation;
        self.report
            .send_replace(Report { accepted_generation: generation, rejection: String::new() });
    }
}

#[cfg(test)]
mod tests {
    use crosstie::worker::Options;
    use crosstie_crds::snapshot::Snapshot;

    use super::*;

    fn envelope(origin: &str, generation: u64) -> Vec<u8> {
        Envelope::new(origin, generation, Snapshot::default()).encode()
    }

    #[tokio::test]
    async fn an_older_generation_is_refused_even_after_a_restart_but_not_by_a_new_cluster() {
        let folder = tempfile::tempdir().unwrap();
        let data = DataDir::open(folder.path()).unwrap();
        let mut options = Options::default();
        options.admin_port = 0;
        let worker = Worker::start(options).await.unwrap();
        assert!(Follower::new(&worker, &data, "a".into()).offer(&envelope("a", 5)).await);

        let mut restarted = Follower::new(&worker, &data, "a".into());
        restarted.restore().await;
        assert!(!restarted.offer(&envelope("b", 6)).await);
        assert!(!restarted.offer(&envelope("a", 4)).await);
        let rejection = "generation 4 is older than 5".into();
        assert_eq!(*restarted.report.borrow(), Report { accepted_generation: 5, rejection });

        let mut successor = Follower::new(&worker, &data, "b".into());
        successor.restore().await;
        assert_eq!(successor.report.borrow().accepted_generation, 0);
        assert!(successor.offer(&envelope("b", 1)).await);
        worker.shutdown(Duration::ZERO).await;
    }
}
