//! Where the controllers and the snapshot server meet: what each cluster's workers were sent, and
//! what they answered.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crosstie_crds::Envelope;
use crosstie_crds::compile::Name;
use crosstie_crds::snapshot::Snapshot;
use crosstie_proto::control::{Report, Update};
use tokio::sync::watch;

use crate::authority::Authority;
use crate::error::Error;
use crate::plan::Revision;

#[derive(Default)]
pub struct Fleet {
    /// By UID, so that a cluster inherits nothing from an earlier one of its name.
    clusters: Mutex<HashMap<String, Arc<Cluster>>>,
    pub changes: watch::Sender<()>,
}

pub struct Cluster {
    pub name: Name,
    uid: String,
    state: Mutex<State>,
    updates: watch::Sender<Option<Update>>,
    changes: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    /// With the version of the Secret that it came from.
    authority: Option<(Option<String>, Arc<Authority>)>,
    generation: u64,
    replicas: u16,
    /// The generation since which each resource has been in the snapshot.
    since: HashMap<Revision, u64>,
    /// By ordinal. A report outlives its stream, as a worker keeps running what it has.
    reports: BTreeMap<u16, Report>,
}

/// How far one revision of a resource has come.
#[derive(Debug, PartialEq)]
pub enum Rollout {
    Pending,
    Accepted,
    /// A worker refuses the snapshot that has it, for this reason.
    Rejected(String),
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Fleet {
    pub fn get(&self, uid: &str) -> Option<Arc<Cluster>> {
        lock(&self.clusters).get(uid).cloned()
    }

    pub fn named(&self, name: &Name) -> Option<Arc<Cluster>> {
        lock(&self.clusters).values().find(|cluster| cluster.name == *name).cloned()
    }

    pub fn admit(&self, uid: &str, name: Name) -> Arc<Cluster> {
        let new = || Cluster {
            name,
            uid: uid.to_owned(),
            state: Mutex::default(),
            updates: watch::Sender::new(None),
            changes: self.changes.clone(),
        };
        lock(&self.clusters).entry(uid.to_owned()).or_insert_with(|| Arc::new(new())).clone()
    }

    pub fn retain(&self, exists: impl Fn(&str) -> bool) {
        lock(&self.clusters).retain(|uid, _| exists(uid));
    }
}

impl Cluster {
    pub fn authority(&self) -> Option<Arc<Authority>> {
        lock(&self.state).authority.as_ref().map(|(_, authority)| authority.clone())
    }

    /// The authority, if it came from this version of its Secret.
    pub fn authority_at(&self, version: &Option<String>) -> Option<Arc<Authority>> {
        let (loaded, authority) = lock(&self.state).authority.clone()?;
        (loaded == *version).then_some(authority)
    }

    pub fn set_authority(&self, version: Option<String>, authority: Arc<Authority>) {
        lock(&self.state).authority = Some((version, authority));
    }

    /// The lowest generation that no worker would refuse.
    pub fn floor(&self) -> u64 {
        let state = lock(&self.state);
        state.reports.values().map(|r| r.accepted_generation).fold(state.generation, u64::max)
    }

    /// Sends a snapshot to the workers, unless they were sent this generation already.
    pub fn publish(
        &self,
        generation: u64,
        snapshot: &Snapshot,
        contents: Vec<Revision>,
        replicas: u16,
    ) -> Result<(), Error> {
        let mut state = lock(&self.state);
        let since = contents.into_iter().map(|revision| {
            let since = state.since.get(&revision).copied().unwrap_or(generation);
            (revision, since)
        });
        let since: HashMap<_, _> = since.collect();
        if state.generation != generation {
            tracing::info!(cluster = %self.name, generation, "publishing a snapshot");
            let envelope = Envelope::new(&self.uid, generation, snapshot.clone()).encode();
            if envelope.len() > Envelope::MAX_BYTES {
                return Err(Error::TooLarge);
            }
            self.updates.send_replace(Some(Update { envelope: envelope.into() }));
            state.reports.values_mut().for_each(|report| report.rejection.clear());
        } else if state.since == since && state.replicas == replicas {
            return Ok(());
        }
        state.reports.retain(|&ordinal, _| ordinal < replicas);
        (state.generation, state.since, state.replicas) = (generation, since, replicas);
        self.changes.send_replace(());
        Ok(())
    }

    pub fn updates(&self) -> watch::Receiver<Option<Update>> {
        self.updates.subscribe()
    }

    pub fn report(&self, ordinal: u16, report: Report) {
        if lock(&self.state).reports.insert(ordinal, report.clone()) != Some(report) {
            self.changes.send_replace(());
        }
    }

    pub fn rollout(&self, revision: &Revision) -> Rollout {
        let state = lock(&self.state);
        let Some(&since) = state.since.get(revision) else { return Rollout::Pending };
        // A generation that was not published from here says nothing about what it holds.
        let has_it =
            |report: &Report| (since..=state.generation).contains(&report.accepted_generation);
        if (0..state.replicas).all(|ordinal| state.reports.get(&ordinal).is_some_and(has_it)) {
            return Rollout::Accepted;
        }
        drop(state);
        self.rejection().map_or(Rollout::Pending, Rollout::Rejected)
    }

    /// Why a worker does not run the latest snapshot, if one has said so.
    pub fn rejection(&self) -> Option<String> {
        let state = lock(&self.state);
        let mut reports = state.reports.range(..state.replicas);
        let (ordinal, report) = reports.find(|(_, report)| !report.rejection.is_empty())?;
        Some(format!(
            "{}-{ordinal} keeps its previous configuration: {}",
            self.name.name, report.rejection
        ))
    }
}

#[cfg(test)]
mod tests {
    use kube::core::ObjectMeta;

    use super::*;

    fn revision(uid: &str) -> Revision {
        Revision::of(&ObjectMeta { uid: Some(uid.into()), ..ObjectMeta::default() })
    }

    fn report(accepted_generation: u64, rejection: &str) -> Report {
        Report { accepted_generation, rejection: rejection.into() }
    }

    fn cluster() -> Arc<Cluster> {
        Fleet::default().admit("uid", Name { namespace: "default".into(), name: "main".into() })
    }

    #[test]
    fn a_resource_is_accepted_once_every_worker_has_it() {
        let cluster = cluster();
        cluster.publish(1, &Snapshot::default(), vec![revision("a")], 2).unwrap();
        cluster.report(0, report(1, ""));
        assert_eq!(cluster.rollout(&revision("a")), Rollout::Pending);
        cluster.report(1, report(1, ""));
        assert_eq!(cluster.rollout(&revision("a")), Rollout::Accepted);
    }

    #[test]
    fn a_rejection_falls_only_on_what_is_not_yet_in_force() {
        let cluster = cluster();
        cluster.publish(1, &Snapshot::default(), vec![revision("old")], 1).unwrap();
        cluster
            .publish(2, &Snapshot::default(), vec![revision("old"), revision("new")], 1)
            .unwrap();
        cluster.report(0, report(1, "port in use"));
        assert_eq!(cluster.rollout(&revision("old")), Rollout::Accepted);
        let why = "main-0 keeps its previous configuration: port in use";
        assert_eq!(cluster.rollout(&revision("new")), Rollout::Rejected(why.into()));
    }

    #[test]
    fn a_worker_that_is_ahead_of_a_restored_api_raises_the_next_generation() {
        let cluster = cluster();
        cluster.publish(3, &Snapshot::default(), vec![revision("a")], 1).unwrap();
        cluster.report(0, report(9, ""));
        assert_eq!((cluster.floor(), cluster.rollout(&revision("a"))), (9, Rollout::Pending));
    }
}
