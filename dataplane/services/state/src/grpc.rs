//! The gRPC service, for clients and for other workers.

use std::convert::Infallible;

use crosstie_host::grpc::{GrpcReply, status_of};
use crosstie_proto::state as proto;
use crosstie_proto::state::state_server::{State, StateServer};
use crosstie_router::Refusal;
use futures_util::stream::{self, BoxStream};
use tokio::sync::mpsc;
use tonic::body::Body;
use tonic::codegen::Service as _;
use tonic::{Code, Request, Response, Status};

use crate::attachment::Attachment;
use crate::refusals;
use crate::requester::Requester;
use crate::update_stream::{self, UpdateStream};
use crate::watcher::Watcher;

pub(crate) fn serve(
    request: hyper::Request<Body>,
    requester: Requester,
    limit: usize,
) -> GrpcReply {
    let mut server = StateServer::new(Methods(requester)).max_decoding_message_size(limit);
    update_stream::connect(server.call(request))
}

struct Methods(Requester);

type Answer<T> = Result<Response<T>, Status>;
type Stream<T> = BoxStream<'static, Result<T, Status>>;

#[tonic::async_trait]
impl State for Methods {
    type WatchStream = Stream<proto::Update>;
    type AttachStream = Stream<proto::Attachment>;

    async fn get(&self, request: Request<proto::GetRequest>) -> Answer<proto::GetResponse> {
        answer(self.0.get(request.into_inner()).await)
    }

    async fn list(&self, request: Request<proto::ListRequest>) -> Answer<proto::Update> {
        let all = self.0.list(request.into_inner()).await.map_err(status)?;
        let (update_stream, response) = UpdateStream::open(proto::Update::default());
        tokio::spawn(async move {
            let sent = update_stream.send(all).await;
            update_stream.end(sent.map_or_else(status, |()| Status::ok(""))).await;
        });
        Ok(response)
    }

    async fn apply(&self, request: Request<proto::ApplyRequest>) -> Answer<proto::ApplyResponse> {
        answer(self.0.apply(request.into_inner()).await)
    }

    async fn lock(&self, request: Request<proto::LockRequest>) -> Answer<proto::LockResponse> {
        answer(self.0.lock(request.into_inner()).await)
    }

    async fn unlock(
        &self,
        request: Request<proto::UnlockRequest>,
    ) -> Answer<proto::UnlockResponse> {
        answer(self.0.unlock(request.into_inner()).await)
    }

    async fn list_services(
        &self,
        request: Request<proto::ListServicesRequest>,
    ) -> Answer<proto::ListServicesResponse> {
        answer(self.0.list_services(request.into_inner()).await)
    }

    async fn create_service(
        &self,
        request: Request<proto::CreateServiceRequest>,
    ) -> Answer<proto::ServiceInfo> {
        answer(self.0.create_service(request.into_inner()).await)
    }

    async fn delete_service(
        &self,
        request: Request<proto::DeleteServiceRequest>,
    ) -> Answer<proto::DeleteServiceResponse> {
        answer(self.0.delete_service(request.into_inner()).await)
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Answer<Self::WatchStream> {
        let watcher = Watcher::start(self.0.clone(), request.into_inner()).await.map_err(status)?;
        let (update_stream, response) =
            UpdateStream::open::<Self::WatchStream>(Box::pin(stream::empty()));
        tokio::spawn(async move {
            tokio::select! {
                () = update_stream.closed() => {}
                Err(why) = relay(watcher, &update_stream) => update_stream.end(status(why)).await,
            }
        });
        Ok(response)
    }

    async fn attach(&self, request: Request<proto::AttachRequest>) -> Answer<Self::AttachStream> {
        let attachment =
            Attachment::start(self.0.clone(), &request.get_ref().service).await.map_err(status)?;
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

async fn relay(mut watcher: Watcher, update_stream: &UpdateStream) -> Result<Infallible, Refusal> {
    loop {
        update_stream.send(watcher.next().await?).await?;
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
        _ => return status_of(refusal),
    };
    Status::new(code, refusal.to_string())
}
