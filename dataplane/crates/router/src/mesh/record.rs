//! What crosses a link: records of a type byte, fixed fields and at most one WAMP message.
//!
//! Numbers are eight bytes, big-endian; text has a four-byte length. A message keeps its sender's
//! serializer, so that its payload is transcoded only for its receiver. Hosts agree on
//! [`Record::VERSION`] before they start a link.

use alloc::vec::Vec;
use core::net::SocketAddr;

use crosstie_wamp::frame::Framing;
use crosstie_wamp::options::Invoke;
use crosstie_wamp::{DecodeError, Id, MAX_NESTING, Match, Message, Pattern, Scratch, Serializer};

use crate::dealer::Terms;
use crate::features::Features;
use crate::session::Origin;

/// One record from a link, checked and borrowed from the read buffer.
#[derive(Debug)]
pub struct Record<'a> {
    pub(super) body: Body<'a>,
    pub(super) length: usize,
}

#[derive(Debug)]
pub(crate) enum Body<'a> {
    /// The first record. `incarnation` differs each time that the sender starts afresh with this peer.
    Open {
        incarnation: u64,
    },
    /// The sender has told all its state; changes follow.
    Synced,
    /// The next live publication has this number.
    Resume {
        sequence: u64,
    },
    /// Every live publication before this number has arrived. It is the heartbeat too.
    Confirm {
        sequence: u64,
    },
    Barrier {
        number: u64,
    },
    Passed {
        number: u64,
    },
    Publication {
        purpose: Purpose,
        event: Event<'a>,
    },
    /// A message of a call. An INVOCATION is addressed to its callee.
    Message {
        addressee: Id,
        message: Message<'a>,
    },
    Session {
        id: Id,
        news: News<'a>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Live,
    Retained,
    History,
}

#[derive(Debug)]
pub(crate) struct Event<'a> {
    pub(super) stamp: u64,
    pub(super) origin: Option<Origin<'a>>,
    /// PUBLISH, with the publication's ID in place of the request's.
    pub(super) publish: Message<'a>,
}

