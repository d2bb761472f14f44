//! The thread of one lane: it joins, sends what is due, files what comes, and joins again.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_metastore::is_transient;
use crosstie_proto::connect::root_cause;
use crosstie_proto::simulation::exchange_request::Kind as Up;
use crosstie_proto::simulation::exchange_response::Kind as Down;
use crosstie_proto::simulation::transport_client::TransportClient;
use crosstie_proto::simulation::{Ack, Batch, ExchangeRequest, Leave};
use futures_util::{Stream, StreamExt, stream};
use tonic::codec::CompressionEncoding::Gzip;
use tonic::{Code, Status};

use super::ledger::Due;
use super::{Line, codec};
use crate::transport::lock;
use crate::{Connection, MAX_MESSAGE_BYTES};

const RETRY: Backoff = Backoff::exponential(Duration::from_millis(2), Duration::from_millis(500));

pub(super) fn spawn(line: Arc<Line>, worker: Connection, compresses: bool) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let thread = std::thread::Builder::new().name(line.join.lane().as_str_name().to_lowercase());
    thread.spawn(move || {
        runtime.block_on(async {
            tokio::select! {
                () = stay(&line, &worker, compresses) => {}
                () = line.is_abandoned.notified() => {}
            }
        });
        lock(&line.ledger).has_ended = true;
        line.has_ended.notify_all();
        line.bell.ring();
    })?;
    Ok(())
}

async fn stay(line: &Arc<Line>, worker: &Connection, compresses: bool) {
    let mut backoff = RETRY;
    while let Err(status) = attend(line, worker, compresses, &mut backoff).await {
        // A refusal by the worker has only a message. A broken connection has a cause.
        let text = std::error::Error::source(&status)
            .map_or_else(|| status.message().to_owned(), root_cause);
        if !is_transient(&status) {
            return lock(&line.ledger).refused(text);
        }
        lock(&line.ledger).disconnected(text);
        line.has_news.notify_waiters();
        backoff.wait().await;
    }
}

/// One connection. It ends well only when the worker confirms the leave.
async fn attend(
    line: &Arc<Line>,
    worker: &Connection,
    compresses: bool,
    backoff: &mut Backoff,
) -> Result<(), Status> {
    let (endpoint, credentials) = worker.parts();
    let mut client =
        TransportClient::with_interceptor(endpoint.connect_lazy(), credentials.clone())
            .max_decoding_message_size(MAX_MESSAGE_BYTES);
    if compresses {
        client = client.send_compressed(Gzip).accept_compressed(Gzip);
    }
    let opened =
        client.exchange(requests(line.clone())).await.map_err(|status| match status.code() {
            // A tenant that is at a quota now may not be in a moment.
            Code::ResourceExhausted => Status::unavailable(status.message()),
            _ => status,
        });
    let mut responses = opened?.into_inner();
    lock(&line.ledger).connected();
    backoff.reset();
    while let Some(response) = responses.message().await? {
        match response.kind {
            Some(Down::Presence(own)) if own.server == line.join.server => return Ok(()),
            Some(Down::Presence(presence)) => {
                if let Some(account) = lock(&line.ledger).account(&presence.server) {
                    account.on_presence(&presence, &line.join.fingerprint);
                }
                line.has_news.notify_waiters();
            }
            Some(Down::Ack(Ack { peer, number })) => {
                if let Some(account) = lock(&line.ledger).account(&peer) {
                    account.on_ack(number);
                }
            }
            Some(Down::Batch(batch)) => file(line, &batch),
            None => {}
        }
        line.bell.ring();
    }
    Err(Status::unavailable("it ended the stream"))
}

fn file(line: &Line, batch: &Batch) {
    if lock(&line.ledger).account(&batch.peer).is_some_and(|peer| peer.expects(batch.number)) {
        // Without the lock, for which the server would wait.
        let frame = codec::decode(&line.topology, line.join.lane(), &batch.envelopes);
        if let Some(account) = lock(&line.ledger).account(&batch.peer) {
            account.on_batch(frame);
        }
    }
}

/// The library asks for a request only when the connection has room for one.
fn requests(line: Arc<Line>) -> impl Stream<Item = ExchangeRequest> + Send {
    let (join, connection) = (Up::Join(line.join.clone()), lock(&line.ledger).connection);
    let rest = stream::unfold(Some(line), move |line| async move {
        let line = line?;
        Some(match next_due(&line, connection).await? {
            Due::Ack { peer, number } => (Up::Ack(Ack { peer, number }), Some(line)),
            Due::Batch { peer, number, frame } => {
                let envelopes = codec::encode(&line.topology, line.join.lane(), &frame);
                (Up::Batch(Batch { peer, number, envelopes }), Some(line))
            }
            Due::Leave(failure) => (Up::Leave(Leave { failure }), None),
        })
    });
    stream::iter([join]).chain(rest).map(|kind| ExchangeRequest { kind: Some(kind) })
}

async fn next_due(line: &Line, connection: u64) -> Option<Due> {
    loop {
        let news = line.has_news.notified();
        {
            let mut ledger = lock(&line.ledger);
            if ledger.connection != connection {
                return None;
            }
            if let Some(due) = ledger.next_due() {
                return Some(due);
            }
        }
        news.await;
    }
}
