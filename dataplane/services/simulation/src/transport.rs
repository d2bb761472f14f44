//! The service `Transport`.

use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use crosstie_host::grpc::{TenantChannel, status_of};
use crosstie_host::lock;
use crosstie_proto::simulation::exchange_request::Kind;
use crosstie_proto::simulation::transport_client::TransportClient;
use crosstie_proto::simulation::transport_server::Transport;
use crosstie_proto::simulation::{ExchangeRequest, ExchangeResponse};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Status, Streaming};

use crate::access::RequestContext;

/// How long a stream rests when its tenant's rate is used up.
const REST: Duration = Duration::from_millis(20);

type Stream<T> = BoxStream<'static, Result<T, Status>>;

pub(crate) struct TransportMethods(pub(crate) RequestContext);

#[tonic::async_trait]
impl Transport for TransportMethods {
    type ExchangeStream = Stream<ExchangeResponse>;

    async fn exchange(
        &self,
        request: Request<Streaming<ExchangeRequest>>,
    ) -> Result<Response<Self::ExchangeStream>, Status> {
        let RequestContext { access, simulation, .. } = &self.0;
        let permit = simulation.open_stream()?;
        let context = self.0.clone();
        let requests =
            request.into_inner().and_then(move |request| meter(context.clone(), request));
        let responses = match access.host().home().map_err(status_of)? {
            // On a connection of its own, so that the lanes stay apart, and a stream that is held up
            // takes no room from the workers' other traffic.
            Some(home) => {
                forward(home.dedicated().channel_for(access.tenant()), requests.boxed()).await?
            }
            None => simulation.relay.exchange(requests.boxed()).await?,
        };
        // The closure holds the permit for as long as the stream lasts.
        Ok(Response::new(responses.inspect(move |_| _ = &permit).boxed()))
    }
}

/// A batch is one message. Past the tenant's rate the stream is read more slowly, and loses nothing.
async fn meter(
    context: RequestContext,
    request: ExchangeRequest,
) -> Result<ExchangeRequest, Status> {
    if let (Some(Kind::Batch(batch)), Some(caller)) = (&request.kind, context.access.caller()) {
        while caller.charge(1).is_err() {
            tokio::time::sleep(REST).await;
        }
        context.simulation.batches.fetch_add(1, Relaxed);
        context.simulation.bytes.fetch_add(batch.envelopes.len() as u64, Relaxed);
    }
    Ok(request)
}

async fn forward(
    home: TenantChannel,
    requests: Stream<ExchangeRequest>,
) -> Result<Stream<ExchangeResponse>, Status> {
    let fault = Arc::new(Mutex::new(None));
    let requests = Forwarded { requests, fault: Arc::clone(&fault) };
    let explain = move |status: Status| lock(&fault).take().unwrap_or(status);
    let mut client =
        TransportClient::new(home).max_decoding_message_size(crosstie_sim::MAX_MESSAGE_BYTES);
    let responses = client.exchange(requests).await.map_err(&explain)?;
    Ok(responses.into_inner().map_err(explain).boxed())
}

/// A stream of requests can only end, so its error waits here for the home's answer to that.
struct Forwarded {
    requests: Stream<ExchangeRequest>,
    fault: Arc<Mutex<Option<Status>>>,
}

impl futures_util::Stream for Forwarded {
    type Item = ExchangeRequest;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(self.requests.poll_next_unpin(context)).transpose();
        Poll::Ready(next.unwrap_or_else(|status| {
            *lock(&self.fault) = Some(status);
            None
        }))
    }
}
