//! The service `Metastore`.

use std::time::Duration;

use crosstie_metastore::Metastore;
use crosstie_proto::simulation::{self as proto, metastore_server};
use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};

use crate::access::RequestContext;

const MAX_WAIT_MILLIS: u32 = 60_000;

type Answer<T> = Result<Response<T>, Status>;

pub(crate) struct MetastoreMethods(pub(crate) RequestContext);

impl MetastoreMethods {
    async fn store(&self) -> Result<Metastore, Status> {
        let RequestContext { access, simulation, settings } = &self.0;
        simulation.store(settings, access.host()).await
    }
}

#[tonic::async_trait]
impl metastore_server::Metastore for MetastoreMethods {
    type WatchStream = BoxStream<'static, Result<proto::WatchResponse, Status>>;

    async fn get(&self, request: Request<proto::GetRequest>) -> Answer<proto::GetResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        Ok(Response::new(proto::GetResponse { value: store.get_bytes(&request.path).await? }))
    }

    async fn set(&self, request: Request<proto::SetRequest>) -> Answer<proto::SetResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        store.update_bytes(&request.path, &request.value).await?;
        Ok(Response::new(proto::SetResponse {}))
    }

    async fn delete(
        &self,
        request: Request<proto::DeleteRequest>,
    ) -> Answer<proto::DeleteResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        store.delete(&request.path).await?;
        Ok(Response::new(proto::DeleteResponse {}))
    }

    async fn list(&self, request: Request<proto::ListRequest>) -> Answer<proto::ListResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        Ok(Response::new(proto::ListResponse { names: store.list(&request.path).await? }))
    }

    async fn watch(&self, request: Request<proto::WatchRequest>) -> Answer<Self::WatchStream> {
        let request = request.into_inner();
        let store = self.store().await?;
        let held = (store.watch(&request.path)?, self.0.simulation.open_stream()?);
        let values = stream::try_unfold(held, |(mut watch, permit)| async move {
            let value = watch.next_bytes().await?;
            Ok(Some((proto::WatchResponse { value }, (watch, permit))))
        });
        Ok(Response::new(Box::pin(values)))
    }

    async fn enqueue(
        &self,
        request: Request<proto::EnqueueRequest>,
    ) -> Answer<proto::EnqueueResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        store.enqueue_bytes(&request.path, &request.value).await?;
        Ok(Response::new(proto::EnqueueResponse {}))
    }

    async fn dequeue(
        &self,
        request: Request<proto::DequeueRequest>,
    ) -> Answer<proto::DequeueResponse> {
        let request = request.into_inner();
        let store = self.store().await?;
        if request.timeout_millis > MAX_WAIT_MILLIS {
            return Err(Status::invalid_argument("the timeout is at most 60,000 milliseconds"));
        }
        let _permit = self.0.simulation.open_stream()?;
        let timeout = Duration::from_millis(request.timeout_millis.into());
        let value = store.dequeue_bytes(&request.path, Some(timeout)).await?;
        Ok(Response::new(proto::DequeueResponse { value }))
    }
}
