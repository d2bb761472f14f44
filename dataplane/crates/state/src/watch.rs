//! A stream of a service's changes.

use crosstie_proto::state::{self as proto, WatchRequest};
use tonic::Streaming;

use crate::client::{answer, is_passing, next, persist};
use crate::{Client, Error, Update, wire};

/// A service's batches, in order. One that falls behind the change log gets a reset instead. It
/// takes up where it left off when the connection is lost.
pub struct Watch {
    client: Client,
    request: WatchRequest,
    stream: Option<Streaming<proto::Update>>,
    end: Option<Error>,
}

impl Watch {
    pub(crate) async fn start(client: Client, request: WatchRequest) -> Result<Self, Error> {
        let stream = Some(open(&client, &request).await?);
        Ok(Self { client, request, stream, end: None })
    }

    /// The next update. It fails once the service is deleted or the credential no longer holds.
    /// Cancelling it loses nothing.
    pub async fn next(&mut self) -> Result<Update, Error> {
        self.end.clone().map_or(Ok(()), Err)?;
        loop {
            let stream = match &mut self.stream {
                Some(stream) => stream,
                None => self.stream.insert(persist(|| open(&self.client, &self.request)).await?),
            };
            match next(stream).await {
                Ok(update) => {
                    self.request.after = update.revision;
                    if update.reset || !update.changes.is_empty() {
                        return Ok(wire::take_update(update));
                    }
                }
                Err(error) if is_passing(&error) => self.stream = None,
                Err(error) => {
                    self.end = Some(error.clone());
                    return Err(error);
                }
            }
        }
    }
}

async fn open(client: &Client, request: &WatchRequest) -> Result<Streaming<proto::Update>, Error> {
    answer(client.rpc().watch(client.request(request.clone()))).await
}
