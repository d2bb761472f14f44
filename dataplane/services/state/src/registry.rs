//! One tenant's services on this worker: when each is made, and when it goes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crosstie_host::tenants::Tenant;
use crosstie_host::{Host, lock};
use crosstie_router::Refusal;
use futures_util::future::join_all;
use tokio::sync::watch;

use crate::archive::Archive;
use crate::budget::Budget;
use crate::opening::MirrorLookups;
use crate::service::{ServiceHandle, SharedService};
use crate::threads::{TenantThreads, blocking};
use crate::{background, expiry, mirror, opening, refusals};

/// The least time between two attempts to open the persistent services.
const REOPEN_PAUSE: Duration = Duration::from_secs(1);
const MAX_DELETIONS: usize = 1024;

pub(crate) struct ServiceRegistry {
    pub(crate) tenant: Arc<Tenant>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) archive: Option<Archive>,
    pub(crate) budget: Budget,
    pub(crate) threads: TenantThreads,
    mirror_lookups: MirrorLookups,
    /// Marked when a persistent service may be missing.
    persistent_due: watch::Sender<()>,
    host: Weak<Host>,
    services: Mutex<BTreeMap<String, Arc<SharedService>>>,
    /// Held while a service is made or deleted.
    lifecycle: Arc<tokio::sync::Mutex<Lifecycle>>,
}

#[derive(Default)]
struct Lifecycle {
    closed: Option<Refusal>,
    /// The latest names to be deleted. A mirror that has not heard yet must not bring one back.
    deleted: VecDeque<String>,
}

impl Lifecycle {
    fn was_deleted(&self, name: &str) -> bool {
        self.deleted.iter().any(|deleted| deleted == name)
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) moves: AtomicU64,
    pub(crate) damaged: AtomicU64,
    pub(crate) save_failures: AtomicU64,
}

impl ServiceRegistry {
    pub(crate) fn start(tenant: &Arc<Tenant>, host: &Arc<Host>) -> Arc<Self> {
        let is_home = host.is_home();
        let data_dir = host.data_dir().filter(|_| is_home);
        if is_home && data_dir.is_none() {
            tracing::warn!(
                tenant = tenant.name(),
                "without --data-dir, no shared-memory service outlasts this process"
            );
        }
        let registry = Arc::new(Self {
            tenant: tenant.clone(),
            counters: Arc::default(),
            archive: data_dir.map(|data_dir| Archive::new(data_dir, tenant.name())),
            budget: Budget::default(),
            threads: TenantThreads::default(),
            mirror_lookups: MirrorLookups::default(),
            persistent_due: watch::Sender::new(()),
            host: Arc::downgrade(host),
            services: Mutex::default(),
            lifecycle: Arc::default(),
        });
        let due = registry.persistent_due.subscribe();
        tokio::spawn(keep_persistent_open(Arc::downgrade(&registry), due));
        registry
    }

    pub(crate) fn all(&self) -> Vec<Arc<SharedService>> {
        lock(&self.services).values().cloned().collect()
    }

    /// The service, if it is open on this worker.
    pub(crate) fn find(&self, name: &str) -> Option<ServiceHandle> {
        lock(&self.services)
            .get(name)
            .filter(|service| service.closed.get().is_none())
            .map(SharedService::handle)
    }

    /// The service or its mirror. Without `create`, it must be declared, saved or mirrored.
    pub(crate) async fn open(
        self: &Arc<Self>,
        name: &str,
        create: bool,
    ) -> Result<ServiceHandle, Refusal> {
        if let Some(service) = self.find(name) {
            return Ok(service);
        }
        let host = self.host.upgrade().ok_or_else(Refusal::shutdown)?;
        let is_home = host.home()?.is_none();
        // The `lifecycle` lock is released while the other workers are asked for their mirrors: one
        // that is frozen takes seconds to time out, and would hold up every other service.
        let mut offer = None;
        if is_home && !self.lifecycle.lock().await.was_deleted(name) && self.find(name).is_none() {
            offer = self.mirror_lookups.ask(&host.workers(), &self.tenant, name).await;
        }
        let registry = self.clone();
        let name = name.to_owned();
        let mut lifecycle = self.lifecycle.clone().lock_owned().await;
        // A task of its own, which a client that gives up does not leave half done.
        let opening = tokio::spawn(async move {
            lifecycle.closed.clone().map_or(Ok(()), Err)?;
            if let Some(service) = registry.find(&name) {
                return Ok(service);
            }
            let service = if is_home {
                let offer = offer.filter(|_| !lifecycle.was_deleted(&name));
                let registry = registry.clone();
                let name = name.clone();
                blocking(move || opening::build(&registry, &name, offer.as_deref(), create))
                    .await??
            } else {
                mirror::open(&registry, &host, &name, create).await?
            };
            lifecycle.deleted.retain(|deleted| *deleted != name);
            let taken = service.handle();
            lock(&registry.services).insert(name, service.clone());
            if is_home {
                tokio::spawn(background::run(service.clone()));
            }
            tokio::spawn(expiry::run(Arc::downgrade(&registry), service));
            Ok(taken)
        });
        opening.await.map_err(|_| Refusal::shutdown())?
    }