/// What has happened to one of the sender's sessions, or what should happen to the receiver's.
#[derive(Debug)]
pub(crate) enum News<'a> {
    Joined(Identity<'a>),
    /// Its testaments take their stamps from this one.
    Left {
        stamp: u64,
    },
    Subscribed(Pattern<'a>),
    Unsubscribed(Pattern<'a>),
    Registered(Pattern<'a>, Terms),
    Unregistered(Pattern<'a>),
    Bequeathed {
        detached: bool,
        event: Event<'a>,
    },
    Flushed {
        detached: bool,
    },
    Kill {
        reason: &'a str,
        message: &'a str,
    },
    RevokeSubscription(Pattern<'a>, &'a str),
    RevokeRegistration(Pattern<'a>, &'a str),
}

#[derive(Debug)]
pub(crate) struct Identity<'a> {
    pub(super) authid: &'a str,
    pub(super) authrole: &'a str,
    pub(super) authmethod: &'a str,
    pub(super) features: Features,
    pub(super) serializer: Serializer,
    pub(super) framing: Framing,
    pub(super) address: Option<SocketAddr>,
}

const MESSAGE: u8 = 8;
const PURPOSES: [Purpose; 3] = [Purpose::Live, Purpose::Retained, Purpose::History];
const FRAMINGS: [Framing; 5] = [
    Framing::RawSocket,
    Framing::WebSocket,
    Framing::BatchedWebSocket,
    Framing::AutobahnBatchedWebSocket,
    Framing::Prefixed,
];
const MALFORMED: DecodeError = DecodeError::Malformed("a link's record has an invalid field");

type Result<T> = core::result::Result<T, DecodeError>;

impl<'a> Record<'a> {
    /// The version of the records that this build reads and writes.
    pub const VERSION: u64 = 1;

    /// Checks one record, without the length before it.
    pub fn decode(bytes: &'a [u8], scratch: &'a Scratch) -> Result<Self> {
        let mut f = Fields { rest: bytes, scratch };
        let body = match f.byte()? {
            1 => Body::Open { incarnation: f.number()? },
            2 => Body::Synced,
            3 => Body::Resume { sequence: f.number()? },
            4 => Body::Confirm { sequence: f.number()? },
            5 => Body::Barrier { number: f.number()? },
            6 => Body::Passed { number: f.number()? },
            7 => Body::Publication { purpose: f.one_of(&PURPOSES)?, event: f.event()? },
            MESSAGE => Body::Message { addressee: f.id()?, message: f.message()? },
            9 => Body::Session { id: f.id()?, news: f.news()? },
            _ => return Err(DecodeError::UnknownKind),
        };
        if f.rest.is_empty() { Ok(Self { body, length: bytes.len() }) } else { Err(MALFORMED) }
    }
}

struct Fields<'a> {
    rest: &'a [u8],
    scratch: &'a Scratch,
}

impl<'a> Fields<'a> {
    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(DecodeError::Truncated)?;
        self.rest = rest;
        Ok(*head)
    }

    fn byte(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    fn flag(&mut self) -> Result<bool> {
        self.one_of(&[false, true])
    }

    fn number(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    fn id(&mut self) -> Result<Id> {
        Id::new(self.number()?).ok_or(MALFORMED)
    }

    fn one_of<T: Copy>(&mut self, all: &[T]) -> Result<T> {
        all.get(usize::from(self.byte()?)).copied().ok_or(MALFORMED)
    }

    fn text(&mut self) -> Result<&'a str> {
        let length = u32::from_be_bytes(self.array()?) as usize;
        let bytes = self.rest.split_off(..length).ok_or(DecodeError::Truncated)?;
        core::str::from_utf8(bytes).map_err(|_| DecodeError::NotUtf8)
    }

    fn pattern(&mut self) -> Result<Pattern<'a>> {
        let policy = self.one_of(&Match::ALL)?;
        Pattern::new(self.text()?, policy).map_err(|_| MALFORMED)
    }

    fn serializer(&mut self) -> Result<Serializer> {
        Serializer::from_code(self.byte()?).ok_or(DecodeError::SerializerDisabled)
    }

    fn message(&mut self) -> Result<Message<'a>> {
        let serializer = self.serializer()?;
        Message::decode(core::mem::take(&mut self.rest), serializer, MAX_NESTING, self.scratch)
    }

    fn event(&mut self) -> Result<Event<'a>> {
        let stamp = self.number()?;
        let origin = match self.flag()? {
            true => {
                Some(Origin { session: self.id()?, authid: self.text()?, authrole: self.text()? })
            }
            false => None,
        };
        Ok(Event { stamp, origin, publish: self.message()? })
    }

    fn news(&mut self) -> Result<News<'a>> {
        Ok(match self.byte()? {
            1 => News::Joined(Identity {
                authid: self.text()?,
                authrole: self.text()?,
                authmethod: self.text()?,
                features: Features(self.number()? as u16),
                serializer: self.serializer()?,
                framing: self.one_of(&FRAMINGS)?,
                address: self.text()?.parse().ok(),
            }),
            2 => News::Left { stamp: self.number()? },
            3 => News::Subscribed(self.pattern()?),
            4 => News::Unsubscribed(self.pattern()?),
            5 => News::Registered(
                self.pattern()?,
                Terms {
                    stamp: self.number()?,
                    invoke: self.one_of(&Invoke::ALL)?,
                    concurrency: Some(self.number()?).filter(|limit| *limit > 0),
                    disclose_caller: self.flag()?,
                    forward_timeout: self.flag()?,
                },
            ),
            6 => News::Unregistered(self.pattern()?),
            7 => News::Bequeathed { detached: self.flag()?, event: self.event()? },
            8 => News::Flushed { detached: self.flag()? },
            9 => News::Kill { reason: self.text()?, message: self.text()? },
            10 => News::RevokeSubscription(self.pattern()?, self.text()?),
            11 => News::RevokeRegistration(self.pattern()?, self.text()?),
            _ => return Err(DecodeError::UnknownKind),
        })
    }
}

/// Begins a [`Body::Message`]. The message itself comes next.
#[inline]
pub(crate) fn write_envelope(addressee: Id, serializer: Serializer, out: &mut Vec<u8>) {
    Out(out).byte(MESSAGE).number(addressee.get()).byte(serializer.code());
}

