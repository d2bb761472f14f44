//! From bytes to a [`Message`], in one scan.

use crate::syntax::{self, Lexeme, Result, Scan, cbor, json, msgpack};
use crate::{DecodeError, Dict, Id, Kind, Message, Payload, Scratch, Serializer, Shape, View};

impl<'a> Message<'a> {
    /// Checks that `bytes` are one well-formed message, payload included, nested no deeper than
    /// `max_nesting` levels.
    pub fn decode(
        bytes: &'a [u8],
        serializer: Serializer,
        max_nesting: u8,
        scratch: &'a Scratch,
    ) -> Result<Self> {
        // Each serializer gets its own copy of the code, with no choice left inside it.
        match serializer {
            s if s.is_json() => decode::<{ Serializer::Json as u8 }>(bytes, max_nesting, scratch),
            s if s.is_cbor() => decode::<{ Serializer::Cbor as u8 }>(bytes, max_nesting, scratch),
            s if s.is_msgpack() => {
                decode::<{ Serializer::MessagePack as u8 }>(bytes, max_nesting, scratch)
            }
            _ => Err(DecodeError::SerializerDisabled),
        }
    }

    /// Reads a PUBLISH, CALL, YIELD or ERROR up to its payload, which is left empty and unchecked.
    /// It tells a router whom to answer when [`decode`](Self::decode) has found a bad value there.
    pub fn decode_head(
        bytes: &'a [u8],
        serializer: Serializer,
        max_nesting: u8,
        scratch: &'a Scratch,
    ) -> Option<Self> {
        let head = match serializer {
            s if s.is_json() => decode_head::<{ Serializer::Json as u8 }>,
            s if s.is_cbor() => decode_head::<{ Serializer::Cbor as u8 }>,
            s if s.is_msgpack() => decode_head::<{ Serializer::MessagePack as u8 }>,
            _ => return None,
        };
        head(bytes, max_nesting, scratch).ok()
    }
}

fn decode_head<'a, const CODE: u8>(
    bytes: &'a [u8],
    max_nesting: u8,
    scratch: &'a Scratch,
) -> Result<Message<'a>> {
    let mut e = Elements::<CODE>::open(bytes, max_nesting, scratch)?;
    let payload = Payload::EMPTY;
    Ok(match e.kind {
        Kind::Publish => Message::Publish {
            request: e.id("request")?,
            options: e.dict("options")?,
            topic: e.text("topic")?,
            payload,
        },
        Kind::Call => Message::Call {
            request: e.id("request")?,
            options: e.dict("options")?,
            procedure: e.text("procedure")?,
            payload,
        },
        Kind::Yield => {
            Message::Yield { request: e.id("request")?, options: e.dict("options")?, payload }
        }
        Kind::Error => Message::Error {
            kind: Kind::from_code(e.id("type")?.get()).ok_or(DecodeError::UnknownKind)?,
            request: e.id("request")?,
            details: e.dict("details")?,
            error: e.text("error")?,
            payload,
        },
        _ => return Err(DecodeError::UnknownKind),
    })
}

