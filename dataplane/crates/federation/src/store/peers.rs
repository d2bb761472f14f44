//! A store's copies of its partners' published logs.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::error::{Result, StoreError};
use super::log::{Log, Mode};
use super::{Store, files, lock};
use crate::Visibility::Published;
use crate::{Admission, Batch, DomainId, Head, IngestError, Kind, Manifest, Record, Tally, Terms};

pub(super) const FOLDER: &str = "peers";
const STATE: &str = "admission.json";
const LOG: &str = "published.log";
/// How many times its limit a copy may reach, with a tombstone and a seal for each record.
const OVERRUN: u64 = 3;

/// How a store follows one partner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Following {
    /// What is required of it.
    pub terms: Terms,
    /// The length of the copy, past which it takes only tombstones and seals.
    pub max_records: u64,
    /// Changing this discards the copy, which is the way to accept a fork.
    pub reset: u64,
}

impl Following {
    /// With these terms, and a log of up to a million entries.
    pub fn new(terms: Terms) -> Self {
        Self { terms, max_records: 1_000_000, reset: 0 }
    }
}

/// How far a store has followed a partner.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Where the partner stands.
    pub admission: Admission,
    /// The end of the copy.
    pub head: Head,
    /// Entries that the partner had when last heard, and the copy lacks.
    pub lag: u64,
    /// The last sealed snapshot that is wholly in the view.
    pub snapshot: u32,
    /// The last logseq in the view.
    pub log_prefix: u64,
    /// Whether the view has reached a fixed bound, and so will never change.
    pub complete: bool,
    /// The partner's part of the view.
    pub tally: Tally,
}

pub(super) type Replicas = BTreeMap<DomainId, Replica>;

pub(super) struct Replica {
    folder: PathBuf,
    following: Following,
    stored: State,
    log: Log,
    latest: u64,
    /// How much of the log the view is known to have.
    shown: u64,
}

#[derive(Default, PartialEq, Serialize, Deserialize)]
struct State {
    reset: u64,
    admission: Admission,
}

impl Replica {
    fn open(folder: &Path, following: &Following) -> Result<(Self, Vec<Record>)> {
        files::make_folder(folder)?;
        let is_lost = |e: &StoreError| e.is_missing() || matches!(e, StoreError::Damaged { .. });
        let empty = Head::empty(following.terms.root_key.domain(), Published);
        let path = folder.join(LOG);
        let mut stored = match files::read_json::<State>(&folder.join(STATE)) {
            Err(error) if is_lost(&error) => State { reset: following.reset, ..State::default() },
            read => read?,
        };
        if stored.reset != following.reset {
            Log::create(&path)?;
            let mut admission = Admission::default();
            admission.epoch = stored.admission.epoch.saturating_add(1);
            stored = State { reset: following.reset, admission };
            files::write_json(&folder.join(STATE), &stored)?;
        }
        let (log, records) = match Log::open(&path, empty, Mode::Copy) {
            Err(error) if is_lost(&error) => {
                Log::create(&path).and_then(|()| Log::open(&path, empty, Mode::Copy))?
            }
            opened => opened?,
        };
        let (latest, shown, following) = (log.head.logseq, log.head.logseq, following.clone());
        Ok((Self { folder: folder.into(), following, stored, log, latest, shown }, records))
    }

    fn store(&mut self, admission: Option<Admission>) -> Result<()> {
        let state = State { reset: self.following.reset, admission: admission.unwrap_or_default() };
        if state != self.stored {
            files::write_json(&self.folder.join(STATE), &state)?;
            self.stored = state;
        }
        Ok(())
    }
}

impl Store {
    /// Starts to follow a partner from where its copy ends, or changes how.
    pub fn follow(&self, following: &Following) -> Result<DomainId> {
        let (domain, terms) = (following.terms.root_key.domain(), following.terms.clone());
        if domain == self.domain {
            return Err(IngestError::Own.into());
        }
        self.with_peers(|peers| {
            let replica =
                match peers.remove(&domain).filter(|r| r.following.reset == following.reset) {
                    Some(replica) => {
                        self.revise(|registry| registry.declare(terms))?;
                        Replica { following: following.clone(), ..replica }
                    }
                    None => {
                        self.revise(|registry| registry.forget(domain));
                        let folder = self.folder.join(FOLDER).join(domain.to_string());
                        let (replica, records) = Replica::open(&folder, following)?;
                        self.revise(|r| r.resume(terms, &replica.stored.admission, records))?;
                        replica
                    }
                };
            let admission = self.catalog().registry.admission(domain).cloned();
            peers.entry(domain).or_insert(replica).store(admission).map(|()| domain)
        })
    }

