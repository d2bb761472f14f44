//! The requests, whichever protocol they came by. Each is authorised here, and then served or sent home.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_crds::resources::StateService;
use crosstie_host::grpc::{Access, within};
use crosstie_identity::Scope;
use crosstie_proto::state::{
    ApplyRequest, ApplyResponse, CreateServiceRequest, DeleteServiceRequest, DeleteServiceResponse,
    GetRequest, GetResponse, ListRequest, ListServicesRequest, ListServicesResponse, LockRequest,
    LockResponse, ServiceInfo, UnlockRequest, UnlockResponse, Update,
};
use crosstie_router::Refusal;
use crosstie_state::wire;
use crosstie_wamp::reason;

use crate::budget::{Budget, BudgetedUpdates};
use crate::peers::{self, HOME_TIME, PeerClient};
use crate::registry::ServiceRegistry;
use crate::rules::Rules;
use crate::service::{ServiceHandle, SharedService};
use crate::sockets::Sockets;
use crate::{mirror, refusals, rules};

/// How long a list waits for room in the budget. Another worker waits longer for its answer.
const LIST_PATIENCE: Duration = Duration::from_secs(5);

/// A client or another worker, with its tenant's services.
#[derive(Clone)]
pub(crate) struct Requester {
    pub(crate) access: Access,
    pub(crate) registry: Arc<ServiceRegistry>,
    pub(crate) sockets: Arc<Sockets>,
}

impl Requester {
    /// Another worker has authorised its own client, so only the name is checked for one.
    pub(crate) fn authorise(&self, service: &str, scope: Scope) -> Result<(), Refusal> {
        StateService::check_name(service).map_err(refusals::invalid)?;
        self.access.caller().iter().try_for_each(|caller| rules::authorise(caller, service, scope))
    }

    /// The service, for an attachment or a watch. A reader makes only one that is declared.
    pub(crate) async fn join(
        &self,
        service: &str,
        must_exist: bool,
    ) -> Result<ServiceHandle, Refusal> {
        let may_make = self.authorise(service, Scope::VariableWrite).is_ok()
            || Rules::of(&self.registry.tenant, service)?.is_declared;
        self.registry.open(service, may_make && !must_exist).await?.into_client()
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.registry.budget
    }

