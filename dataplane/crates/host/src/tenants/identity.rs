//! What a tenant's gate needs of the cluster, which is the home worker's memory store and a
//! realm's procedures, and the service that gives both to other nodes.

use std::sync::{Arc, Weak};

use crosstie_identity::now_ms;
use crosstie_identity::store::{Memory, Reply, Request, Store};
use crosstie_proto::peer::answer::Outcome;
use crosstie_proto::peer::identity_client::IdentityClient;
use crosstie_proto::peer::identity_server::{self, Identity, IdentityServer};
use crosstie_proto::peer::{Answer, CallRequest, StoreRequest};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use tonic::codegen::Service as _;
use tonic::{Response, Status};

use super::procedures;
use crate::grpc::{GrpcRequest, GrpcResponse};
use crate::realms::ServedRealm;
use crate::{Host, Invocation, Service};

/// The one service that every host has: tokens and principals for clients, and [`GateHost`]'s
/// other end for nodes.
pub(crate) struct IdentityService;

#[tonic::async_trait]
impl Service for IdentityService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[identity_server::SERVICE_NAME]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        let (request, host) = request.only_from_peer()?;
        let Ok(response) = IdentityServer::new(PeerHandler(host)).call(request).await;
        Ok(response)
    }

    fn procedure_groups(&self) -> &'static [&'static str] {
        &["token", "principal"]
    }

    async fn call(&self, _: &Arc<Host>, invocation: Invocation) -> Result<Value, Refusal> {
        procedures::call(invocation).await
    }
}

/// One tenant's way to the home's memory store, and to its realms on whichever worker has them.
#[derive(Clone)]
pub(super) struct GateHost {
    tenant: String,
    host: Weak<Host>,
    memory: Arc<Memory>,
}

impl GateHost {
    pub(super) fn new(tenant: &str, host: &Arc<Host>, memory: Arc<Memory>) -> Self {
        Self { tenant: tenant.into(), host: Arc::downgrade(host), memory }
    }

    fn host(&self) -> Result<Arc<Host>, Refusal> {
        self.host.upgrade().ok_or_else(Refusal::shutdown)
    }
}

impl Store for GateHost {
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(async move {
            let Some(home) = self.host().and_then(|host| host.home()).map_err(|r| r.to_string())?
            else {
                return self.memory.answer(request, now_ms);
            };
            let request =
                StoreRequest { tenant: self.tenant.clone(), request: json!(request).to_string() };
            let answer = IdentityClient::new(home.channel).store(request).await;
            read(
                answer.map_err(|status| {
                    format!("{} does not answer: {}", home.name, status.message())
                })?,
            )
        })
    }
}

impl crosstie_identity::Host for GateHost {
    fn shared_memory(&self) -> Arc<dyn Store> {
        Arc::new(self.clone())
    }

    fn call<'a>(
        &'a self,
        realm: &'a str,
        procedure: &'a str,
        arguments: Vec<Value>,
    ) -> BoxFuture<'a, Result<Value, Refusal>> {
        Box::pin(async move {
            let host = self.host()?;
            if let Some(served) = routed_here(&host, &self.tenant, realm) {
                return served.call(procedure, &arguments).await;
            }
            let tenant = self.tenant.clone();
            let arguments = json!(arguments).to_string();
            let request =
                CallRequest { tenant, realm: realm.into(), procedure: procedure.into(), arguments };
            for worker in host.workers() {
                if let Ok(answer) = IdentityClient::new(worker.channel).call(request.clone()).await
                {
                    return read(answer).map_err(|uri| Refusal::new(uri, ""));
                }
            }
            Err(Refusal::new(reason::NO_SUCH_REALM, "no worker has the realm for this tenant"))
        })
    }
}

fn routed_here(host: &Host, tenant: &str, realm: &str) -> Option<ServedRealm> {
    let served = host.realms.served(realm).ok();
    served.filter(|served| served.settings.tenant == tenant && !host.is_proxy())
}

fn read<T: serde::de::DeserializeOwned>(answer: Response<Answer>) -> Result<T, String> {
    match answer.into_inner().outcome {
        Some(Outcome::Error(error)) => Err(error),
        Some(Outcome::Json(json)) => {
            serde_json::from_str(&json).map_err(|_| reason::UNAVAILABLE.into())
        }
        None => Err(reason::UNAVAILABLE.into()),
    }
}

fn write(outcome: Result<impl serde::Serialize, String>) -> Result<Response<Answer>, Status> {
    let outcome =
        outcome.map_or_else(Outcome::Error, |value| Outcome::Json(json!(value).to_string()));
    Ok(Response::new(Answer { outcome: Some(outcome) }))
}

fn parse<T: serde::de::DeserializeOwned>(json: &str) -> Result<T, Status> {
    serde_json::from_str(json).map_err(|_| Status::invalid_argument("it is not the JSON expected"))
}

/// Answers another node's [`GateHost`].
struct PeerHandler(Arc<Host>);

#[tonic::async_trait]
impl Identity for PeerHandler {
    async fn store(
        &self,
        request: tonic::Request<StoreRequest>,
    ) -> Result<Response<Answer>, Status> {
        let StoreRequest { tenant, request } = request.into_inner();
        let tenant = self.0.tenants.get(&tenant);
        let tenant = tenant.ok_or_else(|| Status::not_found("it does not have the tenant yet"))?;
        write(tenant.memory.answer(parse(&request)?, now_ms()))
    }

    async fn call(&self, request: tonic::Request<CallRequest>) -> Result<Response<Answer>, Status> {
        let CallRequest { tenant, realm, procedure, arguments } = request.into_inner();
        let served = routed_here(&self.0, &tenant, &realm).filter(|_| self.0.is_ready());
        let served = served.ok_or_else(|| Status::not_found("it does not route the realm"))?;
        let outcome = served.call(&procedure, &parse::<Vec<Value>>(&arguments)?).await;
        write(outcome.map_err(|refusal| refusal.reason.into_owned()))
    }
}
