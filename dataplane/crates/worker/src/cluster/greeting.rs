//! A proxy's own talk with a client, from its transport's handshake until it is authenticated.

use std::io;

use crosstie_host::login::{Admission, Login, Next};
use crosstie_router::{Output, Refusal};
use crosstie_wamp::frame::{Frame, FrameError, Framing};
use crosstie_wamp::{Message, Scratch, Serializer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::request::{Client, Transport};
use super::tap::Tap;
use crate::accept::{NewConnection, Stream};
use crate::shard::Protocol;

/// The most that a client may send before it is authenticated.
const MAX_GREETING_BYTES: usize = 128 << 10;

/// What a relayed client is charged: its task, its two buffers, and TLS on both sides.
const CLIENT_BYTES: u32 = 16 << 10;

pub(super) struct Greeting<'a> {
    connection: &'a NewConnection,
    serializer: Serializer,
    protocol: Protocol,
    /// All that the client has sent, as it came.
    sent: Vec<u8>,
    /// The end of that, which has not been decoded. Decoding changes it in place.
    undecoded: Vec<u8>,
    /// Where in `sent` the HELLO ends.
    hello_end: usize,
}

/// A client that a worker may be asked to take.
pub(super) struct Authenticated {
    pub(super) client: Client,
    /// The group of the workers that have its realm.
    pub(super) group: String,
}

/// What a client has sent that its worker must still see.
pub(super) struct Replay {
    pub(super) hello: Vec<u8>,
    /// What came after the login.
    pub(super) early: Vec<u8>,
    /// With tracing, this finds the calls in `early` and in all that follows.
    pub(super) tap: Option<Tap>,
}

impl<'a> Greeting<'a> {
    pub(super) fn new(
        connection: &'a NewConnection,
        serializer: Serializer,
        protocol: Protocol,
        read: &[u8],
    ) -> Self {
        Self {
            connection,
            serializer,
            protocol,
            sent: read.into(),
            undecoded: read.into(),
            hello_end: 0,
        }
    }

    pub(super) fn into_replay(mut self, client: &Client) -> Replay {
        let tap = self.connection.worker.host.tracer.clone().zip(client.proxy_trace).map(
            |(tracer, seed)| Tap {
                tracer,
                seed,
                realm: client.proxy_realm.clone(),
                protocol: self.protocol,
                serializer: self.serializer,
                max_bytes: self.connection.limits.max_message_bytes as usize,
                undecoded: Vec::new(),
                lease: self.connection.intake.lease(),
            },
        );
        self.sent.truncate(self.hello_end);
        Replay { hello: self.sent, early: self.undecoded, tap }
    }

    /// Takes the client through its login. Returns nothing if the client gives up.
    pub(super) async fn authenticate(
        &mut self,
        stream: &mut Stream,
    ) -> Result<Option<Authenticated>, Refusal> {
        let mut login = Login::default();
        let hello = self.next_message(stream).await?;
        self.hello_end = self.sent.len() - self.undecoded.len();
        let mut next = self.receive(&mut login, &hello)?;
        loop {
            next = match next {
                Next::Judge(step) => {
                    let verdict = self.connection.intake.while_judged(step).await;
                    login.resume(verdict, self.serializer)?
                }
                Next::Send(challenge) => {
                    let sent = self.send(stream, Some(&challenge), &[]).await;
                    sent.map_err(|_| Refusal::violation("the client has gone"))?;
                    let answer = self.next_message(stream).await?;
                    self.receive(&mut login, &answer)?
                }
                Next::Join(admission) => return self.describe(*admission).map(Some),
                Next::Close => return Ok(None),
            };
        }
    }

    fn receive(&self, login: &mut Login, bytes: &[u8]) -> Result<Next, Refusal> {
        let NewConnection { worker, limits, visit, .. } = self.connection;
        let scratch = Scratch::new();
        let message = Message::decode(bytes, self.serializer, limits.max_nesting, &scratch)?;
        login.receive(&message, self.serializer, || visit.clone(), &worker.host, &scratch)
    }