    pub(crate) async fn get(&self, request: GetRequest) -> Result<GetResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableRead)?;
        let (service, stale) = match self.home()? {
            None => (self.registry.open(&request.service, false).await?, false),
            Some(mut home) => match within(HOME_TIME, home.get(request.clone())).await {
                Err(refusal)
                    if [reason::UNAVAILABLE, reason::SYSTEM_SHUTDOWN]
                        .contains(&&*refusal.reason) =>
                {
                    (self.registry.find(&request.service).ok_or(refusal)?, true)
                }
                answered => return answered,
            },
        };
        let read =
            service.run(move |now| now.segment.read(|view| now.variables.get(view, &request.name)));
        Ok(GetResponse { variable: read.await?.map(wire::send_variable), stale })
    }

    /// The variables under a prefix, as one update.
    pub(crate) async fn list(&self, request: ListRequest) -> Result<BudgetedUpdates, Refusal> {
        self.authorise(&request.service, Scope::VariableRead)?;
        let held = match self.home()? {
            None => {
                let service = self.registry.open(&request.service, false).await?;
                self.budget().hold(LIST_PATIENCE, || copy(&service, request.prefix.clone())).await?
            }
            // The home worker is looking for a copy.
            Some(_) if self.access.caller().is_none() => {
                let mirror = self.registry.find(&request.service);
                let mirror = mirror.ok_or_else(|| refusals::no_such_service(&request.service))?;
                BudgetedUpdates::exempt(copy(&mirror, request.prefix).await?)
            }
            Some(home) => {
                let ask = || async {
                    Ok(vec![within(HOME_TIME, home.clone().list(request.clone())).await?])
                };
                self.budget().hold(LIST_PATIENCE, ask).await?
            }
        };
        // The client may have been revoked while the list waited for room in the budget.
        self.authorise(&request.service, Scope::VariableRead).map(|()| held)
    }

    pub(crate) async fn apply(&self, request: ApplyRequest) -> Result<ApplyResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(mut home) = self.home()? {
            let name = request.service.clone();
            let applied = within(HOME_TIME, home.apply(request)).await?;
            if let Some(own) = self.registry.find(&name) {
                mirror::catch_up(&own, applied.revision).await;
            }
            return Ok(applied);
        }
        let batch = wire::take_batch(request.operations);
        let batch = batch.ok_or(refusals::invalid("an operation does not say what to do"))?;
        let service = self.registry.open(&request.service, true).await?;
        let applied = service
            .write(move |now| now.segment.write(|tx| now.variables.apply(tx, &batch)))
            .await?;
        Ok(ApplyResponse { revision: applied.revision, sums: applied.sums })
    }

    pub(crate) async fn lock(&self, request: LockRequest) -> Result<LockResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(mut home) = self.home()? {
            return within(HOME_TIME, home.lock(request)).await;
        }
        let LockRequest { service, name, lease_ms, token } = request;
        let service = self.registry.open(&service, true).await?;
        let lease = Duration::from_millis(lease_ms);
        let granted = service.write(move |now| {
            now.segment.write(|tx| match token {
                0 => now.variables.lock(tx, &name, lease),
                _ => now.variables.renew(tx, &name, token, lease).map(|()| Some(token)),
            })
        });
        Ok(LockResponse { token: granted.await?.unwrap_or(0) })
    }

    pub(crate) async fn unlock(&self, request: UnlockRequest) -> Result<UnlockResponse, Refusal> {
        self.authorise(&request.service, Scope::VariableWrite)?;
        if let Some(mut home) = self.home()? {
            return within(HOME_TIME, home.unlock(request)).await;
        }
        let service = self.registry.open(&request.service, false).await?;
        let UnlockRequest { name, token, .. } = request;
        service
            .write(move |now| now.segment.write(|tx| now.variables.unlock(tx, &name, token)))
            .await?;
        Ok(UnlockResponse {})
    }

    pub(crate) async fn list_services(
        &self,
        request: ListServicesRequest,
    ) -> Result<ListServicesResponse, Refusal> {
        self.access.caller().iter().try_for_each(|caller| caller.require(Scope::ServiceRead))?;
        let mut services = Vec::new();
        if let Some(mut home) = self.home()? {
            services = within(HOME_TIME, home.list_services(request)).await?.services;
        } else {
            self.registry.open_persistent().await;
            for service in self.registry.all() {
                services.extend(describe(&service).await);
            }
        }
        services.retain(|service| self.authorise(&service.name, Scope::ServiceRead).is_ok());
        Ok(ListServicesResponse { services })
    }

    pub(crate) async fn create_service(
        &self,
        request: CreateServiceRequest,
    ) -> Result<ServiceInfo, Refusal> {
        self.authorise(&request.service, Scope::ServiceWrite)?;
        if let Some(mut home) = self.home()? {
            return within(HOME_TIME, home.create_service(request)).await;
        }
        let service = self.registry.open(&request.service, true).await?;
        service.persistent.fetch_or(request.persistent, Ordering::Relaxed);
        service.write(|_| Ok(())).await?;
        describe(&service).await
    }

    pub(crate) async fn delete_service(
        &self,
        request: DeleteServiceRequest,
    ) -> Result<DeleteServiceResponse, Refusal> {
        self.authorise(&request.service, Scope::ServiceWrite)?;
        match self.home()? {
            Some(mut home) => within(HOME_TIME, home.delete_service(request)).await,
            None => self.registry.delete(&request.service).await.map(|()| DeleteServiceResponse {}),
        }
    }

    /// A client of the home, unless this worker is the home.
    fn home(&self) -> Result<Option<PeerClient>, Refusal> {
        Ok(self.access.home()?.map(peers::client))
    }
}

async fn copy(service: &Arc<SharedService>, prefix: String) -> Result<Vec<Update>, Refusal> {
    let persistent = service.is_kept();
    let read = service.run(move |now| {
        let mut all = now.segment.read(|view| now.variables.list(view, &prefix))?;
        all.changes.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        Ok(vec![Update { service_bytes: now.segment.size(), persistent, ..wire::send_update(all) }])
    });
    read.await
}

async fn describe(service: &Arc<SharedService>) -> Result<ServiceInfo, Refusal> {
    let read = service.run(|now| {
        let counts = now
            .segment
            .read(|view| Ok((now.variables.count(view)?, now.variables.revision(view)?)));
        Ok((counts?, now.segment.size()))
    });
    let ((variables, revision), bytes) = read.await?;
    let name = service.name.clone();
    let persistent = service.is_persistent();
    let clients = service.clients();
    Ok(ServiceInfo { name, persistent, bytes, variables: variables as u64, revision, clients })
}
