//! The service `Metastore`.

use std::time::Duration;

use crosstie_identity::Scope::{self, SimulationRead, SimulationWrite};
use crosstie_metastore::Metastore;
use crosstie_proto::simulation::{self as proto, metastore_server};
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};

use super::access::{Access, Origin};

const MAX_WAIT_MILLIS: u32 = 60_000;

type Answer<T> = Result<Response<T>, Status>;

pub(super) struct Service(pub(super) Origin);

impl Service {
    async fn open<T>(
        &self,
        request: Request<T>,
        scope: Scope,
    ) -> Result<(T, Metastore, Access), Status> {
        let (metadata, _, message) = request.into_parts();
        let access = self.0.admit(&metadata, scope).await?;
        Ok((message, access.site.store(&access.settings, self.0.shared()).await?, access))
    }
}

#[tonic::async_trait]
impl metastore_server::Metastore for Service {
    type WatchStream = BoxStream<'static, Result<proto::WatchResponse, Status>>;

    async fn get(&self, request: Request<proto::GetRequest>) -> Answer<proto::GetResponse> {
        let (request, store, _) = self.open(request, SimulationRead).await?;
        Ok(Response::new(proto::GetResponse { value: store.get_bytes(&request.path).await? }))
    }

    async fn set(&self, request: Request<proto::SetRequest>) -> Answer<proto::SetResponse> {
        let (request, store, _) = self.open(request, SimulationWrite).await?;
        store.update_bytes(&request.path, &request.value).await?;
        Ok(Response::new(proto::SetResponse {}))
    }

    async fn delete(
        &self,
        request: Request<proto::DeleteRequest>,
    ) -> Answer<proto::DeleteResponse> {
        let (request, store, _) = self.open(request, SimulationWrite).await?;
        store.delete(&request.path).await?;
        Ok(Response::new(proto::DeleteResponse {}))
    }

    async fn list(&self, request: Request<proto::ListRequest>) -> Answer<proto::ListResponse> {
        let (request, store, _) = self.open(request, SimulationRead).await?;
        Ok(Response::new(proto::ListResponse { names: store.list(&request.path).await? }))
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Answer<Self::WatchStream> {
        let (request, store, access) = self.open(request, SimulationRead).await?;
        let held = (store.watch(&request.path)?, access.site.open_stream()?);
        let values = stream::try_unfold(held, |(mut watch, permit)| async move {
            let value = watch.next_bytes().await?;
            Ok(Some((proto::WatchResponse { value }, (watch, permit))))
        });
        Ok(Response::new(access.guard(values)))
    }

    async fn enqueue(
        &self,
        request: Request<proto::EnqueueRequest>,
    ) -> Answer<proto::EnqueueResponse> {
        let (request, store, _) = self.open(request, SimulationWrite).await?;
        store.enqueue_bytes(&request.path, &request.value).await?;
        Ok(Response::new(proto::EnqueueResponse {}))
    }

    async fn dequeue(
        &self,
        request: Request<proto::DequeueRequest>,
    ) -> Answer<proto::DequeueResponse> {
        let (request, store, access) = self.open(request, SimulationWrite).await?;
        if request.timeout_millis > MAX_WAIT_MILLIS {
            return Err(Status::invalid_argument("the timeout is at most 60,000 milliseconds"));
        }
        let _permit = access.site.open_stream()?;
        let timeout = Duration::from_millis(request.timeout_millis.into());
        tokio::select! {
            value = store.dequeue_bytes(&request.path, Some(timeout)) => {
                Ok(Response::new(proto::DequeueResponse { value: value? }))
            }
            status = access.ended() => Err(status),
        }
    }
}