impl Body<'_> {
    /// Appends the record. It fails only when `scratch` has no memory.
    pub(crate) fn write(&self, out: &mut Vec<u8>, scratch: &Scratch) -> Option<()> {
        let mut out = Out(out);
        match self {
            Self::Open { incarnation } => out.byte(1).number(*incarnation),
            Self::Synced => out.byte(2),
            Self::Resume { sequence } => out.byte(3).number(*sequence),
            Self::Confirm { sequence } => out.byte(4).number(*sequence),
            Self::Barrier { number } => out.byte(5).number(*number),
            Self::Passed { number } => out.byte(6).number(*number),
            Self::Publication { purpose, event } => {
                out.byte(7).one_of(&PURPOSES, purpose).event(event, scratch)?
            }
            Self::Message { addressee, message } => {
                out.byte(MESSAGE).number(addressee.get()).message(message, scratch)?
            }
            Self::Session { id, news } => out.byte(9).number(id.get()).news(news, scratch)?,
        };
        Some(())
    }
}

struct Out<'o>(&'o mut Vec<u8>);

impl Out<'_> {
    #[inline]
    fn byte(&mut self, byte: u8) -> &mut Self {
        self.0.push(byte);
        self
    }

    #[inline]
    fn number(&mut self, number: u64) -> &mut Self {
        self.0.extend_from_slice(&number.to_be_bytes());
        self
    }

    fn one_of<T: PartialEq>(&mut self, all: &[T], value: &T) -> &mut Self {
        self.byte(all.iter().position(|each| each == value).unwrap_or_default() as u8)
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(&(text.len() as u32).to_be_bytes());
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    fn pattern(&mut self, pattern: &Pattern<'_>) -> &mut Self {
        self.one_of(&Match::ALL, &pattern.policy()).text(pattern.as_str())
    }

    fn message(&mut self, message: &Message<'_>, scratch: &Scratch) -> Option<&mut Self> {
        let serializer = match message {
            Message::Publish { payload, .. } => payload.serializer(),
            _ => Serializer::Cbor,
        };
        message.encode(serializer, self.byte(serializer.code()).0, scratch).ok()?;
        Some(self)
    }

    fn event(&mut self, event: &Event<'_>, scratch: &Scratch) -> Option<&mut Self> {
        self.number(event.stamp).byte(event.origin.is_some().into());
        if let Some(origin) = &event.origin {
            self.number(origin.session.get()).text(origin.authid).text(origin.authrole);
        }
        self.message(&event.publish, scratch)
    }

    fn news(&mut self, news: &News<'_>, scratch: &Scratch) -> Option<&mut Self> {
        Some(match news {
            News::Joined(who) => {
                self.byte(1).text(who.authid).text(who.authrole).text(who.authmethod);
                self.number(who.features.0.into())
                    .byte(who.serializer.code())
                    .one_of(&FRAMINGS, &who.framing);
                self.text(
                    &who.address.map(|address| alloc::format!("{address}")).unwrap_or_default(),
                )
            }
            News::Left { stamp } => self.byte(2).number(*stamp),
            News::Subscribed(pattern) => self.byte(3).pattern(pattern),
            News::Unsubscribed(pattern) => self.byte(4).pattern(pattern),
            News::Registered(pattern, terms) => {
                self.byte(5)
                    .pattern(pattern)
                    .number(terms.stamp)
                    .one_of(&Invoke::ALL, &terms.invoke);
                self.number(terms.concurrency.unwrap_or(0));
                self.byte(terms.disclose_caller.into()).byte(terms.forward_timeout.into())
            }
            News::Unregistered(pattern) => self.byte(6).pattern(pattern),
            News::Bequeathed { detached, event } => {
                self.byte(7).byte((*detached).into()).event(event, scratch)?
            }
            News::Flushed { detached } => self.byte(8).byte((*detached).into()),
            News::Kill { reason, message } => self.byte(9).text(reason).text(message),
            News::RevokeSubscription(pattern, reason) => {
                self.byte(10).pattern(pattern).text(reason)
            }
            News::RevokeRegistration(pattern, reason) => {
                self.byte(11).pattern(pattern).text(reason)
            }
        })
    }
}
