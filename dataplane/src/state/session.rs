//! The requests, whichever protocol they came by. Each is authorised here, and then served or sent home.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_crds::resources::StateService;
use crosstie_identity::Scope;
use crosstie_proto::state::{
    ApplyRequest, ApplyResponse, CreateServiceRequest, DeleteServiceRequest, DeleteServiceResponse,
    GetRequest, GetResponse, ListRequest, ListServicesRequest, ListServicesResponse, LockRequest,
    LockResponse, ServiceInfo, UnlockRequest, UnlockResponse, Update,
};
use crosstie_router::Refusal;
use crosstie_state::wire;
use crosstie_wamp::reason;

use super::budget::{Budget, Held};
use super::peers::{HOME_TIME, Link, answer};
use super::rules::Rules;
use super::service::{Service, Use};
use super::shelf::Shelf;
use super::{mirror, refusals, rules};
use crate::worker::Shared;
use crate::worker::tenants::Caller;

/// How long a list waits for room in the budget. Another worker waits longer for its answer.
const LIST_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Session {
    pub(super) shared: Arc<Shared>,
    shelf: Arc<Shelf>,
    /// Absent for another worker, which has authorised its own client.
    pub(super) caller: Option<Caller>,
}

impl Session {
    pub(super) fn of_client(shared: &Arc<Shared>, caller: Caller) -> Result<Self, Refusal> {
        let shelf = shared.services.state.shelf(caller.tenant().name())?;
        Ok(Self { shared: shared.clone(), shelf, caller: Some(caller) })
    }

    pub(super) fn of_peer(shared: &Arc<Shared>, tenant: &str) -> Result<Self, Refusal> {
        let lagging =
            |_| refusals::unavailable("the home worker does not serve the tenant's state".into());
        let shelf = shared.services.state.shelf(tenant).map_err(lagging)?;
        Ok(Self { shared: shared.clone(), shelf, caller: None })
    }

    pub(super) fn authorise(&self, service: &str, scope: Scope) -> Result<(), Refusal> {
        StateService::check_name(service).map_err(refusals::invalid)?;
        self.caller.iter().try_for_each(|caller| rules::authorise(caller, service, scope))
    }

    /// Waits until the caller has expired or been revoked.
    pub(super) async fn ended(&self) -> Refusal {
        match &self.caller {
            Some(caller) => caller.ended().await,
            None => std::future::pending().await,
        }
    }

    /// The service, for an attachment or a watch. A reader makes only one that is declared.
    pub(super) async fn join(&self, service: &str, must_exist: bool) -> Result<Use, Refusal> {
        let may_make = self.authorise(service, Scope::VariableWrite).is_ok()
            || Rules::of(&self.shelf.tenant, service)?.is_declared;
        self.shelf.open(service, may_make && !must_exist).await?.into_client()
    }

    pub(super) fn budget(&self) -> &Budget {
        &self.shelf.budget
    }

