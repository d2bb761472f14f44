//! The gateway's five methods, and the health service, for one connection.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crosstie_proto::gateway::gateway_server::{Gateway, SERVICE_NAME};
use crosstie_proto::gateway::{
    CallRequest, CallResponse, PublishRequest, PublishResponse, RegisterRequest, RegisterResponse,
    SubscribeRequest, SubscribeResponse,
};
use futures_util::FutureExt;
use futures_util::stream::{self, BoxStream};
use prost::Message;
use tokio::time::timeout;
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
        let (session, request) = self.join(request.get_ref().realm.clone(), request).await?;
        caller::call(session, request).await.map(Response::new)
    }

    async fn call_with_progress(
        &self,
        request: Request<CallRequest>,
    ) -> Answer<Stream<CallResponse>> {
        let (session, request) = self.join(request.get_ref().realm.clone(), request).await?;
        caller::call_with_progress(session, request).map(Response::new)
    }

    async fn register(
        &self,
        mut request: Request<Streaming<RegisterRequest>>,
    ) -> Answer<Stream<RegisterResponse>> {
        let patience = Duration::from_secs(self.0.limits.handshake_timeout_seconds.into());
        let late = |_| {
            Status::deadline_exceeded("the registration did not come within the handshake time")
        };
        let registration =
            timeout(patience, callee::registration(request.get_mut())).await.map_err(late)??;
        let session = Session::join(&self.0, &registration.realm, request.metadata()).await?;
        callee::register(session, registration, request.into_inner()).map(Response::new)
    }

    async fn publish(&self, request: Request<PublishRequest>) -> Answer<PublishResponse> {
        let (session, request) = self.join(request.get_ref().realm.clone(), request).await?;
        events::publish(session, request).await.map(Response::new)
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
    /// A request that waits for its login does so encoded: as a tree it can be ten times the size.
    async fn join<M: Message + Default>(
        &self,
        realm: String,
        request: Request<M>,
    ) -> Result<(Session, M), Status> {
        let (metadata, _, message) = request.into_parts();
        let mut joining = pin!(Session::join(&self.0, &realm, &metadata));
        if let Some(session) = joining.as_mut().now_or_never() {
            return Ok((session?, message));
        }
        let encoded = message.encode_to_vec();
        drop(message);
        let session = joining.await?;
        Ok((session, M::decode(&*encoded).map_err(|error| Status::internal(error.to_string()))?))
    }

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
