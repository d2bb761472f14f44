//! Where the controllers and the snapshot server meet: what each cluster's nodes were sent, and
//! what they answered.

mod home;
mod rollout;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crosstie_crds::Envelope;
use crosstie_crds::compile::Name;
use crosstie_crds::snapshot::{NodeRole, Snapshot};
use crosstie_proto::control::{NodeReport, Report, Update};
use tokio::sync::watch;

pub use home::Home;
pub use rollout::{Audience, Rollout};

use crate::authority::{Authority, Pod};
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
    /// Most passes meet the snapshot of the one before, and comparing is far cheaper than hashing.
    hashed: Mutex<Option<(Arc<Snapshot>, String)>>,
    pub authority: watch::Sender<Option<Arc<Authority>>>,
    updates: watch::Sender<Option<Update>>,
    changes: watch::Sender<()>,
}

#[derive(Default)]
struct State {
    generation: u64,
    /// The generation since which each resource has been in the snapshot.
    since: HashMap<Revision, u64>,
    members: Vec<Member>,
    /// By pod UID. A report outlives its stream, as a node keeps running what it has.
    reports: HashMap<String, Heard>,
}

/// A node that the cluster should have.
#[derive(PartialEq)]
pub struct Member {
    pub name: String,
    pub role: NodeRole,
    /// The UID of its pod, if there is one.
    pub pod: Option<String>,
}

#[derive(PartialEq)]
struct Heard {
    public_key: String,
    report: Report,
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
            hashed: Mutex::default(),
            authority: watch::Sender::new(None),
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
    pub fn hash(&self, snapshot: &Arc<Snapshot>) -> String {
        let mut hashed = lock(&self.hashed);
        let known = hashed.take().filter(|(previous, _)| previous == snapshot);
        let hash = known.map_or_else(|| snapshot.hash(), |(_, hash)| hash);
        *hashed = Some((snapshot.clone(), hash.clone()));
        hash
    }

    /// The lowest generation that no node would refuse.
    pub fn floor(&self) -> u64 {
        let state = lock(&self.state);
        let accepted = state.reports.values().map(|heard| heard.report.accepted_generation);
        accepted.fold(state.generation, u64::max)
    }

    /// Sends a snapshot to the nodes, unless they were sent this generation or a later one.
    pub fn publish(
        &self,
        generation: u64,
        snapshot: &Snapshot,
        contents: Vec<Revision>,
    ) -> Result<(), Error> {
        let mut state = lock(&self.state);
        if generation < state.generation {
            return Ok(());
        }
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
            self.updates.send_replace(Some(Update { envelope: envelope.into(), generation }));
        } else if state.since == since {
            return Ok(());
        }
        (state.generation, state.since) = (generation, since);
        self.changes.send_replace(());
        Ok(())
    }

    pub fn updates(&self) -> watch::Receiver<Option<Update>> {
        self.updates.subscribe()
    }

    /// Takes the nodes that there should be, and forgets the reports of pods that `exists` denies.
    pub fn muster(&self, members: Vec<Member>, exists: impl Fn(&str) -> bool) {
        let mut state = lock(&self.state);
        state.reports.retain(|uid, _| exists(uid));
        if state.members != members {
            state.members = members;
            self.changes.send_replace(());
        }
    }

    pub fn report(&self, NodeReport { pod_uid, public_key, report }: NodeReport) {
        let heard = Heard { public_key, report: report.unwrap_or_default() };
        let mut state = lock(&self.state);
        if state.reports.get(&pod_uid) != Some(&heard) {
            state.reports.insert(pod_uid, heard);
            self.changes.send_replace(());
        }
    }

    /// The key that this life of a pod has shown.
    pub fn public_key(&self, pod: &Pod) -> Option<String> {
        Some(lock(&self.state).reports.get(&pod.uid)?.public_key.clone())
    }

    /// Whether a pod has said that it trusts just these CA certificates.
    pub fn trusts(&self, pod: &Pod, authorities: &str) -> bool {
        let state = lock(&self.state);
        state.reports.get(&pod.uid).is_some_and(|h| h.report.trusted_authorities == authorities)
    }
}
