//! The known domains, and every record that they have sent.

use std::collections::BTreeMap;

use crate::{Admission, Bounds, DomainId, Entry, Filter, Key, Manifest, Record, Terms, Visibility};

/// One log of one domain.
pub(crate) type LogId = (DomainId, Visibility);

/// What [`View`](crate::View)s are built from.
pub struct Registry {
    pub(crate) local: DomainId,
    peers: BTreeMap<DomainId, (Terms, Admission)>,
    pub(crate) logs: BTreeMap<LogId, Log>,
    /// The sizes of keys whose bytes have been seen.
    pub(crate) confirmed: Vec<(Key, u64)>,
    revisions: u64,
}

/// Its lists only grow, so a view needs just its place in each, until the revision changes.
#[derive(Default)]
pub(crate) struct Log {
    pub(crate) revision: u64,
    pub(crate) filter: Filter,
    pub(crate) bounds: Bounds,
    pub(crate) records: Vec<Record>,
    pub(crate) refuted: Vec<(Key, u64)>,
    high_water: u64,
}

/// Why a registry took none of some records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IngestError {
    /// The domain is unknown, deferred or rejected.
    #[error("domain {0} is not admitted")]
    NotAdmitted(DomainId),
    /// One of them is internal to a foreign domain.
    #[error("domain {0} sent an internal record")]
    Internal(DomainId),
    /// Terms were declared for the registry's own domain.
    #[error("the pinned key is this domain's own")]
    Own,
}

impl Registry {
    /// Knows only its own domain.
    pub fn new(local: DomainId) -> Self {
        let logs = [Visibility::Internal, Visibility::Published];
        let logs = logs.map(|visibility| ((local, visibility), Log::default())).into();
        Self { local, peers: BTreeMap::new(), logs, confirmed: Vec::new(), revisions: 0 }
    }

    /// Makes a foreign domain known, or changes its terms. Its records are kept.
    pub fn declare(&mut self, terms: Terms) -> Result<DomainId, IngestError> {
        let known = self.admission(terms.root_key.domain()).cloned();
        self.resume(terms, &known.unwrap_or_default(), Vec::new())
    }

    /// Like [`declare`](Self::declare), with the admission and the records that a host had stored.
    pub(crate) fn resume(
        &mut self,
        terms: Terms,
        admission: &Admission,
        records: Vec<Record>,
    ) -> Result<DomainId, IngestError> {
        let domain = terms.root_key.domain();
        if domain == self.local {
            return Err(IngestError::Own);
        }
        let admission = admission.under(&terms);
        self.peers.insert(domain, (terms, admission));
        self.settle(domain);
        self.take((domain, Visibility::Published), records);
        Ok(domain)
    }

    /// Decides on a manifest that a declared domain has shown.
    pub fn admit(&mut self, domain: DomainId, manifest: &Manifest) -> Option<&Admission> {
        let (terms, admission) = self.peers.get_mut(&domain)?;
        *admission = admission.shown(terms, manifest);
        self.settle(domain);
        self.admission(domain)
    }

    /// Holds a domain's log to its terms, and to the policy that it was admitted with.
    fn settle(&mut self, domain: DomainId) {
        let (terms, admission) = &self.peers[&domain];
        let policy = admission.manifest.as_ref().map(|manifest| manifest.policy().filter());
        let filter = terms.filter.and(&policy.unwrap_or_default());
        let log = self.logs.entry((domain, Visibility::Published)).or_default();
        if log.revision == 0 || log.filter != filter || log.bounds != terms.bounds {
            self.revisions += 1;
            (log.revision, log.filter, log.bounds) = (self.revisions, filter, terms.bounds);
        }
    }

    /// Forgets a foreign domain and its records.
    pub fn forget(&mut self, domain: DomainId) {
        if self.peers.remove(&domain).is_some() {
            self.logs.remove(&(domain, Visibility::Published));
        }
    }

    /// Takes all of these records, or none. They may come in any order, and more than once.
    pub fn ingest(&mut self, domain: DomainId, records: &[Record]) -> Result<(), IngestError> {
        if domain != self.local {
            if !self.admission(domain).is_some_and(|admission| admission.decision.admits()) {
                return Err(IngestError::NotAdmitted(domain));
            }
            if records.iter().any(|record| record.visibility == Visibility::Internal) {
                return Err(IngestError::Internal(domain));
            }
        }
        for run in records.chunk_by(|a, b| a.visibility == b.visibility) {
            let log = self.logs.entry((domain, run[0].visibility)).or_default();
            log.high_water = run.iter().map(|record| record.logseq).fold(log.high_water, u64::max);
            log.records.extend_from_slice(run);
        }
        Ok(())
    }

    /// Takes records that were checked when they were stored.
    pub(crate) fn take(&mut self, id: LogId, mut records: Vec<Record>) {
        let log = self.logs.entry(id).or_default();
        log.high_water = log.high_water.max(records.last().map_or(0, |record| record.logseq));
        if log.records.is_empty() {
            log.records = records;
        } else {
            log.records.append(&mut records);
        }
    }

    /// Notes that a foreign domain gave other bytes than an entry's key names. That entry is then
    /// rejected, and no other: not another domain's, nor a later one of the same.
    pub fn refute(&mut self, entry: &Entry) {
        let log = self.logs.get_mut(&(entry.domain, Visibility::Published));
        if let Some(log) = log.filter(|_| entry.domain != self.local) {
            log.refuted.push((entry.record.key, entry.record.logseq));
        }
    }

    /// Notes the size of bytes that do have this key. Entries that give another are then rejected.
    pub fn confirm(&mut self, key: Key, size: u64) {
        self.confirmed.push((key, size));
    }

    /// Where a foreign domain stands.
    pub fn admission(&self, domain: DomainId) -> Option<&Admission> {
        self.peers.get(&domain).map(|(_, admission)| admission)
    }

    /// The highest logseq among the records of a domain's published log.
    pub fn high_water(&self, domain: DomainId) -> Option<u64> {
        self.logs.get(&(domain, Visibility::Published)).map(|log| log.high_water)
    }
}
