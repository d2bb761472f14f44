//! The methods for a tenant's own clients, on the home worker.

use std::collections::BTreeSet;
use std::sync::Arc;

use crosstie_federation::store::{Store, StoreError};
use crosstie_federation::{Key, Visibility};
use crosstie_proto::artifacts::artifacts_server::Artifacts;
use crosstie_proto::artifacts::{
    DescribeRequest, DescribeResponse, Done, ExportRequest, GetRequest, GetResponse,
    ImportResponse, Keys, LedgerPart, ListRequest, ListResponse, PutRequest, PutResponse,
    SealRequest, SealResponse, VerifyRequest, VerifyResponse,
};
use futures_util::stream::{self, BoxStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;
use tonic::{Request, Response, Status, Streaming};

use crate::domain::ENTRY_COST;
use crate::reading::Reading;
use crate::supervisor::StoreSupervisor;
use crate::{STALL, backup, errors, listing, report, upload};

const MAX_KEYS: usize = 1000;

pub(crate) type Answer<T> = Result<Response<T>, Status>;
pub(crate) type Stream<T> = BoxStream<'static, Result<T, Status>>;

/// The methods, for one request that has been authorised.
pub(crate) struct Methods {
    pub(crate) supervisor: Arc<StoreSupervisor>,
    pub(crate) may_publish: bool,
}

#[tonic::async_trait]
impl Artifacts for Methods {
    type GetStream = Stream<GetResponse>;
    type VerifyStream = Stream<VerifyResponse>;
    type ExportStream = Stream<LedgerPart>;

    async fn put(&self, request: Request<Streaming<PutRequest>>) -> Answer<PutResponse> {
        let mut parts = request.into_inner();
        let first = next_part(&mut parts).await?;
        if first.publish {
            self.require_publisher()?;
        }
        upload::put(&self.supervisor.domain().await?, first, parts).await.map(Response::new)
    }

    async fn get(&self, request: Request<GetRequest>) -> Answer<Self::GetStream> {
        let GetRequest { key, no_fetch } = request.into_inner();
        let domain = self.supervisor.domain().await?;
        let turn = turn(&domain.transfers).await?;
        let mut reading = Reading::open(domain, errors::key(&key)?, !no_fetch).await?;
        Ok(produce(move |sink| async move {
            let _turn = turn;
            while let Some(data) = reading.next().await? {
                sink.send(GetResponse { data, size: reading.size() }).await?;
            }
            Ok(())
        }))
    }

    async fn list(&self, request: Request<ListRequest>) -> Answer<ListResponse> {
        let ListRequest { after, limit } = request.into_inner();
        let after = (!after.is_empty()).then(|| errors::key(&after)).transpose()?;
        let limit = if limit == 0 { MAX_KEYS } else { MAX_KEYS.min(limit as usize) };
        let domain = self.supervisor.domain().await?;
        Ok(Response::new(domain.read(move |domain| listing::page(domain, after, limit)).await))
    }

    async fn publish(&self, request: Request<Keys>) -> Answer<Done> {
        let keys = keys(request)?;
        let domain = self.supervisor.domain().await?;
        let _room = domain.room(keys.len() as u64 * ENTRY_COST)?;
        upload::adopt_foreign(&domain, &keys).await?;
        self.change(keys, Store::publish).await
    }

    async fn retract(&self, request: Request<Keys>) -> Answer<Done> {
        self.change(keys(request)?, Store::retract).await
    }

    async fn remove(&self, request: Request<Keys>) -> Answer<Done> {
        let reach = if self.may_publish { Visibility::Published } else { Visibility::Internal };
        self.change(keys(request)?, move |store, keys| store.remove(keys, reach)).await
    }

    async fn seal(&self, _: Request<SealRequest>) -> Answer<SealResponse> {
        let sealed = self.supervisor.domain().await?.change(|domain| domain.store.seal()).await;
        let (head, digest) = sealed.map_err(errors::status)?;
        let snapshot = head.snapshot;
        let log_prefix = head.logseq;
        let view_digest = digest.to_string();
        Ok(Response::new(SealResponse { snapshot, log_prefix, view_digest }))
    }

    async fn describe(&self, _: Request<DescribeRequest>) -> Answer<DescribeResponse> {
        report::describe(&*self.supervisor.domain().await?).map(Response::new)
    }

    async fn verify(&self, _: Request<VerifyRequest>) -> Answer<Self::VerifyStream> {
        backup::verify(self.supervisor.domain().await?).await
    }

    async fn export(&self, _: Request<ExportRequest>) -> Answer<Self::ExportStream> {
        backup::export(self.supervisor.domain().await?).await
    }

    async fn import(&self, request: Request<Streaming<LedgerPart>>) -> Answer<ImportResponse> {
        backup::import(&self.supervisor, request.into_inner()).await.map(Response::new)
    }
}

impl Methods {
    fn require_publisher(&self) -> Result<(), Status> {
        let refusal = "the role is not among the Tenant's `artifacts.publishers`";
        if self.may_publish { Ok(()) } else { Err(Status::permission_denied(refusal)) }
    }

    async fn change(
        &self,
        keys: BTreeSet<Key>,
        work: impl FnOnce(&Store, &BTreeSet<Key>) -> Result<(), StoreError> + Send + 'static,
    ) -> Answer<Done> {
        let done =
            self.supervisor.domain().await?.change(move |domain| work(&domain.store, &keys)).await;
        done.map(|()| Response::new(Done {})).map_err(errors::status)
    }
}

fn keys(request: Request<Keys>) -> Result<BTreeSet<Key>, Status> {
    match request.into_inner().keys {
        keys if (1..=MAX_KEYS).contains(&keys.len()) => {
            keys.iter().map(|k| errors::key(k)).collect()
        }
        _ => Err(Status::invalid_argument(format!("give 1 to {MAX_KEYS} keys"))),
    }
}

pub(crate) fn busy() -> Status {
    Status::resource_exhausted("the tenant has as many transfers in progress as it may")
}

/// Waits for one of the transfers that may run at a time.
pub(crate) async fn turn(transfers: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Status> {
    timeout(STALL, transfers.clone().acquire_owned())
        .await
        .ok()
        .and_then(Result::ok)
        .ok_or_else(busy)
}

/// The next part of a stream that has yet to send its last.
pub(crate) async fn next_part<T>(parts: &mut Streaming<T>) -> Result<T, Status> {
    let part = timeout(STALL, parts.message()).await;
    let part = part.map_err(|_| Status::deadline_exceeded("the upload has stalled"))??;
    part.ok_or_else(|| Status::invalid_argument("the upload ended without a part marked `last`"))
}

/// Where a streamed answer goes.
pub(crate) struct Sink<T>(pub(crate) mpsc::Sender<Result<T, Status>>);

impl<T> Sink<T> {
    pub(crate) async fn send(&self, message: T) -> Result<(), Status> {
        let sent = self.0.send_timeout(Ok(message), STALL).await;
        sent.map_err(|_| Status::deadline_exceeded("the reader has stalled"))
    }
}

/// Runs `work` beside the sending, so that the next message is made while the last is on its way.
/// It ends if the reader leaves, and gives up its files and its turn if the reader stalls.
pub(crate) fn produce<T, F>(work: impl FnOnce(Sink<T>) -> F) -> Response<Stream<T>>
where
    T: Send + 'static,
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (sender, mut receiver) = mpsc::channel(2);
    let work = work(Sink(sender.clone()));
    tokio::spawn(async move {
        tokio::select! {
            done = work => if let Err(status) = done { drop(sender.send(Err(status)).await) },
            () = sender.closed() => {}
        }
    });
    Response::new(Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context))))
}