fn decode<'a, const CODE: u8>(
    bytes: &'a [u8],
    max_nesting: u8,
    scratch: &'a Scratch,
) -> Result<Message<'a>> {
    let mut e = Elements::<CODE>::open(bytes, max_nesting, scratch)?;
    let message = match e.kind {
        Kind::Hello => Message::Hello { realm: e.realm()?, details: e.dict("details")? },
        Kind::Welcome => {
            Message::Welcome { session: e.id("session")?, details: e.dict("details")? }
        }
        Kind::Abort => Message::Abort {
            details: e.dict("details")?,
            reason: e.text("reason")?,
            payload: e.payload()?,
        },
        Kind::Challenge => {
            Message::Challenge { method: e.text("method")?, extra: e.dict("extra")? }
        }
        Kind::Authenticate => {
            Message::Authenticate { signature: e.text("signature")?, extra: e.dict("extra")? }
        }
        Kind::Goodbye => {
            Message::Goodbye { details: e.dict("details")?, reason: e.text("reason")? }
        }
        Kind::Error => Message::Error {
            kind: Kind::from_code(e.id("type")?.get()).ok_or(field("type", "a message type"))?,
            request: e.id("request")?,
            details: e.dict("details")?,
            error: e.text("error")?,
            payload: e.payload()?,
        },
        Kind::Publish => Message::Publish {
            request: e.id("request")?,
            options: e.dict("options")?,
            topic: e.text("topic")?,
            payload: e.payload()?,
        },
        Kind::Published => {
            Message::Published { request: e.id("request")?, publication: e.id("publication")? }
        }
        Kind::Subscribe => Message::Subscribe {
            request: e.id("request")?,
            options: e.dict("options")?,
            topic: e.text("topic")?,
        },
        Kind::Subscribed => {
            Message::Subscribed { request: e.id("request")?, subscription: e.id("subscription")? }
        }
        Kind::Unsubscribe => {
            let (request, subscription) = (e.id("request")?, e.id("subscription")?);
            e.optional_dict("options")?;
            Message::Unsubscribe { request, subscription }
        }
        Kind::Unsubscribed => Message::Unsubscribed {
            request: e.id("request")?,
            details: e.optional_dict("details")?,
        },
        Kind::Event => Message::Event {
            subscription: e.id("subscription")?,
            publication: e.id("publication")?,
            details: e.dict("details")?,
            payload: e.payload()?,
        },
        Kind::Call => Message::Call {
            request: e.id("request")?,
            options: e.dict("options")?,
            procedure: e.text("procedure")?,
            payload: e.payload()?,
        },
        Kind::Cancel => Message::Cancel { request: e.id("request")?, options: e.dict("options")? },
        Kind::Result => Message::Result {
            request: e.id("request")?,
            details: e.dict("details")?,
            payload: e.payload()?,
        },
        Kind::Register => Message::Register {
            request: e.id("request")?,
            options: e.dict("options")?,
            procedure: e.text("procedure")?,
        },
        Kind::Registered => {
            Message::Registered { request: e.id("request")?, registration: e.id("registration")? }
        }
        Kind::Unregister => {
            let (request, registration) = (e.id("request")?, e.id("registration")?);
            e.optional_dict("options")?;
            Message::Unregister { request, registration }
        }
        Kind::Unregistered => Message::Unregistered {
            request: e.id("request")?,
            details: e.optional_dict("details")?,
        },
        Kind::Invocation => Message::Invocation {
            request: e.id("request")?,
            registration: e.id("registration")?,
            details: e.dict("details")?,
            payload: e.payload()?,
        },
        Kind::Interrupt => {
            Message::Interrupt { request: e.id("request")?, options: e.dict("options")? }
        }
        Kind::Yield => Message::Yield {
            request: e.id("request")?,
            options: e.dict("options")?,
            payload: e.payload()?,
        },
        Kind::EventReceived => Message::EventReceived { publication: e.id("publication")? },
    };
    if e.next()?.is_some() {
        return Err(DecodeError::Length(e.kind));
    }
    expect_end(Elements::<CODE>::SERIALIZER, e.rest).map(|()| message)
}

pub(crate) fn expect_end(serializer: Serializer, mut rest: &[u8]) -> Result<()> {
    if serializer.is_json() {
        json::peek(&mut rest);
    }
    if rest.is_empty() { Ok(()) } else { Err(DecodeError::Malformed("bytes follow its end")) }
}

const fn field(field: &'static str, expected: &'static str) -> DecodeError {
    DecodeError::Field { field, expected }
}

