//! What a tenant's gate needs of the cluster: the home worker's memory, and a realm's procedures.

use std::sync::{Arc, Weak};

use crosstie_identity::now_ms;
use crosstie_identity::store::{Memory, Reply, Request, Store};
use crosstie_proto::peer::answer::Outcome;
use crosstie_proto::peer::identity_client::IdentityClient;
use crosstie_proto::peer::identity_server::Identity;
use crosstie_proto::peer::{Answer, CallRequest, StoreRequest};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use tonic::{Response, Status};

use crate::worker::Shared;
use crate::worker::realms::Served;

#[derive(Clone)]
pub(super) struct Host {
    tenant: String,
    shared: Weak<Shared>,
    memory: Arc<Memory>,
}

impl Host {
    pub(super) fn new(tenant: &str, shared: &Arc<Shared>, memory: Arc<Memory>) -> Self {
        Self { tenant: tenant.into(), shared: Arc::downgrade(shared), memory }
    }

    fn shared(&self) -> Result<Arc<Shared>, Refusal> {
        self.shared.upgrade().ok_or_else(Refusal::shutdown)
    }
}

impl Store for Host {
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(async move {
            let Some(home) =
                self.shared().and_then(|shared| shared.home()).map_err(|r| r.to_string())?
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

impl crosstie_identity::Host for Host {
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
            let shared = self.shared()?;
            if let Some(served) = routed_here(&shared, &self.tenant, realm) {
                return served.call(procedure, &arguments).await;
            }
            let (tenant, arguments) = (self.tenant.clone(), json!(arguments).to_string());
            let request =
                CallRequest { tenant, realm: realm.into(), procedure: procedure.into(), arguments };
            for worker in shared.workers() {
                if let Ok(answer) = IdentityClient::new(worker.channel).call(request.clone()).await
                {
                    return read(answer).map_err(|uri| Refusal::new(uri, ""));
                }
            }
            Err(Refusal::new(reason::NO_SUCH_REALM, "no worker has the realm for this tenant"))
        })
    }
}

fn routed_here(shared: &Shared, tenant: &str, realm: &str) -> Option<Served> {
    let served = shared.realms.served(realm).ok();
    served.filter(|served| served.settings.tenant == tenant && !shared.is_proxy())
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

/// The other end.
pub(in crate::worker) struct PeerService(pub(in crate::worker) Arc<Shared>);

#[tonic::async_trait]
impl Identity for PeerService {
    async fn store(
        &self,
        request: tonic::Request<StoreRequest>,
    ) -> Result<Response<Answer>, Status> {
        let StoreRequest { tenant, request } = request.into_inner();
        let tenant = self.0.tenants.all().get(&tenant).cloned();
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
