//! One tenant's services on this worker: when each is made, and when it goes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use crosstie_router::Refusal;
use futures_util::future::join_all;

use super::archive::Archive;
use super::budget::Budget;
use super::opening::Inquiries;
use super::rules::Rules;
use super::service::{Service, Use};
use super::{blocking, mirror, opening, refusals};
use crate::worker::tenants::Tenant;
use crate::worker::{Shared, lock};

const TIDY_EVERY: Duration = Duration::from_millis(250);
const MAX_DELETIONS: usize = 1024;

pub(super) struct Shelf {
    pub(super) tenant: Arc<Tenant>,
    pub(super) tally: Arc<Tally>,
    pub(super) archive: Option<Archive>,
    pub(super) budget: Budget,
    inquiries: Inquiries,
    shared: Weak<Shared>,
    services: Mutex<BTreeMap<String, Arc<Service>>>,
    /// Held while a service is made or deleted.
    door: Arc<tokio::sync::Mutex<Door>>,
}

#[derive(Default)]
struct Door {
    closed: Option<Refusal>,
    /// The latest names to be deleted. A mirror that has not heard yet must not bring one back.
    deleted: VecDeque<String>,
}

impl Door {
    fn was_deleted(&self, name: &str) -> bool {
        self.deleted.iter().any(|deleted| deleted == name)
    }
}

#[derive(Default)]
pub(super) struct Tally {
    pub(super) moves: AtomicU64,
    pub(super) damaged: AtomicU64,
    pub(super) save_failures: AtomicU64,
}

impl Shelf {
    pub(super) fn start(tenant: &Arc<Tenant>, shared: &Arc<Shared>) -> Arc<Self> {
        let is_home = matches!(shared.home(), Ok(None));
        let data_dir = shared.data_dir.as_ref().filter(|_| is_home);
        if is_home && data_dir.is_none() {
            tracing::warn!(
                tenant = tenant.name(),
                "without --data-dir, no shared-memory service outlasts this process"
            );
        }
        let shelf = Arc::new(Self {
            tenant: tenant.clone(),
            tally: Arc::default(),
            archive: data_dir.map(|data_dir| Archive::new(data_dir, tenant.name())),
            budget: Budget::default(),
            inquiries: Inquiries::default(),
            shared: Arc::downgrade(shared),
            services: Mutex::default(),
            door: Arc::default(),
        });
        tokio::spawn(tidy(Arc::downgrade(&shelf)));
        tokio::spawn(stock(Arc::downgrade(&shelf)));
        shelf
    }

    pub(super) fn all(&self) -> Vec<Arc<Service>> {
        lock(&self.services).values().cloned().collect()
    }

    /// The service, if it is open on this worker.
    pub(super) fn find(&self, name: &str) -> Option<Use> {
        lock(&self.services)
            .get(name)
            .filter(|service| service.closed.get().is_none())
            .map(Service::take_up)
    }

    /// The service or its mirror. Without `create`, it must be declared, saved or mirrored.
    pub(super) async fn open(self: &Arc<Self>, name: &str, create: bool) -> Result<Use, Refusal> {
        if let Some(service) = self.find(name) {
            return Ok(service);
        }
        let shared = self.shared.upgrade().ok_or_else(Refusal::shutdown)?;
        let is_home = shared.home()?.is_none();
        // With the door open, since a worker that has stopped makes this slow.
        let mut offer = None;
        if is_home && !self.door.lock().await.was_deleted(name) && self.find(name).is_none() {
            offer = self.inquiries.ask(&shared.workers(), self.tenant.name(), name).await;
        }
        let (shelf, name, mut door) =
            (self.clone(), name.to_owned(), self.door.clone().lock_owned().await);
        // A task of its own, which a client that gives up does not leave half done.
        let opening = tokio::spawn(async move {
            door.closed.clone().map_or(Ok(()), Err)?;
            if let Some(service) = shelf.find(&name) {
                return Ok(service);
            }
            let service = if is_home {
                let offer = offer.filter(|_| !door.was_deleted(&name));
                let (shelf, name) = (shelf.clone(), name.clone());
                blocking(move || opening::build(&shelf, &name, offer.as_deref(), create)).await??
            } else {
                mirror::open(&shelf, &shared, &name, create).await?
            };
            door.deleted.retain(|deleted| *deleted != name);
            let taken = service.take_up();
            lock(&shelf.services).insert(name, service);
            Ok(taken)
        });
        opening.await.map_err(|_| Refusal::shutdown())?
    }

