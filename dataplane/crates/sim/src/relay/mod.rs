//! The worker's side of the gRPC transport. It passes batches on and says who is there. It keeps
//! nothing that a server could not send again.

mod room;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_proto::simulation::exchange_request::Kind as Up;
use crosstie_proto::simulation::exchange_response::Kind as Down;
use crosstie_proto::simulation::presence::State;
use crosstie_proto::simulation::{ExchangeRequest, ExchangeResponse, Join, Lane};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use room::{Reading, Room, Seat};
use tokio::time::timeout;
use tonic::Status;

use crate::Location;
use crate::address::{check_name, shorten};
use crate::transport::lock;

const JOIN_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_FINGERPRINT_BYTES: usize = 128;
/// Two for each replication. At the limit, the one that has been empty for longest is forgotten.
const MAX_ROOMS: usize = 1024;

/// The meeting place of one tenant's servers. It trusts the streams that it is given.
#[derive(Default)]
pub struct Relay {
    rooms: Mutex<HashMap<(String, Lane), Arc<Room>>>,
}

impl Relay {
    /// Serves one stream of `Transport.Exchange`.
    pub async fn exchange(
        &self,
        mut requests: BoxStream<'static, Result<ExchangeRequest, Status>>,
    ) -> Result<BoxStream<'static, Result<ExchangeResponse, Status>>, Status> {
        let first = timeout(JOIN_TIMEOUT, requests.next()).await;
        let first =
            first.map_err(|_| Status::deadline_exceeded("no join came within 10 seconds"))?;
        let first =
            first.ok_or_else(|| Status::cancelled("the stream ended before its join"))??;
        let Some(Up::Join(join)) = first.kind else {
            return Err(Status::invalid_argument("the first request must be a join"));
        };
        let (seat, reading) = self.admit(join)?;
        // A task of its own, so that a server that is slow to read can still acknowledge.
        tokio::spawn(async move {
            tokio::select! {
                biased;
                passed = pass_on(&seat, requests) => seat.end(passed),
                () = seat.is_unread() => {}
            }
        });
        let responses = stream::unfold(reading, |mut reading: Reading| async move {
            let next = reading.next().await?;
            Some((next.map(|kind| ExchangeResponse { kind: Some(kind) }), reading))
        });
        Ok(responses.boxed())
    }

    fn admit(&self, join: Join) -> Result<(Seat, Reading), Status> {
        let unfit = |error: crate::Error| Status::invalid_argument(error.to_string());
        check_name("replication", &join.replication).map_err(unfit)?;
        if join.server.parse::<Location>().map_err(unfit)?.to_string() != join.server {
            return Err(Status::invalid_argument("the server's numbers must be written plainly"));
        }
        if join.lane() == Lane::Unspecified || join.fingerprint.len() > MAX_FINGERPRINT_BYTES {
            let fault = "a join needs a lane, and a fingerprint of at most 128 bytes";
            return Err(Status::invalid_argument(fault));
        }
        let (mut rooms, key) = (lock(&self.rooms), (join.replication.clone(), join.lane()));
        rooms.retain(|_, room| !room.is_spent());
        if rooms.len() >= MAX_ROOMS && !rooms.contains_key(&key) {
            let empty = rooms.iter().filter_map(|(key, room)| Some((room.empty_since()?, key)));
            let (_, oldest) =
                empty.min().ok_or_else(|| Status::resource_exhausted("too many replications"))?;
            let oldest = oldest.clone();
            rooms.remove(&oldest);
        }
        rooms.entry(key).or_default().enter(join)
    }
}

/// Returns how the server leaves, and why.
async fn pass_on(
    seat: &Seat,
    mut requests: BoxStream<'static, Result<ExchangeRequest, Status>>,
) -> Result<(State, String), Status> {
    let own = || seat.server.clone();
    while let Some(request) = requests.next().await {
        match request?.kind {
            Some(Up::Batch(mut batch)) => {
                let (peer, bytes) =
                    (std::mem::replace(&mut batch.peer, own()), batch.envelopes.len());
                seat.send(&peer, Down::Batch(batch), bytes).await;
            }
            Some(Up::Ack(mut ack)) => {
                let peer = std::mem::replace(&mut ack.peer, own());
                seat.send(&peer, Down::Ack(ack), 0).await;
            }
            Some(Up::Leave(leave)) if leave.failure.is_empty() => {
                return Ok((State::Finished, String::new()));
            }
            Some(Up::Leave(leave)) => return Ok((State::Failed, shorten(&leave.failure).into())),
            Some(Up::Join(_)) | None => {
                return Err(Status::invalid_argument(
                    "after the join come batches, acks and a leave",
                ));
            }
        }
    }
    Err(Status::cancelled("the stream ended without a leave"))
}
