//! The gateway's five methods, and the health service, for one connection.

use std::sync::Arc;
use std::time::Duration;

use crosstie_proto::gateway::gateway_server::{Gateway, SERVICE_NAME};
use crosstie_proto::gateway::{
    CallRequest, CallResponse, PublishRequest, PublishResponse, RegisterRequest, RegisterResponse,
    SubscribeRequest, SubscribeResponse,
};
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status, Streaming};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::Health;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use super::session::Session;
use super::{callee, caller, events};
use crate::worker::accept::Visitor;

/// How often a health watch looks for a change.
const HEALTH_PERIOD: Duration = Duration::from_millis(250);

type Answer<T> = Result<Response<T>, Status>;
type Stream<T> = BoxStream<'static, Result<T, Status>>;

#[derive(Clone)]
pub(super) struct Service(pub(super) Arc<Visitor>);

#[tonic::async_trait]
impl Gateway for Service {
    type CallWithProgressStream = Stream<CallResponse>;
    type RegisterStream = Stream<RegisterResponse>;
    type SubscribeStream = Stream<SubscribeResponse>;

    async fn call(&self, request: Request<CallRequest>) -> Answer<CallResponse> {
        let session = Session::join(&self.0, &request.get_ref().realm, request.metadata()).await?;
        caller::call(session, request.into_inner()).await.map(Response::new)
    }

    async fn call_with_progress(
        &self,
        request: Request<CallRequest>,
    ) -> Answer<Stream<CallResponse>> {
        let session = Session::join(&self.0, &request.get_ref().realm, request.metadata()).await?;
        caller::call_with_progress(session, request.into_inner()).map(Response::new)
    }

    async fn register(
        &self,
        mut request: Request<Streaming<RegisterRequest>>,
    ) -> Answer<Stream<RegisterResponse>> {
        let registration = callee::registration(request.get_mut()).await?;
        let session = Session::join(&self.0, &registration.realm, request.metadata()).await?;
        callee::register(session, registration, request.into_inner()).map(Response::new)
    }

    async fn publish(&self, request: Request<PublishRequest>) -> Answer<PublishResponse> {
        let session = Session::join(&self.0, &request.get_ref().realm, request.metadata()).await?;
        events::publish(session, request.into_inner()).await.map(Response::new)
    }

    async fn subscribe(
        &self,
        request: Request<SubscribeRequest>,
    ) -> Answer<Stream<SubscribeResponse>> {
        let session = Session::join(&self.0, &request.get_ref().realm, request.metadata()).await?;
        events::subscribe(session, request.into_inner()).map(Response::new)
    }
}

impl Service {
    fn health(&self, service: &str) -> ServingStatus {
        match service {
            "" | SERVICE_NAME if self.0.shared.is_ready() => ServingStatus::Serving,
            "" | SERVICE_NAME => ServingStatus::NotServing,
            _ => ServingStatus::ServiceUnknown,
        }
    }
}

#[tonic::async_trait]
impl Health for Service {
    type WatchStream = Stream<HealthCheckResponse>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Answer<HealthCheckResponse> {
        match self.health(&request.get_ref().service) {
            ServingStatus::ServiceUnknown => Err(Status::not_found("there is no such service")),
            status => Ok(Response::new(HealthCheckResponse { status: status.into() })),
        }
    }

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Answer<Self::WatchStream> {
        let start = (self.clone(), request.into_inner().service, ServingStatus::Unknown);
        Ok(Response::new(Box::pin(stream::unfold(start, async |(this, service, last)| {
            while this.health(&service) == last {
                tokio::time::sleep(HEALTH_PERIOD).await;
            }
            let status = this.health(&service);
            Some((Ok(HealthCheckResponse { status: status.into() }), (this, service, status)))
        }))))
    }
}