    pub(super) async fn get(&self, request: GetRequest) -> Result<GetResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableRead)?;
        let (service, stale) = match self.home()? {
            None => (self.shelf.open(&request.service, false).await?, false),
            Some(home) => {
                match answer(HOME_TIME, home.rpc().get(home.request(request.clone()))).await {
                    Err(refusal)
                        if [reason::UNAVAILABLE, reason::SYSTEM_SHUTDOWN]
                            .contains(&&*refusal.reason) =>
                    {
                        (self.shelf.find(&request.service).ok_or(refusal)?, true)
                    }
                    answered => return answered,
                }
            }
        };
        let read =
            service.run(move |now| now.segment.read(|view| now.variables.get(view, &request.name)));
        Ok(GetResponse { variable: read.await?.map(wire::send_variable), stale })
    }

    /// One update.
    pub(super) async fn list(&self, request: ListRequest) -> Result<Held, Refusal> {
        self.authorise(&request.service, Scope::VariableRead)?;
        let held = match self.home()? {
            None => {
                let service = self.shelf.open(&request.service, false).await?;
                self.budget().hold(LIST_PATIENCE, || copy(&service, request.prefix.clone())).await?
            }
            // The home worker is looking for a copy.
            Some(_) if self.caller.is_none() => {
                let mirror = self.shelf.find(&request.service);
                let mirror = mirror.ok_or_else(|| refusals::no_such_service(&request.service))?;
                Held::exempt(copy(&mirror, request.prefix).await?)
            }
            Some(home) => {
                let ask = || async {
                    let request = home.request(request.clone());
                    Ok(vec![answer(HOME_TIME, home.rpc().list(request)).await?])
                };
                self.budget().hold(LIST_PATIENCE, ask).await?
            }
        };
        // Again, since it may have waited.
        self.authorise(&request.service, Scope::VariableRead).map(|()| held)
    }

    pub(super) async fn apply(&self, request: ApplyRequest) -> Result<ApplyResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(home) = self.home()? {
            let name = request.service.clone();
            let applied = answer(HOME_TIME, home.rpc().apply(home.request(request))).await?;
            if let Some(own) = self.shelf.find(&name) {
                mirror::catch_up(&own, applied.revision).await;
            }
            return Ok(applied);
        }
        let batch = wire::take_batch(request.operations);
        let batch = batch.ok_or(refusals::invalid("an operation does not say what to do"))?;
        let service = self.shelf.open(&request.service, true).await?;
        let applied = service
            .write(move |now| now.segment.write(|tx| now.variables.apply(tx, &batch)))
            .await?;
        Ok(ApplyResponse { revision: applied.revision, sums: applied.sums })
    }

    pub(super) async fn lock(&self, request: LockRequest) -> Result<LockResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(home) = self.home()? {
            return answer(HOME_TIME, home.rpc().lock(home.request(request))).await;
        }
        let LockRequest { service, name, lease_ms, token } = request;
        let (service, lease) =
            (self.shelf.open(&service, true).await?, Duration::from_millis(lease_ms));
        let granted = service.write(move |now| {
            now.segment.write(|tx| match token {
                0 => now.variables.lock(tx, &name, lease),
                _ => now.variables.renew(tx, &name, token, lease).map(|()| Some(token)),
            })
        });
        Ok(LockResponse { token: granted.await?.unwrap_or(0) })
    }

    pub(super) async fn unlock(&self, request: UnlockRequest) -> Result<UnlockResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(home) = self.home()? {
            return answer(HOME_TIME, home.rpc().unlock(home.request(request))).await;
        }
        let service = self.shelf.open(&request.service, false).await?;
        let UnlockRequest { name, token, .. } = request;
        service
            .write(move |now| now.segment.write(|tx| now.variables.unlock(tx, &name, token)))
            .await?;
        Ok(UnlockResponse {})
    }

    pub(super) async fn list_services(
        &self,
        request: ListServicesRequest,
    ) -> Result<ListServicesResponse, Refusal> {
        self.caller.iter().try_for_each(|caller| caller.require(Scope::ServiceRead))?;
        let mut services = Vec::new();
        if let Some(home) = self.home()? {
            services =
                answer(HOME_TIME, home.rpc().list_services(home.request(request))).await?.services;
        } else {
            self.shelf.open_persistent().await;
            for service in self.shelf.all() {
                services.extend(describe(&service).await);
            }
        }
        services.retain(|service| self.authorise(&service.name, Scope::ServiceRead).is_ok());
        Ok(ListServicesResponse { services })
    }

    pub(super) async fn create_service(
        &self,
        request: CreateServiceRequest,
    ) -> Result<ServiceInfo, Refusal> {
        self.authorise(&request.service, Scope::ServiceWrite)?;
        if let Some(home) = self.home()? {
            return answer(HOME_TIME, home.rpc().create_service(home.request(request))).await;
        }
        let service = self.shelf.open(&request.service, true).await?;
        service.persistent.fetch_or(request.persistent, Ordering::Relaxed);
        service.changed.send_replace(());
        service.write(|_| Ok(())).await?;
        describe(&service).await
    }

    pub(super) async fn delete_service(
        &self,
        request: DeleteServiceRequest,
    ) -> Result<DeleteServiceResponse, Refusal> {
        self.authorise(&request.service, Scope::ServiceWrite)?;
        match self.home()? {
            Some(home) => answer(HOME_TIME, home.rpc().delete_service(home.request(request))).await,
            None => self.shelf.delete(&request.service).await.map(|()| DeleteServiceResponse {}),
        }
    }

    /// Nothing if this worker is the home.
    fn home(&self) -> Result<Option<Link<'_>>, Refusal> {
        Ok(self.shared.home()?.map(|home| Link::new(&home, self.shelf.tenant.name())))
    }
}

async fn copy(service: &Arc<Service>, prefix: String) -> Result<Vec<Update>, Refusal> {
    let persistent = service.is_kept();
    let read = service.run(move |now| {
        let mut all = now.segment.read(|view| now.variables.list(view, &prefix))?;
        all.changes.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(vec![Update { service_bytes: now.segment.size(), persistent, ..wire::send_update(all) }])
    });
    read.await
}

async fn describe(service: &Arc<Service>) -> Result<ServiceInfo, Refusal> {
    let read = service.run(|now| {
        let counts = now
            .segment
            .read(|view| Ok((now.variables.count(view)?, now.variables.revision(view)?)));
        Ok((counts?, now.segment.size()))
    });
    let ((variables, revision), bytes) = read.await?;
    let (name, persistent, clients) =
        (service.name.clone(), service.is_persistent(), service.clients());
    Ok(ServiceInfo { name, persistent, bytes, variables: variables as u64, revision, clients })
}