    /// Takes every other partner's records out of the view, and deletes their copies.
    pub fn follow_only(&self, kept: &[DomainId]) -> Result<()> {
        self.with_peers(|peers| {
            for (domain, _) in peers.extract_if(.., |domain, _| !kept.contains(domain)) {
                self.revise(|registry| registry.forget(domain));
            }
            let is_kept = |name: &str| kept.iter().any(|domain| domain.to_string() == name);
            let copies = files::list(&self.folder.join(FOLDER))?;
            copies
                .iter()
                .filter(|(name, _)| !is_kept(name))
                .try_for_each(|(_, path)| files::remove(path))
        })
    }

    /// Decides on a partner's manifest and, if it is admitted, takes its batch. Nothing is taken
    /// of one that does not verify, and as much as fits of one that passes the limit.
    pub fn absorb(&self, domain: DomainId, manifest: &Manifest, batch: &Batch) -> Result<()> {
        self.with_replica(domain, |replica| {
            let admission = self.record(|registry| registry.admit(domain, manifest).cloned());
            let (admitted, known) = (
                admission.as_ref().is_some_and(|a| a.decision.admits()),
                replica.stored.admission.epoch,
            );
            replica.store(admission)?;
            let taken = match admitted {
                true => self.take(domain, replica, batch),
                false => Err(IngestError::NotAdmitted(domain).into()),
            };
            // A refresh hashes each bucket that it touches, which a long batch does to all of them.
            // Letting the backlog grow by half each time keeps catching up linear.
            let held = replica.log.head.logseq;
            let is_due = held == replica.latest || held > replica.shown + replica.shown / 2;
            if is_due || taken.is_err() || known != replica.stored.admission.epoch {
                self.show(replica);
            }
            taken
        })
    }

    fn take(&self, domain: DomainId, replica: &mut Replica, batch: &Batch) -> Result<()> {
        let mut extension = replica.log.head.follow(batch, &replica.following.terms.root_key)?;
        replica.latest = batch.latest;
        let limit = replica.following.max_records;
        let (start, mut records) = (replica.log.head, extension.records.iter());
        let unfit = records.find(|record| record.logseq > limit && record.kind != Kind::Tombstone);
        let end = unfit.map_or(u64::MAX, |record| record.logseq - 1);
        let room = end.min(limit.saturating_mul(OVERRUN)).saturating_sub(start.logseq);
        let fits = extension.entries.len() as u64 <= room;
        if !fits {
            extension = extension.prefix(start, room as usize)?;
        }
        replica.log.append(&extension)?;
        self.record(|registry| registry.take((domain, Published), extension.records));
        if fits { Ok(()) } else { Err(StoreError::LogFull(limit)) }
    }

    fn show(&self, replica: &mut Replica) {
        self.revise(|_| ());
        replica.shown = replica.log.head.logseq;
    }

    /// Brings the view up to the end of a partner's copy. [`absorb`](Self::absorb) may put that off
    /// while more is to come, so call this when no more does.
    pub fn settle(&self, domain: DomainId) -> Result<()> {
        self.with_replica(domain, |replica| {
            self.show(replica);
            Ok(())
        })
    }

    /// How far a partner has been followed.
    pub fn progress(&self, domain: DomainId) -> Result<Progress> {
        self.with_replica(domain, |replica| {
            let (bounds, seals) = (replica.following.terms.bounds, &replica.log.seals);
            let sealed = bounds.snapshot.and_then(|n| match n.checked_sub(1) {
                Some(index) => seals.get(index as usize).copied(),
                None => Some(0),
            });
            let end = sealed.into_iter().chain(bounds.log_prefix).min();
            let log_prefix = replica.shown.min(end.unwrap_or(u64::MAX));
            let tally = self.view(|view| view.tally(domain, Published));
            Ok(Progress {
                admission: replica.stored.admission.clone(),
                head: replica.log.head,
                lag: replica.latest - replica.log.head.logseq,
                snapshot: seals.partition_point(|seal| *seal <= log_prefix) as u32,
                log_prefix,
                complete: end == Some(log_prefix),
                tally: tally.ok_or(IngestError::NotAdmitted(domain))?,
            })
        })
    }

    fn with_peers<T>(&self, work: impl FnOnce(&mut Replicas) -> Result<T>) -> Result<T> {
        work(lock(&self.peers).as_mut().ok_or(StoreError::Closed)?)
    }

    fn with_replica<T>(
        &self,
        domain: DomainId,
        work: impl FnOnce(&mut Replica) -> Result<T>,
    ) -> Result<T> {
        self.with_peers(|peers| {
            work(peers.get_mut(&domain).ok_or(IngestError::NotAdmitted(domain))?)
        })
    }
}
