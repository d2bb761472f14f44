//! The gRPC service, for clients and for other workers.

use std::convert::Infallible;
use std::sync::Arc;

use crosstie_proto::state as proto;
use crosstie_proto::state::state_server::{State, StateServer};
use crosstie_router::Refusal;
use futures_util::stream::{self, BoxStream};
use hyper::body::Incoming;
use tokio::sync::mpsc;
use tonic::codegen::Service as _;
use tonic::{Code, Request, Response, Status};

use super::attachment::Attachment;
use super::outlet::{self, Outlet};
use super::session::Session;
use super::watcher::Watcher;
use super::{peers, refusals};
use crate::gateway;
use crate::worker::Shared;
use crate::worker::accept::Visitor;
use crate::worker::services::Routed;

const MAX_REQUEST_BYTES: usize = 4 << 20;

pub(crate) fn client_route(request: hyper::Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    let limit = MAX_REQUEST_BYTES.min(visitor.limits.max_message_bytes as usize);
    let server = StateServer::new(Door::Client(visitor.clone()));
    outlet::connect(server.max_decoding_message_size(limit).call(request))
}

pub(crate) fn peer_route(request: hyper::Request<Incoming>, shared: &Arc<Shared>) -> Routed {
    // A batch that came as JSON may have grown on the way.
    let server = StateServer::new(Door::Peer(shared.clone()));
    outlet::connect(server.max_decoding_message_size(8 * MAX_REQUEST_BYTES).call(request))
}

enum Door {
    Client(Arc<Visitor>),
    Peer(Arc<Shared>),
}

type Answer<T> = Result<Response<T>, Status>;
type Stream<T> = BoxStream<'static, Result<T, Status>>;

impl Door {
    async fn enter<T>(&self, request: Request<T>) -> Result<(Session, T), Status> {
        let (metadata, _, message) = request.into_parts();
        let session = match self {
            Self::Client(visitor) => {
                Session::of_client(&visitor.shared, gateway::caller(visitor, &metadata).await?)
            }
            Self::Peer(shared) => {
                let tenant = metadata.get_bin(peers::TENANT).and_then(|name| name.to_bytes().ok());
                Session::of_peer(shared, &String::from_utf8_lossy(&tenant.unwrap_or_default()))
            }
        };
        Ok((session.map_err(status)?, message))
    }
}

#[tonic::async_trait]
impl State for Door {
    type WatchStream = Stream<proto::Update>;
    type AttachStream = Stream<proto::Attachment>;

    async fn get(&self, request: Request<proto::GetRequest>) -> Answer<proto::GetResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.get(request).await)
    }

    async fn list(&self, request: Request<proto::ListRequest>) -> Answer<proto::Update> {
        let (session, request) = self.enter(request).await?;
        let all = session.list(request).await.map_err(status)?;
        let (outlet, response) = Outlet::open(proto::Update::default());
        tokio::spawn(async move {
            let sent = outlet.send(all).await;
            outlet.end(sent.map_or_else(status, |()| Status::ok(""))).await;
        });
        Ok(response)
    }

    async fn apply(&self, request: Request<proto::ApplyRequest>) -> Answer<proto::ApplyResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.apply(request).await)
    }

    async fn lock(&self, request: Request<proto::LockRequest>) -> Answer<proto::LockResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.lock(request).await)
    }

    async fn unlock(
        &self,
        request: Request<proto::UnlockRequest>,
    ) -> Answer<proto::UnlockResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.unlock(request).await)
    }

    async fn list_services(
        &self,
        request: Request<proto::ListServicesRequest>,
    ) -> Answer<proto::ListServicesResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.list_services(request).await)
    }

    async fn create_service(
        &self,
        request: Request<proto::CreateServiceRequest>,
    ) -> Answer<proto::ServiceInfo> {
        let (session, request) = self.enter(request).await?;
        answer(session.create_service(request).await)
    }

    async fn delete_service(
        &self,
        request: Request<proto::DeleteServiceRequest>,
    ) -> Answer<proto::DeleteServiceResponse> {
        let (session, request) = self.enter(request).await?;
        answer(session.delete_service(request).await)
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Answer<Self::WatchStream> {
        let (session, request) = self.enter(request).await?;
        let watcher = Watcher::start(session, request).await.map_err(status)?;
        let (outlet, response) = Outlet::open::<Self::WatchStream>(Box::pin(stream::empty()));
        tokio::spawn(async move {
            tokio::select! {
                () = outlet.closed() => {}
                Err(why) = relay(watcher, &outlet) => outlet.end(status(why)).await,
            }
        });
        Ok(response)
    }

    async fn attach(&self, request: Request<proto::AttachRequest>) -> Answer<Self::AttachStream> {
        let (session, request) = self.enter(request).await?;
        let attachment = Attachment::start(session, &request.service).await.map_err(status)?;
        let (sender, stream) = channel();
        tokio::spawn(async move {
            let _ = sender.send(Ok(attachment.offer())).await;
            let why = attachment.run(sender.closed()).await;
            let _ = sender.send(Err(status(why))).await;
        });
        Ok(stream)
    }
}

type Sender<T> = mpsc::Sender<Result<T, Status>>;

fn channel<T: Send + 'static>() -> (Sender<T>, Response<Stream<T>>) {
    let (sender, mut receiver) = mpsc::channel(1);
    (sender, Response::new(Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context)))))
}

async fn relay(mut watcher: Watcher, outlet: &Outlet) -> Result<Infallible, Refusal> {
    loop {
        outlet.send(watcher.next().await?).await?;
    }
}

fn answer<T>(outcome: Result<T, Refusal>) -> Answer<T> {
    outcome.map(Response::new).map_err(status)
}

fn status(refusal: Refusal) -> Status {
    let code = match &*refusal.reason {
        refusals::NO_SUCH_SERVICE => Code::NotFound,
        refusals::CONFLICT => Code::Aborted,
        refusals::FENCED => Code::FailedPrecondition,
        _ => return gateway::status_of(refusal),
    };
    Status::new(code, refusal.to_string())
}
