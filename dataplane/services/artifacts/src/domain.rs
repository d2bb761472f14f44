//! A tenant's open store, with what the worker keeps beside it.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};

use crosstie_crds::resources::{ArtifactsSpec, RecordKind};
use crosstie_crds::snapshot;
use crosstie_federation::store::{Settings, Store, StoreError, Summary};
use crosstie_federation::{DomainId, Kind};
use crosstie_host::grpc::status_of;
use crosstie_host::tenants::{Claim, Tenant};
use crosstie_host::{Host, lock};
use serde_json::json;
use tokio::sync::{Semaphore, watch};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use crate::peer::FederationPeer;
use crate::supervisor::DesiredStore;
use crate::{blocking, errors, follower};

const VIEW_CHANGED: &str = "crosstie.artifacts.view_changed";
/// Transfers at a time for the tenant's own clients, and as many again for its partners.
const TRANSFERS: usize = 64;
/// Uses of the store at a time. They may wait for its lock, each on a thread of the worker's pool.
const STORE_THREADS: usize = 16;
/// What the quota counts for an artifact beyond its size, and for an entry of any log.
pub(crate) const FILE_COST: u64 = 4096;
pub(crate) const ENTRY_COST: u64 = 96;

pub(crate) struct Domain {
    pub(crate) store: Store,
    pub(crate) tenant: Arc<Tenant>,
    /// Absent once the store is closed.
    pub(crate) summary: watch::Sender<Option<Summary>>,
    /// Each with the task that follows it.
    peers: Mutex<Vec<(Arc<FederationPeer>, AbortOnDropHandle<()>)>>,
    claim: Mutex<Claim>,
    pub(crate) transfers: Arc<Semaphore>,
    pub(crate) partner_transfers: Arc<Semaphore>,
    /// Verifying reads the whole store, so only one runs at a time.
    pub(crate) audits: Arc<Semaphore>,
    store_threads: Arc<Semaphore>,
    pub(crate) integrity_errors: AtomicU64,
    pub(crate) fetched_bytes: AtomicU64,
}

pub(crate) fn kind_of(kind: &RecordKind) -> Kind {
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
    pub(crate) fn open(
        folder: &Path,
        DesiredStore { tenant, settings: desired }: DesiredStore,
    ) -> Result<Self, StoreError> {
        let store = Store::open(folder, &settings(&desired.own, &tenant))?;
        Ok(Self {
            claim: Mutex::new(tenant.quotas.claim(0).map_err(|_| StoreError::Closed)?),
            summary: watch::Sender::new(Some(store.summary()?)),
            store,
            tenant,
            peers: Mutex::default(),
            transfers: Semaphore::new(TRANSFERS).into(),
            partner_transfers: Semaphore::new(TRANSFERS).into(),
            audits: Semaphore::new(1).into(),
            store_threads: Semaphore::new(STORE_THREADS).into(),
            integrity_errors: AtomicU64::new(0),
            fetched_bytes: AtomicU64::new(0),
        })
    }

    /// Does all that it can, and gives the first failure. A peer that has not changed is not disturbed.
    pub(crate) async fn configure(
        self: &Arc<Self>,
        desired: Arc<snapshot::Artifacts>,
    ) -> Result<(), StoreError> {
        let this = self.clone();
        self.change(move |domain| {
            let mut outcome = domain.store.configure(&settings(&desired.own, &domain.tenant));
            let is_kept = |peer: &FederationPeer| {
                peer.is_started() && desired.domains.contains(&peer.settings)
            };
            let kept: Vec<_> = domain.peers().into_iter().filter(|peer| is_kept(peer)).collect();
            let mut fresh = Vec::new();
            for settings in
                desired.domains.iter().filter(|s| kept.iter().all(|p| p.settings != **s))
            {
                let (peer, started) = FederationPeer::start(settings.clone(), &domain.store);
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

    pub(crate) fn close(&self) {
        lock(&self.peers).clear();
        self.store.close();
        self.refresh_summary();
    }

    pub(crate) fn peers(&self) -> Vec<Arc<FederationPeer>> {
        lock(&self.peers).iter().map(|(peer, _)| peer.clone()).collect()
    }

    pub(crate) fn peer(&self, id: DomainId) -> Option<Arc<FederationPeer>> {
        self.peers().into_iter().find(|peer| peer.id == Some(id))
    }

    pub(crate) fn current(&self) -> Result<Summary, Status> {
        self.summary.borrow().clone().ok_or_else(|| errors::status(StoreError::Closed))
    }

    /// Holds room in the tenant's quota for something that is about to be stored.
    pub(crate) fn room(&self, bytes: u64) -> Result<Claim, Status> {
        self.tenant.quotas.claim(bytes).map_err(status_of)
    }

    /// Uses the store where it may block.
    pub(crate) async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let this = self.clone();
        let permit = self.store_threads.clone().acquire_owned().await;
        blocking(move || {
            let _permit = permit;
            work(&this)
        })
        .await
    }

    /// Like [`read`](Self::read), for work that may change the store.
    pub(crate) async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        self.read(|this| {
            let done = work(this);
            this.refresh_summary();
            done
        })
        .await
    }

    fn refresh_summary(&self) {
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
    pub(crate) fn announce(&self, host: Weak<Host>) -> impl Future<Output = ()> + use<> {
        let mut summaries = self.summary.subscribe();
        let tenant = self.tenant.clone();
        let digest = |summary: &Option<Summary>| summary.as_ref().map(|summary| summary.digest);
        let mut last = digest(&summaries.borrow());
        async move {
            while let Ok(now) =
                summaries.wait_for(|now| digest(now) != last).await.map(|now| digest(&now))
            {
                let (Some(host), Some(digest)) = (host.upgrade(), now) else { return };
                host.publish(tenant.name(), VIEW_CHANGED, &json!({"digest": digest}));
                last = now;
            }
        }
    }
}