    fn describe(
        &self,
        Admission { served, grant, .. }: Admission,
    ) -> Result<Authenticated, Refusal> {
        self.connection.intake.settle(&served.tenant.share, CLIENT_BYTES)?;
        let transport = Transport::describe(self.serializer, &self.protocol);
        let client = Client {
            proxy_realm: served.settings.name.clone(),
            proxy_tenant: served.settings.tenant.clone(),
            proxy_authid: grant.authid,
            proxy_authrole: grant.role,
            proxy_authmethod: grant.method,
            proxy_terms: grant.terms,
            proxy_trace: self.connection.worker.host.tracer.as_ref().and_then(|_| {
                Some(ring::rand::generate(&ring::rand::SystemRandom::new()).ok()?.expose())
            }),
            proxy_peer: self.connection.visit.peer,
            proxy_transport: transport.ok_or(Refusal::violation("a link is not a client"))?,
        };
        Ok(Authenticated { client, group: served.settings.group.clone() })
    }

    async fn next_message(&mut self, stream: &mut Stream) -> Result<Vec<u8>, Refusal> {
        loop {
            if let Some(message) =
                self.take_message().map_err(|error| Refusal::violation(error.to_string()))?
            {
                return Ok(message);
            }
            let mut piece = [0; 2048];
            let length = stream.read(&mut piece).await.unwrap_or(0);
            if length == 0 || self.sent.len() > MAX_GREETING_BYTES {
                return Err(Refusal::violation("no session was opened within the first 128 KiB"));
            }
            self.sent.extend_from_slice(&piece[..length]);
            self.undecoded.extend_from_slice(&piece[..length]);
        }
    }

    fn take_message(&mut self) -> Result<Option<Vec<u8>>, FrameError> {
        let scratch = Scratch::new();
        let mut buffer = std::mem::take(&mut self.undecoded);
        let mut input = &mut buffer[..];
        let message = loop {
            match self.protocol.decode(
                &mut input,
                self.serializer,
                MAX_GREETING_BYTES,
                &mut None,
                &scratch,
            )? {
                Some(Frame::Binary(bytes)) => break Some(bytes),
                Some(Frame::Close(_)) => {
                    return Err(FrameError::Protocol("the client closed before it had a session"));
                }
                Some(_) => {}
                None => break None,
            }
        };
        self.undecoded = input.to_vec();
        match message {
            Some(batch)
                if !matches!(self.protocol.framing(), Framing::RawSocket | Framing::WebSocket) =>
            {
                Ok(self.protocol.split(batch, self.serializer)?.next().transpose()?.map(Vec::from))
            }
            other => Ok(other.map(Vec::from)),
        }
    }

    async fn send(
        &mut self,
        stream: &mut Stream,
        message: Option<&[u8]>,
        then: &[u8],
    ) -> io::Result<()> {
        let mut frames = Vec::new();
        if let Some(message) = message {
            self.protocol.framing().append(self.serializer, message, &mut frames);
        }
        frames.extend_from_slice(then);
        stream.write_all(&frames).await?;
        stream.flush().await
    }

    /// Ends the connection, with an ABORT first if there is a refusal.
    pub(super) async fn close(
        mut self,
        mut stream: Stream,
        refusal: Option<&Refusal>,
    ) -> io::Result<()> {
        let mut close = Output::default();
        self.protocol.push_close(1000, refusal.map_or("", |refusal| &refusal.reason), &mut close);
        let close = close.chunks().collect::<Vec<_>>().concat();
        let abort = refusal.map(|refusal| refusal.to_abort(self.serializer));
        self.send(&mut stream, abort.as_deref(), &close).await?;
        stream.shutdown().await?;
        // To close with the client's bytes unread would send a reset, which could overtake the reason.
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
    }
}
