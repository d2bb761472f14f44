//! Events a second from one thread to another by each transport, beside a bare Unix socket and
//! one gRPC call for each event. Every receiver reads each event's epoch and data.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/sim/models.rs"]
mod models;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/sim/stage.rs"]
mod stage;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/sim/worker.rs"]
mod worker;

use std::hint::black_box;
use std::io::{BufReader, BufWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crosstie_proto::simulation::{Event, Leave};
use crosstie_sim::{Error, EventEnvelope, Inbox, PromiseEnvelope};
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use stage::{PAIRS, REPLICATION, Stage};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

const TIME: Duration = Duration::from_millis(500);
const ROUNDS: usize = 3;
/// A sender goes on until the time is up, and then marks its last event with this epoch.
const LAST: f64 = -1.0;

/// Gives the rate for events with these data.
type Way<'a> = &'a dyn Fn(&[u8]) -> f64;

fn main() {
    let worker = worker::Worker::start();
    let ways: [(&str, Way); 6] = [
        ("in-process", &|data| transport(&worker, PAIRS[0], data)),
        ("shared memory", &|data| transport(&worker, PAIRS[1], data)),
        ("gRPC, through a relay", &|data| transport(&worker, PAIRS[2], data)),
        ("Unix socket, a write for each", &|data| socket(0, data)),
        ("Unix socket, 32 KiB writes", &|data| socket(32 << 10, data)),
        ("gRPC, a direct call for each", &|data| unary(&worker, data)),
    ];
    println!("{:32}{:>12}{:>12}{:>12}", "events a second, best of 3", "64 B", "4 KiB", "4 MiB");
    for (name, way) in ways {
        let best = |size| (0..ROUNDS).map(|_| way(&vec![7; size])).fold(0.0, f64::max);
        println!("{name:32}{:12.0}{:12.0}{:12.0}", best(64), best(4 << 10), best(4 << 20));
    }
}

/// Calls `send` with each event's epoch, and returns their number.
fn produce(size: usize, mut send: impl FnMut(f64)) -> f64 {
    let (start, mut count) = (Instant::now(), 0.0);
    while start.elapsed() < TIME {
        for _ in 0..(16_384 / size).max(1) {
            send(count);
            count += 1.0;
        }
    }
    send(LAST);
    count + 1.0
}

#[derive(Default)]
struct Sink {
    events: f64,
    is_done: bool,
}

impl Inbox for Sink {
    fn receive_event(&mut self, event: EventEnvelope) -> Result<(), Error> {
        black_box(event.data);
        (self.events, self.is_done) = (self.events + 1.0, event.epoch == LAST);
        Ok(())
    }

    fn receive_promise(&mut self, _: PromiseEnvelope) -> Result<(), Error> {
        Ok(())
    }
}

fn transport(worker: &worker::Worker, servers: [&str; 2], data: &[u8]) -> f64 {
    let topology = Arc::new(models::flat(&["a", "b"], &[("a", "b", 0.0)]));
    let link = topology.link("a/x", "b/x").unwrap();
    let mut routers = Stage::new(&topology, &servers).routers(&worker.network(), &topology);
    let (mut receiver, mut sender) = (routers.remove(1), routers.remove(0));
    let receiving = thread::spawn(move || {
        let mut sink = Sink::default();
        while !sink.is_done {
            if !receiver.receive(&mut sink).unwrap() {
                receiver.wait(TIME);
            }
            receiver.flush().unwrap();
        }
        let end = Instant::now();
        receiver.finish().unwrap();
        (sink.events, end)
    });
    let (start, mut unflushed) = (Instant::now(), 0);
    let sent = produce(data.len(), |epoch| {
        sender.send_event(EventEnvelope::new(REPLICATION, link, epoch, data)).unwrap();
        unflushed += data.len();
        while unflushed >= 32 << 10 {
            sender.flush().unwrap();
            if sender.is_congested() { sender.wait(TIME) } else { unflushed = 0 }
        }
    });
    sender.finish().unwrap();
    let (received, end) = receiving.join().unwrap();
    assert_eq!(received, sent);
    sent / (end - start).as_secs_f64()
}

/// The epoch, then the data, whose length both ends know.
fn socket(buffer: usize, data: &[u8]) -> f64 {
    let (near, far) = UnixStream::pair().unwrap();
    let mut record = vec![0; 8 + data.len()];
    let (mut incoming, start) = (record.clone(), Instant::now());
    let receiving = thread::spawn(move || {
        let mut reader = BufReader::with_capacity(64 << 10, far);
        while incoming[..8] != LAST.to_le_bytes() {
            reader.read_exact(&mut incoming).unwrap();
        }
    });
    let mut writer = BufWriter::with_capacity(buffer, near);
    let sent = produce(data.len(), |epoch| {
        record[..8].copy_from_slice(&epoch.to_le_bytes());
        writer.write_all(&record).unwrap();
    });
    writer.flush().unwrap();
    receiving.join().unwrap();
    sent / start.elapsed().as_secs_f64()
}

struct Receiver;

impl tonic::server::UnaryService<Event> for Receiver {
    type Response = Leave;
    type Future = std::future::Ready<Result<Response<Leave>, Status>>;

    fn call(&mut self, event: Request<Event>) -> Self::Future {
        black_box(event);
        std::future::ready(Ok(Response::new(Leave::default())))
    }
}

/// One call at a time, which is what keeps a link's events in order.
fn unary(worker: &worker::Worker, data: &[u8]) -> f64 {
    let listener = worker.runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    worker.runtime.spawn(async move {
        let (socket, _) = listener.accept().await.unwrap();
        socket.set_nodelay(true).unwrap();
        let service = service_fn(async |request| {
            let mut server =
                tonic::server::Grpc::new(ProstCodec::default()).max_decoding_message_size(8 << 20);
            Ok::<_, Status>(server.unary(Receiver, request).await)
        });
        http2::Builder::new(TokioExecutor::new())
            .serve_connection(TokioIo::new(socket), service)
            .await
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let channel = runtime.block_on(tonic::transport::Endpoint::from_shared(url).unwrap().connect());
    let (mut client, start) = (tonic::client::Grpc::new(channel.unwrap()), Instant::now());
    let sent = produce(data.len(), |epoch| {
        let (sender, target) = ("a/x".into(), "b/x".into());
        let event = Event { sender, target, epoch, data: data.into(), ..Event::default() };
        runtime.block_on(async {
            client.ready().await.unwrap();
            let (path, codec) =
                (PathAndQuery::from_static("/Bench/Send"), ProstCodec::<Event, Leave>::default());
            client.unary(Request::new(event), path, codec).await.unwrap();
        });
    });
    sent / start.elapsed().as_secs_f64()
}