/// The elements of a message's own list, each checked as it is taken.
struct Elements<'a, const CODE: u8> {
    kind: Kind,
    rest: &'a [u8],
    /// How many are left; unknown until the end marker in JSON and in indefinite CBOR.
    left: Option<u32>,
    scan: Scan,
    scratch: &'a Scratch,
}

impl<'a, const CODE: u8> Elements<'a, CODE> {
    const SERIALIZER: Serializer = match CODE {
        1 => Serializer::Json,
        2 => Serializer::MessagePack,
        _ => Serializer::Cbor,
    };

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn open(mut rest: &'a [u8], max_nesting: u8, scratch: &'a Scratch) -> Result<Self> {
        const NOT_A_LIST: DecodeError = DecodeError::Malformed("it is not a list");
        let left = if Self::SERIALIZER.is_json() {
            syntax::utf8(rest)?;
            json::eat(&mut rest, b'[').then_some(None).ok_or(NOT_A_LIST)?
        } else {
            match syntax::lexeme(Self::SERIALIZER, &mut rest)? {
                Lexeme::List(length) => length,
                _ => return Err(NOT_A_LIST),
            }
        };
        let left =
            left.map(|left| left.checked_sub(1).ok_or(DecodeError::UnknownKind)).transpose()?;
        let scan = Scan::new(max_nesting.min(crate::MAX_NESTING).saturating_sub(1));
        let mut elements = Self { kind: Kind::Hello, rest, left, scan, scratch };
        let code = elements.take_number().ok().flatten();
        elements.kind = code.and_then(Kind::from_code).ok_or(DecodeError::UnknownKind)?;
        Ok(elements)
    }

