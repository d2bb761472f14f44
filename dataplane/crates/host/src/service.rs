//! The trait that plugs a service into a worker, and the dispatch of requests to services.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;
use crosstie_metrics::Metrics;
use crosstie_proto::control::DomainReport;
use crosstie_router::Refusal;
use futures_util::future::BoxFuture;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::{Request, Response};
use serde_json::Value;
use tonic::Status;

use crate::grpc::{self, GrpcReply, GrpcRequest, GrpcResponse};
use crate::tenants::IdentityService;
use crate::{ClientConnection, Host, Invocation};

/// The answer to an HTTP request.
pub type HttpReply = Response<Full<Bytes>>;

/// The reply of the service that takes an HTTP request, or else the request for the next to see.
pub type HttpOffer<'a> = ControlFlow<BoxFuture<'a, HttpReply>, Request<Incoming>>;

/// Something that a worker serves beside WAMP routing. Every method has a default that does
/// nothing, so a service implements only the ways in that it has.
///
/// The host holds its services, so a service that keeps the host must keep a `Weak`.
#[tonic::async_trait]
pub trait Service: Send + Sync + 'static {
    /// The full names of the gRPC services that [`serve_grpc`](Self::serve_grpc) answers.
    fn grpc_names(&self) -> &'static [&'static str] {
        &[]
    }

    /// Answers a gRPC request from a client or from another worker.
    async fn serve_grpc(self: Arc<Self>, _request: GrpcRequest) -> Result<GrpcResponse, Status> {
        Err(grpc::no_such_service())
    }

    /// Each `NAME` for which [`call`](Self::call) answers the procedures `crosstie.NAME.*`.
    fn procedure_groups(&self) -> &'static [&'static str] {
        &[]
    }

    /// Answers a WAMP call. The future is dropped if the caller cancels or leaves.
    async fn call(&self, _host: &Arc<Host>, invocation: Invocation) -> Result<Value, Refusal> {
        Err(invocation.unknown())
    }

    /// Answers an HTTP request, or gives it back if it is not for this service.
    fn serve_http<'a>(
        &'a self,
        request: Request<Incoming>,
        _connection: &'a ClientConnection,
    ) -> HttpOffer<'a> {
        ControlFlow::Continue(request)
    }

    /// Follows a snapshot whose tenants, realms and nodes are in force. The snapshot counts as
    /// applied only once this has returned.
    async fn apply(&self, _host: &Arc<Host>) {}

    /// Saves what must outlast the process. The worker's sessions have ended by now.
    async fn shutdown(&self) {}

    /// Adds the service's figures and health, for the status, the console and the metrics alike.
    fn report(&self, _report: &mut Report) {}

    /// How each FederationDomain that the service follows stands, by `namespace/name`. The worker
    /// passes this on to the operator.
    fn domains(&self) -> HashMap<String, DomainReport> {
        HashMap::new()
    }
}

/// What the services say of themselves.
#[derive(Default)]
pub struct Report {
    /// Their figures.
    pub metrics: Metrics,
    /// What is wrong, as one sentence each. The status lists these under the worker.
    pub problems: Vec<String>,
}

/// A worker's services.
pub struct Services(Vec<Arc<dyn Service>>);

impl Services {
    pub(crate) fn new(services: Vec<Arc<dyn Service>>) -> Self {
        let identity: Arc<dyn Service> = Arc::new(IdentityService);
        Self([identity].into_iter().chain(services).collect())
    }

    /// Gives a gRPC request to the service that it names.
    pub fn serve_grpc(&self, request: GrpcRequest) -> GrpcReply {
        let name = request.service_name();
        let Some(service) = self.0.iter().find(|each| each.grpc_names().contains(&name)) else {
            return grpc::refuse(grpc::no_such_service());
        };
        let response = service.clone().serve_grpc(request);
        Box::pin(async move { Ok(response.await.unwrap_or_else(Status::into_http)) })
    }

    /// Offers an HTTP request to each service in turn.
    pub fn serve_http<'a>(
        &'a self,
        request: Request<Incoming>,
        connection: &'a ClientConnection,
    ) -> HttpOffer<'a> {
        self.0.iter().try_fold(request, |request, service| service.serve_http(request, connection))
    }

    /// Gives a call of `crosstie.NAME.*` to the service that has that name.
    pub(crate) async fn call(host: Arc<Host>, invocation: Invocation) -> Result<Value, Refusal> {
        invocation.caller.check()?;
        let group = invocation.procedure.split('.').nth(1).unwrap_or_default();
        match host.services.0.iter().find(|each| each.procedure_groups().contains(&group)) {
            Some(service) => service.call(&host, invocation).await,
            None => Err(invocation.unknown()),
        }
    }

    /// Has each service follow the snapshot that `host` has just committed.
    pub async fn apply(&self, host: &Arc<Host>) {
        for service in &self.0 {
            service.apply(host).await;
        }
    }

    /// Shuts each service down.
    pub async fn shutdown(&self) {
        for service in &self.0 {
            service.shutdown().await;
        }
    }

    /// The figures and health of all the services.
    pub fn report(&self) -> Report {
        let mut report = Report::default();
        for service in &self.0 {
            service.report(&mut report);
        }
        report
    }

    /// How each FederationDomain stands, by `namespace/name`.
    pub fn domains(&self) -> HashMap<String, DomainReport> {
        self.0.iter().flat_map(|service| service.domains()).collect()
    }
}
