//! The gateway's five methods for one connection.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crosstie_host::ClientConnection;
use crosstie_proto::gateway::gateway_server::Gateway;
use crosstie_proto::gateway::{
    CallRequest, CallResponse, PublishRequest, PublishResponse, RegisterRequest, RegisterResponse,
    SubscribeRequest, SubscribeResponse,
};
use futures_util::FutureExt;
use futures_util::stream::BoxStream;
use prost::Message;
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use crate::session::Session;
use crate::{callee, caller, events};

pub(crate) type Answer<T> = Result<Response<T>, Status>;
pub(crate) type Stream<T> = BoxStream<'static, Result<T, Status>>;

#[derive(Clone)]
pub(crate) struct GatewayMethods(pub(crate) Arc<ClientConnection>);

#[tonic::async_trait]
impl Gateway for GatewayMethods {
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

impl GatewayMethods {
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
}
