//! Bringing the parts of an outcome together, through a metastore.

use std::time::Duration;

use crosstie_metastore::Metastore;
use serde::{Deserialize, Serialize};
use tokio::time::{sleep, timeout};

use crate::address::shorten;
use crate::{Cbor, Error, Location, Outcome, book};

const VERSION: u32 = 1;
const SLOWEST_PULSE: Duration = Duration::from_secs(5);
const FASTEST_PULSE: Duration = Duration::from_millis(100);

/// One process's place among those of a run, from [`Run::gathering`](crate::Run::gathering).
#[derive(Clone)]
pub struct Gathering {
    pub(crate) store: Metastore<Cbor>,
    pub(crate) replication: String,
    /// The fingerprint of its topology, book, seed and end.
    pub(crate) run: String,
    pub(crate) here: Location,
    /// The first server of each.
    pub(crate) processes: Vec<Location>,
    pub(crate) patience: Duration,
}

/// What a process leaves when it ends.
#[derive(Serialize, Deserialize)]
struct Report {
    version: u32,
    run: String,
    /// Absent if it failed.
    part: Option<Outcome>,
    failure: Option<String>,
}

impl Gathering {
    /// Removes what this process left in an earlier run. Call it before running.
    pub async fn begin(&self) -> Result<(), Error> {
        Ok(self.store.delete(&self.key(&self.here)?).await?)
    }

    /// Shows that this process is at work, until the future is dropped. Keep it going during the run.
    pub async fn pulse(&self) -> Result<(), Error> {
        let key = format!("{}/pulse", self.key(&self.here)?);
        for beat in 0u64.. {
            sleep((self.patience / 4).clamp(FASTEST_PULSE, SLOWEST_PULSE)).await;
            // A run outlives a worker that is away for a while.
            let _ = self.store.update_key(&key, &beat).await;
        }
        Ok(())
    }

    /// Stores this process's part, without the trace's text, or why it has none.
    pub async fn publish(&self, part: &Result<Outcome, Error>) -> Result<(), Error> {
        let report = Report {
            version: VERSION,
            run: self.run.clone(),
            part: part.as_ref().ok().map(Outcome::without_trace),
            failure: part.as_ref().err().map(|error| shorten(&error.to_string()).into()),
        };
        let key = self.key(&self.here)?;
        let stored = self.store.update_key(&key, &report);
        if part.is_ok() {
            return Ok(stored.await?);
        }
        // The worker's absence may be the failure, which should not be waited out twice.
        let late = |_| Error::Worker("did not take the news of a failure in time".into());
        Ok(timeout(SLOWEST_PULSE, stored).await.map_err(late)??)
    }

    /// Waits for the part of each process in the book, and merges them. `awaiting` is told of each
    /// that has yet to publish. One that has failed, or shows no pulse for the network's patience,
    /// is [`Error::PeerGone`].
    pub async fn gather(&self, mut awaiting: impl FnMut(&Location)) -> Result<Outcome, Error> {
        let mut whole = Outcome::default();
        for server in &self.processes {
            whole.merge(self.part_of(server, &mut awaiting).await?);
        }
        Ok(whole)
    }

    async fn part_of(
        &self,
        server: &Location,
        awaiting: &mut impl FnMut(&Location),
    ) -> Result<Outcome, Error> {
        let key = self.key(server)?;
        let mut reports = self.store.watch(&key)?;
        let mut pulse = self.store.watch(&format!("{key}/pulse"))?;
        let gone = |reason| Error::PeerGone { server: server.clone(), reason };
        let (mut report, mut is_fresh) = (reports.next::<Report>().await?, false);
        loop {
            if let Some(Report { version, .. }) = report.as_ref().filter(|it| it.version != VERSION)
            {
                let fault =
                    format!("{server} stored format {version}; this release reads {VERSION}");
                return Err(Error::Invalid(fault));
            }
            let failure = match report.take().filter(|report| report.run == self.run) {
                Some(Report { part: Some(part), .. }) => return Ok(part),
                report => report.and_then(|report| report.failure),
            };
            // A failure that was there already may be an earlier attempt's, and so has time to go.
            match &failure {
                Some(failure) if is_fresh => return Err(gone(shorten(failure).into())),
                _ if is_fresh => {}
                _ => awaiting(server),
            }
            report = loop {
                tokio::select! {
                    report = reports.next() => break report?,
                    beat = pulse.next_bytes() => drop(beat?),
                    () = sleep(self.patience) => {
                        let silent = format!("it has shown no sign of this run for {:?}", self.patience);
                        return Err(gone(failure.map_or(silent, |failure| shorten(&failure).into())));
                    }
                }
            };
            is_fresh = true;
        }
    }

    fn key(&self, Location { host, process, .. }: &Location) -> Result<String, Error> {
        book::key(&self.replication, &format!("outcomes/{process}@{host}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Serializer;

    #[test]
    fn an_outcome_of_version_1_is_read() {
        let report: Report = Cbor.unpack(include_bytes!("fixtures/outcome-v1.cbor")).unwrap();
        let part = report.part.unwrap();
        assert_eq!((report.version, &*report.run, report.failure), (VERSION, "f00d", None));
        assert_eq!((part.events(), part.result("a/x", "time")), (3, Some(0.1)));
    }
}
