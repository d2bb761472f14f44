//! Counts the heap allocations of a whole process that routes messages between real sockets. It is
//! a binary of its own, with one test, since the count is the process's.

use std::alloc::System;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::num::NonZeroUsize;

use crosstie::wamp::frame::rawsocket::Handshake;
use crosstie::wamp::{Dict, Id, MAX_NESTING, Message, Payload, Scratch, Serializer};
use crosstie::worker::{Options, Worker};
use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::{Address, TransportType};
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const IN_FLIGHT: u64 = 8;
const TURNS: u64 = 20;

/// A client that reuses its buffers, so that it adds nothing to the count.
struct Client {
    stream: BufReader<TcpStream>,
    serializer: Serializer,
    websocket: bool,
    buffer: Vec<u8>,
    frame: Vec<u8>,
    scratch: Scratch,
}

impl Client {
    fn join(address: &str, serializer: Serializer, websocket: bool) -> Self {
        let mut stream = BufReader::new(TcpStream::connect(address).unwrap());
        stream.get_ref().set_nodelay(true).unwrap();
        if websocket {
            let request = format!(
                "GET /ws HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\
                 Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\
                 Sec-WebSocket-Protocol: wamp.2.{}\r\n\r\n",
                serializer.name()
            );
            stream.get_mut().write_all(request.as_bytes()).unwrap();
            while stream.read_line(&mut String::new()).unwrap() > 2 {}
        } else {
            stream.get_mut().write_all(&Handshake::new(serializer, 1 << 24).to_bytes()).unwrap();
            stream.read_exact(&mut [0; 4]).unwrap();
        }
        let (buffer, frame, scratch) = Default::default();
        let mut client = Self { stream, serializer, websocket, buffer, frame, scratch };
        client.ask(r#"[1, "realm1", {"roles": {"caller": {}}}]"#);
        client
    }

    fn ask(&mut self, json: &str) {
        self.send(
            &Message::decode(json.as_bytes(), Serializer::Json, MAX_NESTING, &Scratch::new())
                .unwrap(),
        );
        self.receive();
    }

    fn send(&mut self, message: &Message<'_>) {
        self.buffer.clear();
        self.frame.clear();
        self.scratch.reset();
        message.encode(self.serializer, &mut self.buffer, &self.scratch).unwrap();
        if self.websocket {
            self.frame
                .extend([if self.serializer == Serializer::Json { 0x81 } else { 0x82 }, 0xff]);
            self.frame.extend((self.buffer.len() as u64).to_be_bytes());
            self.frame.extend([0; 4]);
        } else {
            self.frame.extend((self.buffer.len() as u32).to_be_bytes());
        }
        self.frame.extend_from_slice(&self.buffer);
        self.stream.get_mut().write_all(&self.frame).unwrap();
    }

    fn number(&mut self, length: usize) -> usize {
        let mut bytes = [0; 8];
        self.stream.read_exact(&mut bytes[8 - length..]).unwrap();
        u64::from_be_bytes(bytes) as usize
    }

    fn receive(&mut self) -> Message<'_> {
        let length = match self.websocket.then(|| self.number(2) & 0x7f) {
            None => self.number(4),
            Some(126) => self.number(2),
            Some(127) => self.number(8),
            Some(short) => short,
        };
        self.buffer.resize(length, 0);
        self.stream.read_exact(&mut self.buffer).unwrap();
        self.scratch.reset();
        Message::decode(&self.buffer, self.serializer, MAX_NESTING, &self.scratch).unwrap()
    }
}

/// Routes calls and events, and returns how many allocations that took.
fn round(sender: &mut Client, receivers: &mut [Client], payload: Payload<'_>) -> usize {
    let before = HEAP.stats();
    for _ in 0..TURNS {
        for request in (1..=IN_FLIGHT).filter_map(Id::new) {
            sender.send(&Message::Call {
                request,
                options: Dict::EMPTY,
                procedure: "echo",
                payload,
            });
        }
        for _ in 0..IN_FLIGHT {
            let Message::Invocation { request, .. } = receivers[0].receive() else {
                panic!("no invocation")
            };
            receivers[0].send(&Message::Yield { request, options: Dict::EMPTY, payload });
        }
        (0..IN_FLIGHT).for_each(|_| assert!(matches!(sender.receive(), Message::Result { .. })));
        for request in (1..=IN_FLIGHT).filter_map(Id::new) {
            sender.send(&Message::Publish {
                request,
                options: Dict::EMPTY,
                topic: "news",
                payload,
            });
        }
        for receiver in &mut *receivers {
            (0..IN_FLIGHT)
                .for_each(|_| assert!(matches!(receiver.receive(), Message::Event { .. })));
        }
    }
    let change = HEAP.stats() - before;
    change.allocations + change.reallocations
}

#[test]
fn a_routed_message_costs_no_heap_allocation_once_the_pools_are_warm() {
    let quickstart =
        Source::new("quickstart", include_bytes!("../../examples/quickstart.yaml").to_vec());
    let compiled = Manifests::parse(&[quickstart]).unwrap().compile().unwrap();
    let mut snapshot = (*compiled.snapshots.into_values().next().unwrap()).clone();
    snapshot.transports.retain(|transport| transport.kind == TransportType::WebSocket);
    (snapshot.transports[0].kind, snapshot.transports[0].address) =
        (TransportType::Universal, Address::Port(0));
    let mut options = Options::default();
    (options.admin_port, options.threads) = (0, NonZeroUsize::new(2));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let worker = runtime.block_on(Worker::start(options)).unwrap();
    runtime.block_on(worker.apply(&snapshot)).unwrap();
    let url = worker.endpoints().remove(0).url;
    let address = url.split('/').nth(2).unwrap();

    let mut sender = Client::join(address, Serializer::MessagePack, false);
    let kinds =
        [(Serializer::MessagePack, true), (Serializer::Json, true), (Serializer::Cbor, false)];
    let mut receivers =
        kinds.map(|(serializer, websocket)| Client::join(address, serializer, websocket));
    receivers[0].ask(r#"[64, 1, {}, "echo"]"#);
    receivers.iter_mut().for_each(|receiver| receiver.ask(r#"[32, 2, {}, "news"]"#));

    for size in [64, 64 << 10] {
        let mut buffer = Vec::new();
        let payload = Payload::write(Serializer::MessagePack, &mut buffer, |writer| {
            writer.list(|args| args.text(&"x".repeat(size)).float(1.5).done());
        });
        // Pools grow to the largest batch that they meet, and are trimmed now and then. One
        // allocation for each message, or for each batch, would show in every round.
        let mut counts = Vec::with_capacity(200);
        while counts.last() != Some(&0) {
            assert!(counts.len() < 200, "no round of {size}-byte messages was free: {counts:?}");
            counts.push(round(&mut sender, &mut receivers, payload));
        }
        println!("allocations in each round of {size}-byte messages: {counts:?}");
    }
}
