//! The public protocol, spoken by hand as another language would.

use crosstie_proto::simulation::exchange_request::Kind as Up;
use crosstie_proto::simulation::exchange_response::Kind as Down;
use crosstie_proto::simulation::presence::State;
use crosstie_proto::simulation::transport_client::TransportClient;
use crosstie_proto::simulation::{Batch, ExchangeRequest, ExchangeResponse, Join, Lane, Leave};
use tokio::sync::mpsc;
use tonic::{Code, Status, Streaming};

use crate::stage::REPLICATION;
use crate::worker::Worker;

pub struct Guest<'a> {
    worker: &'a Worker,
    requests: mpsc::UnboundedSender<ExchangeRequest>,
    responses: Streaming<ExchangeResponse>,
}

pub fn join(server: &str, lane: Lane, incarnation: u64) -> Join {
    let (replication, server) = (REPLICATION.into(), server.into());
    Join { replication, server, lane: lane.into(), incarnation, ..Join::default() }
}

impl<'a> Guest<'a> {
    pub fn open(worker: &'a Worker, first: Up) -> Result<Self, Status> {
        let (requests, mut queue) = mpsc::unbounded_channel();
        requests.send(ExchangeRequest { kind: Some(first) }).unwrap();
        let stream = futures_util::stream::poll_fn(move |context| queue.poll_recv(context));
        let responses = worker.runtime.block_on(async {
            TransportClient::new(worker.connection().parts().0.connect_lazy())
                .exchange(stream)
                .await
        });
        Ok(Self { worker, requests, responses: responses?.into_inner() })
    }

    pub fn join(worker: &'a Worker, server: &str, lane: Lane, incarnation: u64) -> Self {
        Self::open(worker, Up::Join(join(server, lane, incarnation))).unwrap()
    }

    pub fn send(&self, kind: Up) {
        self.requests.send(ExchangeRequest { kind: Some(kind) }).unwrap();
    }

    pub fn send_batch(&self, peer: &str, number: u64, envelopes: Vec<u8>) {
        self.send(Up::Batch(Batch { peer: peer.into(), number, envelopes: envelopes.into() }));
    }

    pub fn next(&mut self) -> Result<Down, Status> {
        let response = self.worker.runtime.block_on(self.responses.message())?;
        Ok(response.unwrap().kind.unwrap())
    }

    pub fn await_presence(&mut self, server: &str, state: State) {
        while !matches!(self.next().unwrap(), Down::Presence(it) if it.server == server && it.state() == state)
        {
        }
    }
}

#[test]
fn an_unfit_join_is_refused() {
    let (worker, fit) = (Worker::start(), join("h/0/0", Lane::Events, 1));
    for first in [
        Up::Leave(Leave::default()),
        Up::Join(Join { replication: "a/b".into(), ..fit.clone() }),
        Up::Join(Join { server: "h".into(), ..fit.clone() }),
        Up::Join(Join { server: "h/00/0".into(), ..fit.clone() }),
        Up::Join(Join { lane: 7, ..fit.clone() }),
        Up::Join(Join { fingerprint: "f".repeat(129), ..fit }),
    ] {
        assert_eq!(Guest::open(&worker, first).err().unwrap().code(), Code::InvalidArgument);
    }
}

#[test]
fn a_batch_arrives_under_its_senders_name_and_only_in_its_own_replication_and_lane() {
    let worker = Worker::start();
    let mut receiver = Guest::join(&worker, "b/0/0", Lane::Events, 1);
    let stranger = Join { replication: "other".into(), ..join("x/0/0", Lane::Events, 1) };
    for first in [stranger, join("y/0/0", Lane::Promises, 1), join("a/0/0", Lane::Events, 1)] {
        let (server, mut guest) =
            (first.server.clone(), Guest::open(&worker, Up::Join(first)).unwrap());
        guest.send_batch("b/0/0", 1, vec![1]);
        guest.send(Up::Leave(Leave::default()));
        guest.await_presence(&server, State::Finished);
    }
    loop {
        match receiver.next().unwrap() {
            Down::Presence(presence) => assert_eq!(presence.server, "a/0/0"),
            Down::Batch(batch) => break assert_eq!(batch.peer, "a/0/0"),
            Down::Ack(_) => panic!(),
        }
    }
}

#[test]
fn a_second_process_under_one_name_displaces_the_first_for_good() {
    let worker = Worker::start();
    let mut first = Guest::join(&worker, "a/0/0", Lane::Events, 1);
    let mut resumed = Guest::join(&worker, "a/0/0", Lane::Events, 1);
    assert_eq!(first.next().unwrap_err().code(), Code::Unavailable);
    let _rival = Guest::join(&worker, "a/0/0", Lane::Events, 2);
    assert_eq!(resumed.next().unwrap_err().code(), Code::Aborted);
}

#[test]
fn peers_hear_when_a_stream_breaks() {
    let worker = Worker::start();
    let mut watcher = Guest::join(&worker, "a/0/0", Lane::Events, 1);
    let other = Guest::join(&worker, "b/0/0", Lane::Events, 1);
    watcher.await_presence("b/0/0", State::Joined);
    drop(other);
    watcher.await_presence("b/0/0", State::Away);
}
