//! The store behind a worker's gRPC port.

use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_proto::connect::root_cause;
use crosstie_proto::simulation::metastore_client::MetastoreClient;
use crosstie_proto::simulation::{
    DeleteRequest, DequeueRequest, EnqueueRequest, GetRequest, ListRequest, SetRequest,
    WatchRequest,
};
use tokio::time::{Instant, timeout};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic::{Code, Response, Status};

use crate::backend::Backend;
use crate::connection::is_untrusted;
use crate::{Connection, Credentials, Error, Metastore, is_transient};

const PATIENCE: Duration = Duration::from_secs(30);
const RETRY: Backoff = Backoff::constant(Duration::from_millis(100));

type Client = MetastoreClient<InterceptedService<Channel, Credentials>>;

impl Metastore {
    /// The tenant's store, through a worker. It connects at the first operation, and must be made
    /// within a Tokio runtime.
    ///
    /// An operation is tried for 30 seconds, but one on a queue is never repeated: if its
    /// connection breaks, it fails with [`Error::Unavailable`], and may have taken effect.
    pub fn remote(connection: &Connection) -> Self {
        let (endpoint, credentials) = connection.parts();
        Self::over(endpoint.connect_lazy(), credentials.clone())
    }

    /// [`remote`](Self::remote), over a channel of the caller's own.
    pub fn over(channel: Channel, credentials: Credentials) -> Self {
        Self::on(Remote(MetastoreClient::with_interceptor(channel, credentials)))
    }
}

struct Remote(Client);

impl Remote {
    async fn retry<T, F>(&self, call: impl Fn(Client) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let deadline = Instant::now() + PATIENCE;
        let mut backoff = RETRY;
        loop {
            match once(PATIENCE, call(self.0.clone())).await {
                Err(Error::Unavailable(_)) if Instant::now() < deadline => backoff.wait().await,
                result => return result,
            }
        }
    }

    async fn follow(&self, path: &str, known: &[u8]) -> Result<Vec<u8>, Status> {
        let request = WatchRequest { path: path.into() };
        let mut values = self.0.clone().watch(request).await?.into_inner();
        while let Some(response) = values.message().await? {
            if response.value != known {
                return Ok(response.value);
            }
        }
        Err(Status::unavailable("the watch ended"))
    }
}

async fn once<T>(
    patience: Duration,
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Result<T, Error> {
    let silent = |_| Error::Unavailable("the worker does not answer".into());
    Ok(timeout(patience, call).await.map_err(silent)??.into_inner())
}

#[tonic::async_trait]
impl Backend for Remote {
    async fn get(&self, path: &str) -> Result<Vec<u8>, Error> {
        let request = || GetRequest { path: path.into() };
        Ok(self.retry(|mut client| async move { client.get(request()).await }).await?.value)
    }

    async fn set(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        let request = || SetRequest { path: path.into(), value: value.into() };
        self.retry(|mut client| async move { client.set(request()).await }).await.map(drop)
    }

    async fn delete(&self, path: &str) -> Result<(), Error> {
        let request = || DeleteRequest { path: path.into() };
        self.retry(|mut client| async move { client.delete(request()).await }).await.map(drop)
    }

    async fn children(&self, path: &str) -> Result<Vec<String>, Error> {
        let request = || ListRequest { path: path.into() };
        Ok(self.retry(|mut client| async move { client.list(request()).await }).await?.names)
    }

    async fn changed(&self, path: &str, known: &[u8]) -> Result<Vec<u8>, Error> {
        let mut backoff = RETRY;
        loop {
            match self.follow(path, known).await {
                Err(status) if is_transient(&status) => backoff.wait().await,
                result => return Ok(result?),
            }
        }
    }

    async fn enqueue(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        let request = EnqueueRequest { path: path.into(), value: value.into() };
        once(2 * PATIENCE, self.0.clone().enqueue(request)).await.map(drop)
    }

    async fn dequeue(&self, path: &str, timeout: Duration) -> Result<Vec<u8>, Error> {
        let timeout_millis = timeout.as_micros().div_ceil(1000) as u32;
        let request = DequeueRequest { path: path.into(), timeout_millis };
        Ok(once(timeout + 2 * PATIENCE, self.0.clone().dequeue(request)).await?.value)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        let text = std::error::Error::source(&status).map_or(status.message().into(), root_cause);
        match status.code() {
            Code::InvalidArgument | Code::OutOfRange => Self::Invalid(text),
            // Details come with a refusal at the door, for a rate or a number of connections.
            Code::ResourceExhausted if !status.details().is_empty() => Self::Unavailable(text),
            Code::ResourceExhausted => Self::Full(text),
            Code::DataLoss => Self::Storage(text),
            _ if is_untrusted(&status) => {
                Self::Invalid(format!("the worker is not trusted: {text}"))
            }
            _ if is_transient(&status) => Self::Unavailable(text),
            _ => Self::Refused(text),
        }
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error {
            Error::Invalid(text) => Self::invalid_argument(text),
            Error::Serialization { .. } => Self::invalid_argument(error.to_string()),
            Error::Full(text) => Self::resource_exhausted(text),
            Error::Refused(text) => Self::failed_precondition(text),
            Error::Unavailable(text) => Self::unavailable(text),
            Error::Storage(text) => Self::data_loss(text),
        }
    }
}