    /// Opens every service that is declared persistent or is saved, and returns the failures.
    pub(super) async fn open_persistent(self: &Arc<Self>) -> BTreeMap<String, Refusal> {
        let archive = self.archive.clone();
        let saved = blocking(move || archive.map(|archive| archive.names())).await;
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

    pub(super) async fn delete(self: &Arc<Self>, name: &str) -> Result<(), Refusal> {
        let (shelf, name, mut door) =
            (self.clone(), name.to_owned(), self.door.clone().lock_owned().await);
        let deleting = move || {
            door.closed.clone().map_or(Ok(()), Err)?;
            let open = lock(&shelf.services).remove(&name);
            if let Some(service) = &open {
                let deleted = Refusal::new(refusals::NO_SUCH_SERVICE, "the service was deleted");
                service.custody.blocking_lock().close(service, deleted, false)?;
            }
            let saved = shelf.archive.as_ref().map_or(Ok(false), |archive| archive.remove(&name));
            let saved = saved.map_err(|error| {
                refusals::unavailable(format!("cannot remove its snapshot: {error}"))
            })?;
            if open.is_none() && !saved {
                return Err(refusals::no_such_service(&name));
            }
            door.deleted.truncate(MAX_DELETIONS - 1);
            door.deleted.push_front(name);
            Ok(())
        };
        blocking(deleting).await?
    }

    pub(super) async fn review(&self) {
        let review = async |service: Arc<Service>| {
            let outcome = service.with_custody(|custody, service| custody.review(service)).await;
            if let Err(refusal) = outcome {
                tracing::warn!(
                    tenant = self.tenant.name(),
                    service = service.name,
                    "{}",
                    refusal.message
                );
            }
            service.changed.send_replace(());
            service.reviewed.send_replace(());
        };
        join_all(self.all().into_iter().map(review)).await;
    }

    pub(super) async fn close(&self, why: Refusal) {
        self.door.lock().await.closed = Some(why.clone());
        let services = std::mem::take(&mut *lock(&self.services));
        join_all(services.into_values().map(|service| close(service, why.clone()))).await;
    }
}

pub(super) async fn close(service: Arc<Service>, why: Refusal) {
    if let Err(refusal) =
        service.with_custody(|custody, service| custody.close(service, why, true)).await
    {
        tracing::error!(
            tenant = service.tenant.name(),
            service = service.name,
            "{}",
            refusal.message
        );
    }
}

/// Removes the services that have had no client for long enough, and hold no lease.
async fn tidy(shelf: Weak<Shelf>) {
    while let Some(shelf) = shelf.upgrade() {
        for service in shelf.all() {
            let Ok(rules) = Rules::of(&shelf.tenant, &service.name) else { continue };
            let checked = Instant::now();
            let is_done = || {
                let lapsed = service.is_idle_for(rules.linger + checked.elapsed());
                service.closed.get().is_some()
                    || lapsed && !rules.persistent && !service.is_persistent()
            };
            // A lock would be granted twice if its service were made anew.
            let leases = service.run(|now| now.segment.read(|view| now.variables.has_leases(view)));
            if !is_done() || leases.await == Ok(true) {
                continue;
            }
            let is_it =
                |_: &String, each: &mut Arc<Service>| Arc::ptr_eq(each, &service) && is_done();
            if lock(&shelf.services).extract_if(.., is_it).count() > 0 {
                close(service.clone(), refusals::no_such_service(&service.name)).await;
            }
        }
        drop(shelf);
        tokio::time::sleep(TIDY_EVERY).await;
    }
}

/// Keeps the persistent services open, so that they count against the quota and are mirrored.
async fn stock(shelf: Weak<Shelf>) {
    let mut reported = BTreeMap::new();
    while let Some(shelf) = shelf.upgrade() {
        let failures = shelf.open_persistent().await;
        if shelf.door.lock().await.closed.is_some() {
            return;
        }
        for (service, refusal) in
            failures.iter().filter(|(name, now)| reported.get(*name) != Some(*now))
        {
            tracing::warn!(
                tenant = shelf.tenant.name(),
                service,
                "cannot open a service yet: {}",
                refusal.message
            );
        }
        reported = failures;
        drop(shelf);
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
