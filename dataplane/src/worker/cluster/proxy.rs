//! The proxy: it ends TLS, authenticates a client's HELLO, and then only copies bytes to and from a
//! worker that has the realm. That worker does the framing, the pings and the limits, just as for
//! a client of its own.

use std::io;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_crds::snapshot::{self, NodeRole};
use crosstie_router::{Output, Refusal};
use crosstie_wamp::frame::{Frame, Framing};
use crosstie_wamp::{Message, Scratch, Serializer, reason};
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::time::timeout_at;

use super::Cluster;
use super::errand::{Client, Errand, Transport};
use super::tls::Channel;
use crate::worker::accept::{Stream, Visitor};
use crate::worker::shard::Protocol;

/// The most that a client may send up to the end of its HELLO.
const MAX_GREETING_BYTES: usize = 64 << 10;
/// How long a refused client has to read why.
const LINGER: Duration = Duration::from_secs(2);

/// A client between its transport's handshake and its session.
struct Greeting<'a> {
    visitor: &'a Visitor,
    serializer: Serializer,
    protocol: Protocol,
    /// All that it has sent, which the worker gets as it came.
    sent: Vec<u8>,
    /// The part of that which has not been decoded.
    undecoded: Vec<u8>,
}

impl Cluster {
    pub(in crate::worker) async fn forward(
        &self,
        visitor: &Visitor,
        mut stream: Stream,
        read: &[u8],
        serializer: Serializer,
        protocol: Protocol,
    ) -> io::Result<()> {
        let mut greeting =
            Greeting { visitor, serializer, protocol, sent: read.into(), undecoded: read.into() };
        let open = async {
            let (client, group) = greeting.authenticate(&mut stream).await?;
            self.find_worker(client, group).await
        };
        let late =
            |_| Refusal::new(reason::TIMEOUT, "no session was opened within the handshake time");
        match timeout_at(visitor.deadline(), open).await.map_err(late).flatten() {
            Err(refusal) => tokio::time::timeout(LINGER, greeting.refuse(stream, &refusal)).await?,
            Ok(mut worker) => {
                worker.stream.write_all(&greeting.sent).await?;
                worker.stream.flush().await?;
                drop(greeting);
                copy_bidirectional(&mut stream, &mut worker.stream).await.map(drop)
            }
        }
    }

    /// Tries each worker of the realm's group, starting with another for each client.
    async fn find_worker(&self, client: Client, group: String) -> Result<Channel, Refusal> {
        let role = NodeRole::Worker { group };
        let mut workers: Vec<snapshot::Node> =
            self.others.borrow().values().filter(|node| node.role == role).cloned().collect();
        let turn = self.turn.fetch_add(1, Ordering::Relaxed).checked_rem(workers.len());
        workers.rotate_left(turn.unwrap_or(0));
        for worker in workers {
            match self
                .dial(&worker, &client.proxy_realm, Errand::Client(client.clone().into()))
                .await
            {
                Ok(channel) => return Ok(channel),
                Err(error) => {
                    tracing::debug!(worker = worker.name, %error, "a worker did not take a client")
                }
            }
        }
        Err(Refusal::new(reason::UNAVAILABLE, "no worker of the realm is available"))
    }

    /// Asks every worker to wind down the sessions that came through this proxy.
    pub(in crate::worker) async fn retire_clients(&self, grace: Duration) {
        let others = self.others.borrow().clone();
        let errand = Errand::Retire { grace_ms: grace.as_millis() as u64 };
        let workers = others.values().filter(|node| node.role != NodeRole::Proxy);
        join_all(workers.map(|worker| self.dial(worker, "", errand.clone()))).await;
    }
}

impl Greeting<'_> {
    /// Reads up to HELLO. Returns who the client is, and its realm's group.
    async fn authenticate(&mut self, stream: &mut Stream) -> Result<(Client, String), Refusal> {
        loop {
            if let Some(authenticated) = self.decode()? {
                return Ok(authenticated);
            }
            let mut piece = [0; 2048];
            let length = stream.read(&mut piece).await.unwrap_or(0);
            if length == 0 || self.sent.len() > MAX_GREETING_BYTES {
                return Err(Refusal::violation("no HELLO came within the first 64 KiB"));
            }
            self.sent.extend_from_slice(&piece[..length]);
            self.undecoded.extend_from_slice(&piece[..length]);
        }
    }

    fn decode(&mut self) -> Result<Option<(Client, String)>, Refusal> {
        let violation =
            |error: crosstie_wamp::frame::FrameError| Refusal::violation(error.to_string());
        let (scratch, mut buffer) = (Scratch::new(), std::mem::take(&mut self.undecoded));
        let mut input = &mut buffer[..];
        let mut hello = loop {
            match self
                .protocol
                .decode(&mut input, self.serializer, MAX_GREETING_BYTES, &mut None, &scratch)
                .map_err(violation)?
            {
                Some(Frame::Binary(bytes)) => break bytes,
                Some(Frame::Close(_)) => {
                    return Err(Refusal::violation("the client closed before its HELLO"));
                }
                // The worker answers pings, when it reads these bytes again.
                Some(_) => {}
                None => {
                    self.undecoded = input.to_vec();
                    return Ok(None);
                }
            }
        };
        if !matches!(self.protocol.framing(), Framing::RawSocket | Framing::WebSocket) {
            let first = self.protocol.split(hello, self.serializer).map_err(violation)?.next();
            hello = first.transpose().map_err(violation)?.unwrap_or_default();
        }
        match Message::decode(hello, self.serializer, self.visitor.limits.max_nesting, &scratch)? {
            Message::Hello { realm, details } => self.identify(realm, &details, &scratch).map(Some),
            other => Err(Refusal::violation(format!("{} came before HELLO", other.kind()))),
        }
    }

    fn identify(
        &self,
        name: &str,
        details: &crosstie_wamp::Dict<'_>,
        scratch: &Scratch,
    ) -> Result<(Client, String), Refusal> {
        let served = self.visitor.shared.realms.served(name)?;
        let (authid, authrole) =
            served.realm.peek(|realm| realm.identify_anonymous(details, scratch))?;
        let client = Client {
            proxy_realm: name.into(),
            proxy_tenant: served.settings.tenant.clone(),
            proxy_authid: authid,
            proxy_authrole: authrole,
            proxy_authmethod: "anonymous".into(),
            proxy_peer: self.visitor.peer,
            proxy_transport: Transport::describe(self.serializer, &self.protocol)
                .ok_or(Refusal::violation("not a client"))?,
        };
        Ok((client, served.settings.group.clone()))
    }

    async fn refuse(self, mut stream: Stream, refusal: &Refusal) -> io::Result<()> {
        let mut abort = Vec::new();
        self.protocol.framing().append(
            self.serializer,
            &refusal.to_abort(self.serializer),
            &mut abort,
        );
        let mut close = Output::default();
        self.protocol.push_close(1000, &refusal.reason, &mut close);
        abort.extend(close.chunks().flatten());
        stream.write_all(&abort).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
    }
}
