//! Calls to an echoing callee, or events to subscribers, with a fixed number in flight or at a fixed
//! rate.

use std::collections::VecDeque;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::Result;
use crate::framing::{Reader, Writer};
use crate::options::Options;
use crate::payload::Payload;
use crate::protocol::{Incoming, Protocol, Role};
use crate::socket::Socket;

/// How long a server may make no progress before the run fails.
const PATIENCE: Duration = Duration::from_secs(20);
/// For a cluster's nodes to hear of each other's clients. NATS does not say when they have.
const SETTLING: Duration = Duration::from_millis(300);

pub struct Workload<'o, P> {
    options: &'o Options,
    poll: Poll,
    groups: Vec<Group<P>>,
    payload: Payload,
    latencies: Vec<Duration>,
}

struct Group<P> {
    /// The caller and the callee, or the publisher and the subscribers.
    clients: Vec<Client<P>>,
    sent: u64,
    /// When each call in flight was sent or was due, if calls are timed.
    started: VecDeque<Instant>,
}

struct Client<P> {
    protocol: P,
    role: Role,
    reader: Reader,
    writer: Writer,
    received: u64,
}

impl<'o, P: Protocol> Workload<'o, P> {
    pub fn connect(client: impl Fn(usize, Role) -> P, options: &'o Options) -> Result<Self> {
        let roles = match options.subscribers {
            0 => vec![Role::Caller, Role::Callee],
            count => [vec![Role::Publisher], vec![Role::Subscriber; count]].concat(),
        };
        let poll = Poll::new()?;
        let join = |group: usize, index: usize, role: Role| -> Result<_> {
            let port = options.far_port.filter(|_| role.is_far()).unwrap_or(options.port);
            let (mut protocol, mut socket) =
                (client(group, role), Socket::connect(port, options.ca.as_deref())?);
            socket.tcp.set_read_timeout(Some(PATIENCE))?;
            let framing = protocol.open(&mut socket, options.websocket)?;
            let mut reader = Reader::new(socket.clone(), framing, options.size);
            let mut writer = Writer::new(socket.clone(), framing);
            protocol.join(role, &mut reader, &mut writer)?;

            socket.tcp.set_nonblocking(true)?;
            let (token, interest) =
                (Token(group * roles.len() + index), Interest::READABLE | Interest::WRITABLE);
            poll.registry().register(&mut SourceFd(&socket.tcp.as_raw_fd()), token, interest)?;
            Ok(Client { protocol, role, reader, writer, received: 0 })
        };
        let mut groups = Vec::new();
        for group in 0..options.groups {
            let clients = roles.iter().enumerate().map(|(index, role)| join(group, index, *role));
            groups.push(Group {
                clients: clients.collect::<Result<_>>()?,
                sent: 0,
                started: VecDeque::new(),
            });
        }
        options.far_port.inspect(|_| std::thread::sleep(SETTLING));
        Ok(Self {
            options,
            poll,
            groups,
            payload: Payload::new(options.size),
            latencies: Vec::new(),
        })
    }

    /// Sends for `duration` and waits for all that was sent. Returns the number of calls answered,
    /// or of events delivered, and the latencies of the calls that were timed.
    pub fn run(&mut self, duration: Duration) -> Result<(u64, Vec<Duration>)> {
        let (start, size) = (Instant::now(), self.groups[0].clients.len());
        let before: Vec<_> = self.groups.iter().map(|group| group.sent).collect();
        let (mut events, mut last_heard) = (Events::with_capacity(size * self.groups.len()), start);
        // At a high rate it spins, since a timer would be late by more than is measured. At a low one
        // it leaves its core to the other load, and up to a millisecond of each latency is its own.
        let timeout = match self.options.rate {
            Some(rate) if rate > 1000.0 => Duration::ZERO,
            Some(_) => Duration::from_millis(1),
            None => PATIENCE,
        };
        loop {
            let now = Instant::now();
            if now < start + duration {
                for (group, before) in self.groups.iter_mut().zip(&before) {
                    group.send(self.options, &mut self.payload, (start, *before), now)?;
                }
            } else if self.groups.iter().all(|group| group.in_flight() == 0) {
                break;
            }
            self.poll.poll(&mut events, Some(timeout))?;
            if !events.is_empty() {
                last_heard = now;
            } else if last_heard.elapsed() >= PATIENCE {
                return Err("some messages never arrived".into());
            }
            for event in &events {
                let (group, index) =
                    (&mut self.groups[event.token().0 / size], event.token().0 % size);
                if event.is_readable() {
                    group.receive(index, &self.payload, &mut self.latencies)?;
                }
                group.clients[index].writer.flush()?;
            }
        }
        let sent: u64 =
            self.groups.iter().zip(before).map(|(group, before)| group.sent - before).sum();
        Ok((sent * (size as u64 - 1), std::mem::take(&mut self.latencies)))
    }
}

impl<P: Protocol> Group<P> {
    /// A message is in flight until the last client that is due to get it has it.
    fn in_flight(&self) -> u64 {
        let receivers = self.clients.iter().filter(|c| !matches!(c.role, Role::Publisher));
        receivers.map(|client| self.sent - client.received).max().unwrap_or(0)
    }

    /// Sends what is due, or fills the window with whole batches, in one write.
    fn send(
        &mut self,
        options: &Options,
        payload: &mut Payload,
        (start, first): (Instant, u64),
        now: Instant,
    ) -> Result<()> {
        let count = match options.rate {
            Some(rate) => first + ((now - start).as_secs_f64() * rate) as u64 - self.sent,
            None => (options.window - self.in_flight()) / options.batch * options.batch,
        };
        if count == 0 {
            return Ok(());
        }
        let Client { protocol, role, writer, .. } = &mut self.clients[0];
        for sequence in self.sent..self.sent + count {
            let payload = payload.numbered(sequence);
            if let Role::Publisher = role {
                protocol.publish(writer, sequence, payload);
                continue;
            }
            protocol.call(writer, sequence, payload);
            let due = options
                .rate
                .map(|rate| start + Duration::from_secs_f64((sequence + 1 - first) as f64 / rate));
            self.started.extend(due.or((options.window == 1).then_some(now)));
        }
        self.sent += count;
        writer.flush()
    }

    fn receive(
        &mut self,
        index: usize,
        expected: &Payload,
        latencies: &mut Vec<Duration>,
    ) -> Result<()> {
        let Client { protocol, role, reader, writer, received } = &mut self.clients[index];
        let mut more = true;
        while more {
            more = reader.fill()?;
            while let Some(incoming) = protocol.next(reader, writer)? {
                let payload = match (*role, incoming) {
                    (_, Incoming::Handled) => continue,
                    (Role::Subscriber, Incoming::Event(payload)) => payload,
                    (Role::Caller, Incoming::Reply(payload)) => {
                        latencies.extend(self.started.pop_front().map(|started| started.elapsed()));
                        payload
                    }
                    (Role::Callee, Incoming::Request(address, payload)) => {
                        protocol.reply(writer, address, payload);
                        payload
                    }
                    _ => return Err("a message went to the wrong client".into()),
                };
                expected.check(*received, payload)?;
                *received += 1;
            }
        }
        Ok(())
    }
}