    /// Opens every service that is declared persistent or is saved, and returns the failures.
    pub(crate) async fn open_persistent(self: &Arc<Self>) -> BTreeMap<String, Refusal> {
        let archive = self.archive.clone();
        let saved = self.threads.requests.run(move || archive.map(|archive| archive.names())).await;
        let mut names = BTreeSet::from_iter(saved.ok().flatten().unwrap_or_default());
        let settings = self.tenant.settings();
        let declared = settings.state.iter().flat_map(|state| &state.services);
        names.extend(
            declared.filter(|service| service.persistent).map(|service| service.name.clone()),
        );
        let mut failures = BTreeMap::new();
        for name in names {
            failures.extend(self.open(&name, false).await.err().map(|refusal| (name, refusal)));
        }
        failures
    }

    /// Has any persistent service that is missing opened soon.
    pub(crate) fn check_persistent(&self) {
        self.persistent_due.send_replace(());
    }

    /// Removes this very service if `is_done`, which is asked while no request can find it.
    pub(crate) fn remove_if(
        &self,
        service: &Arc<SharedService>,
        is_done: impl FnOnce() -> bool,
    ) -> bool {
        let mut services = lock(&self.services);
        let is_listed = services.get(&service.name).is_some_and(|each| Arc::ptr_eq(each, service));
        is_listed && is_done() && services.remove(&service.name).is_some()
    }

    pub(crate) async fn delete(self: &Arc<Self>, name: &str) -> Result<(), Refusal> {
        let registry = self.clone();
        let name = name.to_owned();
        let mut lifecycle = self.lifecycle.clone().lock_owned().await;
        // A task of its own, for the same reason as in `open`.
        let deleting = tokio::spawn(async move {
            lifecycle.closed.clone().map_or(Ok(()), Err)?;
            let open = lock(&registry.services).remove(&name);
            if let Some(service) = &open {
                let deleted = Refusal::new(refusals::NO_SUCH_SERVICE, "the service was deleted");
                service
                    .with_supervisor_first(|supervisor, service| {
                        supervisor.close(service, deleted, false)
                    })
                    .await?;
                registry.check_persistent();
            }
            let archive = registry.archive.clone();
            let file = name.clone();
            let saved =
                blocking(move || archive.map_or(Ok(false), |archive| archive.remove(&file)));
            let saved = saved.await?.map_err(|error| {
                refusals::unavailable(format!("cannot remove its snapshot: {error}"))
            })?;
            if open.is_none() && !saved {
                return Err(refusals::no_such_service(&name));
            }
            lifecycle.deleted.truncate(MAX_DELETIONS - 1);
            lifecycle.deleted.push_front(name);
            Ok(())
        });
        deleting.await.map_err(|_| Refusal::shutdown())?
    }

    pub(crate) async fn review(&self) {
        let review = async |service: Arc<SharedService>| {
            let outcome = service
                .with_supervisor_first(|supervisor, service| supervisor.review(service))
                .await;
            if let Err(refusal) = outcome {
                tracing::warn!(
                    tenant = self.tenant.name(),
                    service = service.name,
                    "{}",
                    refusal.message
                );
            }
            service.announce_change();
            service.reviewed.send_replace(());
        };
        join_all(self.all().into_iter().map(review)).await;
        self.check_persistent();
    }

    pub(crate) async fn close(&self, why: Refusal) {
        self.lifecycle.lock().await.closed = Some(why.clone());
        let services = std::mem::take(&mut *lock(&self.services));
        join_all(services.into_values().map(|service| close(service, why.clone()))).await;
    }
}

impl Drop for ServiceRegistry {
    /// Ends the services' tasks if the worker is dropped without a shutdown.
    fn drop(&mut self) {
        for service in self.all() {
            let _ = service.closed.set(Refusal::shutdown());
        }
    }
}

pub(crate) async fn close(service: Arc<SharedService>, why: Refusal) {
    if let Err(refusal) = service
        .with_supervisor_first(|supervisor, service| supervisor.close(service, why, true))
        .await
    {
        tracing::error!(
            tenant = service.tenant.name(),
            service = service.name,
            "{}",
            refusal.message
        );
    }
}

/// Keeps the persistent services open, so that they count against the quota and are mirrored.
async fn keep_persistent_open(registry: Weak<ServiceRegistry>, mut due: watch::Receiver<()>) {
    let mut reported = BTreeMap::new();
    while let Some(registry) = registry.upgrade() {
        due.mark_unchanged();
        let failures = registry.open_persistent().await;
        if registry.lifecycle.lock().await.closed.is_some() {
            return;
        }
        for (service, refusal) in
            failures.iter().filter(|(name, now)| reported.get(*name) != Some(*now))
        {
            tracing::warn!(
                tenant = registry.tenant.name(),
                service,
                "cannot open a service yet: {}",
                refusal.message
            );
        }
        reported = failures;
        drop(registry);
        tokio::time::sleep(REOPEN_PAUSE).await;
        if reported.is_empty() && due.changed().await.is_err() {
            return;
        }
    }
}