    #[inline(never)]
    fn take(&mut self) -> Result<View<'a>> {
        if Self::SERIALIZER.is_json() {
            json::peek(&mut self.rest);
        }
        let start = self.rest;
        self.scan.value(Self::SERIALIZER, &mut self.rest)?;
        Ok(View { serializer: Self::SERIALIZER, bytes: &start[..start.len() - self.rest.len()] })
    }

    /// Moves to the next element, or past the end of the list.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn advance(&mut self) -> Result<bool> {
        let more = match self.left {
            Some(0) => false,
            Some(left) => {
                self.left = Some(left - 1);
                true
            }
            None if !Self::SERIALIZER.is_json() => {
                let after_break = self.rest.strip_prefix(&[cbor::BREAK]);
                self.rest = after_break.unwrap_or(self.rest);
                after_break.is_none()
            }
            None if json::eat(&mut self.rest, b',') => true,
            None if json::eat(&mut self.rest, b']') => false,
            None => {
                return Err(json::unexpected(self.rest, "a comma or closing bracket is missing"));
            }
        };
        if !more {
            self.left = Some(0);
        }
        Ok(more)
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn next(&mut self) -> Result<Option<View<'a>>> {
        if self.advance()? { self.take().map(Some) } else { Ok(None) }
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn expect_element(&mut self) -> Result<()> {
        if self.advance()? { Ok(()) } else { Err(DecodeError::Length(self.kind)) }
    }

    fn required(&mut self) -> Result<View<'a>> {
        self.expect_element().and_then(|()| self.take())
    }

    /// Takes the next element if its first lexeme is the whole of it and `plain` accepts that. The
    /// usual header is read this way, with no separate check.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn take_plain<T>(&mut self, plain: impl FnOnce(Lexeme<'a>) -> Option<T>) -> Option<T> {
        let mut rest = self.rest;
        let lexeme = match Self::SERIALIZER {
            Serializer::Json => json::plain_lexeme(&mut rest)?,
            Serializer::MessagePack => msgpack::lexeme(&mut rest).ok()?,
            Serializer::Cbor => cbor::lexeme(&mut rest).ok()?,
        };
        plain(lexeme).inspect(|_| self.rest = rest)
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn take_number(&mut self) -> Result<Option<u64>> {
        match self.take_plain(
            |lexeme| if let Lexeme::Unsigned(value) = lexeme { Some(value) } else { None },
        ) {
            None => self.take().map(View::as_u64),
            plain => Ok(plain),
        }
    }

    #[inline(never)]
    fn id(&mut self, name: &'static str) -> Result<Id> {
        self.expect_element()?;
        self.take_number()?.and_then(Id::new).ok_or(field(name, "an integer up to 2^53"))
    }

    #[inline(never)]
    fn text(&mut self, name: &'static str) -> Result<&'a str> {
        self.expect_element()?;
        match self
            .take_plain(|lexeme| if let Lexeme::Text(text) = lexeme { Some(text) } else { None })
        {
            Some(text) => syntax::utf8(text),
            None => self.take()?.as_str(self.scratch).ok_or(field(name, "text")),
        }
    }

    fn realm(&mut self) -> Result<&'a str> {
        let realm = self.required()?;
        if realm.is_null() {
            Ok("")
        } else {
            realm.as_str(self.scratch).ok_or(field("realm", "text"))
        }
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn dict(&mut self, name: &'static str) -> Result<Dict<'a>> {
        self.expect_element()?;
        let empty: &[u8] = match Self::SERIALIZER {
            Serializer::Json => b"{}",
            Serializer::MessagePack => &[0x80],
            Serializer::Cbor => &[0xa0],
        };
        match self.rest.strip_prefix(empty).filter(|_| self.scan.depth > 0) {
            Some(rest) => {
                self.rest = rest;
                Ok(Dict::EMPTY)
            }
            None => self.take_dict(name),
        }
    }

    /// A router reads these while others wait, so they are held to far less than a payload is.
    fn take_dict(&mut self, name: &'static str) -> Result<Dict<'a>> {
        let (limit, expected) = match self.kind {
            Kind::Hello => (64 << 10, "a dictionary of at most 64 KiB"),
            _ => (2 << 20, "a dictionary of at most 2 MiB"),
        };
        let view = self.take()?;
        view.as_dict().filter(|_| view.bytes.len() <= limit).ok_or(field(name, expected))
    }

    fn optional_dict(&mut self, name: &'static str) -> Result<Dict<'a>> {
        let Some(view) = self.next()? else { return Ok(Dict::EMPTY) };
        view.as_dict().ok_or(field(name, "a dictionary"))
    }

    #[inline]
    fn payload(&mut self) -> Result<Payload<'a>> {
        let start = self.rest;
        let mut end = start;
        let mut elements = 0;
        self.scan.portable = true;
        if let Some(args) = self.next()? {
            (elements, end) = (1, self.rest);
            if Self::is_plain_list(args) || args.as_list().is_some() || self.is_null(args) {
                if let Some(kwargs) = self.next()? {
                    (elements, end) = (2, self.rest);
                    if kwargs.as_dict().is_none() && !self.is_null(kwargs) {
                        return Err(field("kwargs", "a dictionary"));
                    }
                }
            } else if !args.is_bytes() {
                return Err(field("args", "a list"));
            }
        }
        // A JSON tail keeps its closing bracket, so that it can end another message as it is.
        let tail = if Self::SERIALIZER.is_json() {
            start.trim_ascii_end()
        } else {
            &start[..start.len() - end.len()]
        };
        let shape = Shape { serializer: Self::SERIALIZER, elements, verbatim: self.scan.portable };
        Ok(Payload { tail, shape })
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn is_plain_list(view: View<'_>) -> bool {
        matches!(
            (Self::SERIALIZER, view.bytes),
            (Serializer::Json, [b'[', ..])
                | (Serializer::MessagePack, [0x90..=0x9f, ..])
                | (Serializer::Cbor, [0x80..=0x9f, ..])
        )
    }

    /// Some clients send null for no arguments, which others refuse: such a payload is rewritten.
    fn is_null(&mut self, view: View<'a>) -> bool {
        self.scan.portable &= !view.is_null();
        view.is_null()
    }
}
