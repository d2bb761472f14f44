//! A proxy's own talk with a client, from its transport's handshake until it is authenticated.

use std::io;

use crosstie_identity::{Challenge, Step};
use crosstie_router::{Output, Refusal};
use crosstie_wamp::frame::{Frame, FrameError, Framing};
use crosstie_wamp::{Message, Scratch, Serializer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::errand::{Client, Transport};
use crate::worker::accept::{Stream, Visitor};
use crate::worker::json;
use crate::worker::login::{self, Way};
use crate::worker::realms::Served;
use crate::worker::shard::Protocol;
use crate::worker::traces::Tap;

/// The most that a client may send before it is authenticated.
const MAX_GREETING_BYTES: usize = 128 << 10;

pub(super) struct Greeting<'a> {
    visitor: &'a Visitor,
    serializer: Serializer,
    protocol: Protocol,
    /// All that the client has sent, as it came.
    sent: Vec<u8>,
    /// The end of that, which has not been decoded. Decoding changes it in place.
    undecoded: Vec<u8>,
    /// Where in `sent` the HELLO ends.
    hello_end: usize,
}

impl<'a> Greeting<'a> {
    pub(super) fn new(
        visitor: &'a Visitor,
        serializer: Serializer,
        protocol: Protocol,
        read: &[u8],
    ) -> Self {
        Self {
            visitor,
            serializer,
            protocol,
            sent: read.into(),
            undecoded: read.into(),
            hello_end: 0,
        }
    }

    /// The HELLO, and what the client has sent since it was authenticated. With tracing, there is a
    /// tap for the latter and for all that follows.
    pub(super) fn into_replay(mut self, client: &Client) -> (Vec<u8>, Vec<u8>, Option<Tap>) {
        let tap =
            self.visitor.shared.tracer.clone().zip(client.proxy_trace).map(|(tracer, seed)| Tap {
                tracer,
                seed,
                realm: client.proxy_realm.clone(),
                protocol: self.protocol,
                serializer: self.serializer,
                max_bytes: self.visitor.limits.max_message_bytes as usize,
                undecoded: Vec::new(),
            });
        self.sent.truncate(self.hello_end);
        (self.sent, self.undecoded, tap)
    }

    /// Returns who the client is, and its realm's group.
    pub(super) async fn authenticate(
        &mut self,
        stream: &mut Stream,
    ) -> Result<(Client, String), Refusal> {
        let hello = self.next_message(stream).await?;
        self.hello_end = self.sent.len() - self.undecoded.len();
        let (served, way) = self.greet(&hello)?;
        let identity = match way {
            Way::Anonymous(grant) => grant,
            Way::Login(method, hello, visit) => {
                match served.tenant.gate().greet(method, hello, visit).await? {
                    Step::Granted(grant) => *grant,
                    Step::Challenged(challenge) => {
                        let (signature, extra) = self.challenge(&challenge, stream).await?;
                        served.tenant.gate().answer(&challenge, &signature, &extra).await?
                    }
                }
            }
        };
        let transport = Transport::describe(self.serializer, &self.protocol);
        let client = Client {
            proxy_realm: served.settings.name.clone(),
            proxy_tenant: served.settings.tenant.clone(),
            proxy_authid: identity.authid,
            proxy_authrole: identity.role,
            proxy_authmethod: identity.method,
            proxy_terms: identity.terms,
            proxy_trace: self.visitor.shared.tracer.as_ref().and_then(|_| {
                Some(ring::rand::generate(&ring::rand::SystemRandom::new()).ok()?.expose())
            }),
            proxy_peer: self.visitor.peer,
            proxy_transport: transport.ok_or(Refusal::violation("a link is not a client"))?,
        };
        Ok((client, served.settings.group.clone()))
    }

    fn greet(&self, hello: &[u8]) -> Result<(Served, Way), Refusal> {
        let scratch = Scratch::new();
        let (name, details) = match self.decode(hello, &scratch)? {
            Message::Hello { realm, details } => (realm, details),
            other => return Err(Refusal::violation(format!("{} came before HELLO", other.kind()))),
        };
        let served = self.visitor.shared.realms.served(name)?;
        let way = served.greet(&details, self.visitor.visit(), &scratch)?;
        Ok((served, way))
    }

    /// Sends CHALLENGE, and returns the signature and extra of AUTHENTICATE.
    async fn challenge(
        &mut self,
        challenge: &Challenge,
        stream: &mut Stream,
    ) -> Result<(String, serde_json::Map<String, serde_json::Value>), Refusal> {
        let message = json::encode(&challenge.message(), self.serializer)?;
        self.send(stream, &message, &[])
            .await
            .map_err(|_| Refusal::violation("the client has gone"))?;
        let (answer, scratch) = (self.next_message(stream).await?, Scratch::new());
        match self.decode(&answer, &scratch)? {
            Message::Authenticate { signature, extra } => {
                Ok((signature.into(), login::extra(&extra, &scratch)))
            }
            other => Err(Refusal::violation(format!("{} came before AUTHENTICATE", other.kind()))),
        }
    }

    fn decode<'m>(&self, bytes: &'m [u8], scratch: &'m Scratch) -> Result<Message<'m>, Refusal> {
        Ok(Message::decode(bytes, self.serializer, self.visitor.limits.max_nesting, scratch)?)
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
        let (scratch, mut buffer) = (Scratch::new(), std::mem::take(&mut self.undecoded));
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

    async fn send(&mut self, stream: &mut Stream, message: &[u8], then: &[u8]) -> io::Result<()> {
        let mut frames = Vec::new();
        self.protocol.framing().append(self.serializer, message, &mut frames);
        frames.extend_from_slice(then);
        stream.write_all(&frames).await?;
        stream.flush().await
    }

    pub(super) async fn refuse(mut self, mut stream: Stream, refusal: &Refusal) -> io::Result<()> {
        let mut close = Output::default();
        self.protocol.push_close(1000, &refusal.reason, &mut close);
        let close = close.chunks().collect::<Vec<_>>().concat();
        self.send(&mut stream, &refusal.to_abort(self.serializer), &close).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await.map(drop)
    }
}
