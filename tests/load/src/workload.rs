//! Calls to an echoing callee, or events to subscribers, with a fixed number in flight.

use std::net::{Ipv4Addr, TcpStream};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::Result;
use crate::framing::{Reader, Writer};
use crate::options::Options;
use crate::payload::Payload;
use crate::protocol::{Incoming, Protocol, Role};

/// How long a server may make no progress before the run fails.
const PATIENCE: Duration = Duration::from_secs(20);

pub struct Workload<P> {
    protocol: P,
    poll: Poll,
    /// The caller and the callee, or the publisher and the subscribers.
    clients: Vec<Client>,
    payload: Payload,
    window: u64,
    batch: u64,
    sent: u64,
}

struct Client {
    role: Role,
    reader: Reader,
    writer: Writer,
    received: u64,
}

impl<P: Protocol> Workload<P> {
    pub fn connect(mut protocol: P, options: &Options) -> Result<Self> {
        let roles = match options.subscribers {
            0 => vec![Role::Caller, Role::Callee],
            count => [vec![Role::Publisher], vec![Role::Subscriber; count]].concat(),
        };
        let poll = Poll::new()?;
        let mut clients = Vec::new();
        for (index, role) in roles.into_iter().enumerate() {
            let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, options.port))?;
            socket.set_nodelay(true)?;
            socket.set_read_timeout(Some(PATIENCE))?;
            let framing = protocol.open(&mut socket, options.websocket)?;
            let mut reader = Reader::new(socket.try_clone()?, framing, options.size);
            let mut writer = Writer::new(socket.try_clone()?, framing);
            protocol.join(role, &mut reader, &mut writer)?;

            // The registration lasts while the reader or the writer keeps the socket open.
            socket.set_nonblocking(true)?;
            let interest = Interest::READABLE | Interest::WRITABLE;
            poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), Token(index), interest)?;
            clients.push(Client { role, reader, writer, received: 0 });
        }
        let (window, batch) = (options.window, options.batch);
        let payload = Payload::new(options.size);
        Ok(Self { protocol, poll, clients, payload, window, batch, sent: 0 })
    }

    /// Sends for `duration` and waits for all that was sent. Returns the number of calls
    /// answered, or of events delivered.
    pub fn run(&mut self, duration: Duration) -> Result<u64> {
        let before = self.sent;
        let deadline = Instant::now() + duration;
        let mut events = Events::with_capacity(self.clients.len());
        self.send()?;
        while self.in_flight() > 0 {
            self.poll.poll(&mut events, Some(PATIENCE))?;
            if events.is_empty() {
                return Err(format!("{} messages never arrived", self.in_flight()).into());
            }
            for event in &events {
                let Token(index) = event.token();
                if event.is_readable() {
                    self.receive(index)?;
                }
                self.clients[index].writer.flush()?;
            }
            if Instant::now() < deadline {
                self.send()?;
            }
        }
        Ok((self.sent - before) * (self.clients.len() as u64 - 1))
    }

    /// A message is in flight until the last client that is due to get it has it.
    fn in_flight(&self) -> u64 {
        let receivers = self.clients.iter().filter(|c| !matches!(c.role, Role::Publisher));
        receivers.map(|client| self.sent - client.received).max().unwrap_or(0)
    }

    /// Fills the window with whole batches, in one write.
    fn send(&mut self) -> Result<()> {
        let count = (self.window - self.in_flight()) / self.batch * self.batch;
        if count == 0 {
            return Ok(());
        }
        let sender = &mut self.clients[0];
        for sequence in self.sent..self.sent + count {
            let payload = self.payload.numbered(sequence);
            match sender.role {
                Role::Caller => self.protocol.call(&mut sender.writer, sequence, payload),
                _ => self.protocol.publish(&mut sender.writer, sequence, payload),
            }
        }
        self.sent += count;
        sender.writer.flush()
    }

    fn receive(&mut self, index: usize) -> Result<()> {
        let Client { role, reader, writer, received } = &mut self.clients[index];
        let mut more = true;
        while more {
            more = reader.fill()?;
            while let Some(incoming) = self.protocol.next(reader, writer)? {
                let payload = match (*role, incoming) {
                    (_, Incoming::Handled) => continue,
                    (Role::Subscriber, Incoming::Event(payload))
                    | (Role::Caller, Incoming::Reply(payload)) => payload,
                    (Role::Callee, Incoming::Request(address, payload)) => {
                        self.protocol.reply(writer, address, payload);
                        payload
                    }
                    _ => return Err("a message went to the wrong client".into()),
                };
                self.payload.check(*received, payload)?;
                *received += 1;
            }
        }
        Ok(())
    }
}
