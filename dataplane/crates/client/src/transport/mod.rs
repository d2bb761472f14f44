//! A connection that carries whole messages, over WebSocket or RawSocket.

mod dial;
mod rawsocket;
mod websocket;

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use crosstie_wamp::{Kind, MAX_NESTING, Serializer, Writer};
pub(crate) use dial::Dialer;
use futures_util::{Sink, SinkExt, Stream};
use tokio::time::{Instant, Sleep};

use crate::{Arguments, Error, Value};

/// Past this many unsent bytes, no more requests are taken.
const BUSY_BYTES: usize = 256 << 10;
/// Answers that the client gives by itself cannot wait. A router that leaves this many bytes
/// unread, beyond one message of the largest size, loses the connection.
const STALLED_BYTES: usize = 16 << 20;

enum Packet {
    Message(Bytes),
    Ping(Bytes),
    Pong(Bytes),
}

impl Packet {
    fn size(&self) -> usize {
        let (Self::Message(bytes) | Self::Ping(bytes) | Self::Pong(bytes)) = self;
        size_of::<Self>() + bytes.len()
    }
}

trait Packets: Stream<Item = Result<Packet, Error>> + Sink<Packet, Error = Error> + Send {}
impl<T: Stream<Item = Result<Packet, Error>> + Sink<Packet, Error = Error> + Send> Packets for T {}

/// An open connection. Sending only queues; [`Link::exchange`] does the writing and the reading,
/// so that neither waits for the other.
pub(crate) struct Link {
    packets: Pin<Box<dyn Packets>>,
    pub(crate) serializer: Serializer,
    max_message_bytes: usize,
    unsent: VecDeque<Packet>,
    unsent_bytes: usize,
    keepalive: Option<Keepalive>,
}

struct Keepalive {
    period: Duration,
    timer: Pin<Box<Sleep>>,
    /// Periods that have ended since the router was last heard.
    silent: u8,
}

impl Link {
    fn new(packets: Pin<Box<dyn Packets>>, serializer: Serializer, limit: usize) -> Self {
        let unsent = VecDeque::new();
        Self {
            packets,
            serializer,
            max_message_bytes: limit,
            unsent,
            unsent_bytes: 0,
            keepalive: None,
        }
    }

    fn with_pings(self, period: Duration) -> Self {
        let (period, timer) = (period / 2, Box::pin(tokio::time::sleep(period / 2)));
        Self { keepalive: Some(Keepalive { period, timer, silent: 0 }), ..self }
    }

    /// Queues a message, unless it cannot be encoded or is too large.
    pub(crate) fn send(
        &mut self,
        kind: Kind,
        fields: impl IntoIterator<Item = Value>,
        arguments: Arguments,
    ) -> Result<(), Error> {
        let elements = [(kind as u64).into()].into_iter().chain(fields);
        let message: Value = elements.chain(arguments.into_elements()).collect();
        let mut bytes = Vec::new();
        message.write(&mut Writer::new(self.serializer, &mut bytes), MAX_NESTING)?;
        if bytes.len() > self.max_message_bytes {
            return Err(Error::TooLarge { size: bytes.len(), limit: self.max_message_bytes });
        }
        self.queue(Packet::Message(bytes.into()));
        Ok(())
    }

    fn queue(&mut self, packet: Packet) {
        self.unsent_bytes += packet.size();
        self.unsent.push_back(packet);
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.unsent_bytes > BUSY_BYTES
    }

    /// Writes and reads until a message arrives, or the link stops being busy. It may be dropped
    /// at any point.
    pub(crate) async fn exchange(&mut self) -> Result<Option<Bytes>, Error> {
        let was_busy = self.is_busy();
        std::future::poll_fn(|context| {
            loop {
                // What the router said before it closed explains more than a failed write.
                let written = self.poll_write(context);
                if self.unsent_bytes > STALLED_BYTES.saturating_add(self.max_message_bytes) {
                    return Poll::Ready(Err(Error::lost("the router has stopped reading")));
                }
                let Poll::Ready(packet) = self.packets.as_mut().poll_next(context) else {
                    let _ = written?;
                    if was_busy && !self.is_busy() {
                        return Poll::Ready(Ok(None));
                    }
                    ready!(self.poll_silence(context))?;
                    continue;
                };
                if let Some(keepalive) = &mut self.keepalive {
                    keepalive.silent = 0;
                }
                match packet.ok_or_else(|| Error::lost("the router closed it"))?? {
                    Packet::Message(message) => return Poll::Ready(Ok(Some(message))),
                    Packet::Ping(bytes) => self.queue(Packet::Pong(bytes)),
                    Packet::Pong(_) => {}
                }
            }
        })
        .await
    }

    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        while !self.unsent.is_empty() {
            ready!(self.packets.as_mut().poll_ready(context))?;
            if let Some(packet) = self.unsent.pop_front() {
                self.unsent_bytes -= packet.size();
                self.packets.as_mut().start_send(packet)?;
            }
        }
        self.packets.as_mut().poll_flush(context)
    }

    fn poll_silence(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let Some(keepalive) = &mut self.keepalive else { return Poll::Pending };
        ready!(keepalive.timer.as_mut().poll(context));
        keepalive.timer.as_mut().reset(Instant::now() + keepalive.period);
        keepalive.silent += 1;
        match keepalive.silent {
            2 => self.queue(Packet::Ping(Bytes::new())),
            4.. => return Poll::Ready(Err(Error::lost("the router does not answer pings"))),
            _ => {}
        }
        Poll::Ready(Ok(()))
    }

    /// Writes what is queued, and closes the transport.
    pub(crate) async fn close(&mut self) -> Result<(), Error> {
        std::future::poll_fn(|context| self.poll_write(context)).await?;
        self.packets.close().await
    }
}
