//! A tenant's open store, with what the worker keeps beside it.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};

use crosstie_crds::resources::{ArtifactsSpec, RecordKind};
use crosstie_crds::snapshot;
use crosstie_federation::store::{Settings, Store, StoreError, Summary};
use crosstie_federation::{DomainId, Kind};
use serde_json::json;
use tokio::sync::{Semaphore, watch};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use super::keeper::Wanted;
use super::peer::Peer;
use super::{blocking, errors, follower};
use crate::gateway::status_of;
use crate::worker::tenants::{Claim, Tenant};
use crate::worker::{Shared, lock};

const VIEW_CHANGED: &str = "crosstie.artifacts.view_changed";
/// Transfers at a time for the tenant's own clients, and as many again for its partners.
const TRANSFERS: usize = 64;
/// What the quota counts for an artifact beyond its size, and for an entry of any log.
pub(super) const FILE_COST: u64 = 4096;
pub(super) const ENTRY_COST: u64 = 96;

pub(super) struct Domain {
    pub(super) store: Store,
    pub(super) tenant: Arc<Tenant>,
    /// Absent once the store is closed.
    pub(super) summary: watch::Sender<Option<Summary>>,
    /// Each with the task that follows it.
    peers: Mutex<Vec<(Arc<Peer>, AbortOnDropHandle<()>)>>,
    claim: Mutex<Claim>,
    pub(super) transfers: Arc<Semaphore>,
    pub(super) partner_transfers: Arc<Semaphore>,
    /// Verifying reads the whole store, so only one runs at a time.
    pub(super) audits: Arc<Semaphore>,
    pub(super) integrity_errors: AtomicU64,
    pub(super) fetched_bytes: AtomicU64,
}

pub(super) fn kind_of(kind: &RecordKind) -> Kind {
    match kind {
        RecordKind::Artifact => Kind::Artifact,
        RecordKind::Per => Kind::Per,
        RecordKind::TgkEdge => Kind::TgkEdge,
    }
}

fn settings(spec: &ArtifactsSpec, tenant: &Tenant) -> Settings {
    let mut settings = Settings::default();
    settings.policy.scope = spec.policy.scope.iter().map(kind_of).collect();
    settings.policy.max_artifact_bytes = spec.policy.max_artifact_bytes;
    settings.policy.relays = spec.policy.relays;
    settings.policy.terms = spec.policy.terms.clone();
    settings.max_records = spec.max_records.into();
    // The cache is not counted against the quota, where it would crowd out the tenant's own data.
    settings.cache_bytes = spec.cache_bytes.min(tenant.quotas.stored_limit().unwrap_or(u64::MAX));
    settings
}

impl Domain {
    pub(super) fn open(
        folder: &Path,
        Wanted { tenant, settings: wanted }: Wanted,
    ) -> Result<Self, StoreError> {
        let store = Store::open(folder, &settings(&wanted.own, &tenant))?;
        Ok(Self {
            claim: Mutex::new(tenant.quotas.claim(0).map_err(|_| StoreError::Closed)?),
            summary: watch::Sender::new(Some(store.summary()?)),
            store,
            tenant,
            peers: Mutex::default(),
            transfers: Semaphore::new(TRANSFERS).into(),
            partner_transfers: Semaphore::new(TRANSFERS).into(),
            audits: Semaphore::new(1).into(),
            integrity_errors: AtomicU64::new(0),
            fetched_bytes: AtomicU64::new(0),
        })
    }

    /// Does all that it can, and gives the first failure. A peer that has not changed is not disturbed.
    pub(super) async fn configure(
        self: &Arc<Self>,
        wanted: Arc<snapshot::Artifacts>,
    ) -> Result<(), StoreError> {
        let this = self.clone();
        self.change(move |domain| {
            let mut outcome = domain.store.configure(&settings(&wanted.own, &domain.tenant));
            let is_kept =
                |peer: &Peer| peer.is_started() && wanted.domains.contains(&peer.settings);
            let kept: Vec<_> = domain.peers().into_iter().filter(|peer| is_kept(peer)).collect();
            let mut fresh = Vec::new();
            for settings in wanted.domains.iter().filter(|s| kept.iter().all(|p| p.settings != **s))
            {
                let (peer, started) = Peer::start(settings.clone(), &domain.store);
                outcome = outcome.and(started);
                fresh.push(Arc::new(peer));
            }
            let ids: Vec<_> = kept.iter().chain(&fresh).filter_map(|peer| peer.id).collect();
            outcome = outcome.and(domain.store.follow_only(&ids));
            let mut peers = lock(&domain.peers);
            peers.retain(|(peer, _)| kept.iter().any(|kept| Arc::ptr_eq(kept, peer)));
            peers.extend(fresh.into_iter().map(|peer| {
                let task = tokio::spawn(follower::run(this.clone(), peer.clone()));
                (peer, AbortOnDropHandle::new(task))
            }));
            outcome
        })
        .await
    }

    pub(super) fn close(&self) {
        lock(&self.peers).clear();
        self.store.close();
        self.take_stock();
    }

    pub(super) fn peers(&self) -> Vec<Arc<Peer>> {
        lock(&self.peers).iter().map(|(peer, _)| peer.clone()).collect()
    }

    pub(super) fn peer(&self, id: DomainId) -> Option<Arc<Peer>> {
        self.peers().into_iter().find(|peer| peer.id == Some(id))
    }

    pub(super) fn current(&self) -> Result<Summary, Status> {
        self.summary.borrow().clone().ok_or_else(|| errors::status(StoreError::Closed))
    }

    /// Holds room in the tenant's quota for something that is about to be stored.
    pub(super) fn room(&self, bytes: u64) -> Result<Claim, Status> {
        self.tenant.quotas.claim(bytes).map_err(status_of)
    }

    /// Uses the store where it may block.
    pub(super) async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let this = self.clone();
        blocking(move || work(&this)).await
    }

    /// Like [`read`](Self::read), for work that may change the store.
    pub(super) async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        self.read(|this| {
            let done = work(this);
            this.take_stock();
            done
        })
        .await
    }

    fn take_stock(&self) {
        // The claim's lock keeps an earlier summary from replacing a later one.
        let mut claim = lock(&self.claim);
        let summary = self.store.summary().ok();
        let copied: u64 = self.peers().iter().map(|peer| peer.copied()).sum();
        claim.restore(summary.as_ref().map_or(0, |own| {
            own.stored_bytes + own.records * FILE_COST + (own.log_entries + copied) * ENTRY_COST
        }));
        self.summary.send_if_modified(|last| std::mem::replace(last, summary) != *last);
    }

    /// Publishes an event for each change of the view's digest. Changes in quick succession share one.
    pub(super) fn announce(&self, shared: Weak<Shared>) -> impl Future<Output = ()> + use<> {
        let (mut summaries, tenant) = (self.summary.subscribe(), self.tenant.clone());
        let digest = |summary: &Option<Summary>| summary.as_ref().map(|summary| summary.digest);
        let mut last = digest(&summaries.borrow());
        async move {
            while let Ok(now) =
                summaries.wait_for(|now| digest(now) != last).await.map(|now| digest(&now))
            {
                let (Some(shared), Some(digest)) = (shared.upgrade(), now) else { return };
                shared.publish(tenant.name(), VIEW_CHANGED, &json!({"digest": digest}));
                last = now;
            }
        }
    }
}
