//! Borrowed views of values that have been checked.

use crate::syntax::{self, Lexeme, Scan, cbor, json};
use crate::{DecodeError, Id, Reader, Scratch, Serializer, Token};

/// One well-formed value, still in its serialized form.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    pub(crate) serializer: Serializer,
    pub(crate) bytes: &'a [u8],
}

impl<'a> View<'a> {
    /// Checks that `bytes` hold one value and nothing more.
    pub fn new(
        bytes: &'a [u8],
        serializer: Serializer,
        max_nesting: u8,
    ) -> Result<Self, DecodeError> {
        let mut bytes = bytes;
        if serializer.is_json() {
            syntax::utf8(bytes)?;
            json::peek(&mut bytes);
        }
        let mut rest = bytes;
        Scan::new(max_nesting).value(serializer, &mut rest)?;
        let view = Self { serializer, bytes: &bytes[..bytes.len() - rest.len()] };
        crate::decode::expect_end(serializer, rest).map(|()| view)
    }

    /// The serializer that the value is written in.
    pub const fn serializer(self) -> Serializer {
        self.serializer
    }

    /// The value as it is written.
    pub const fn as_raw(self) -> &'a [u8] {
        self.bytes
    }

    /// Every token of the value, depth first.
    pub fn tokens(self, scratch: &'a Scratch) -> Reader<'a> {
        Reader::new(self.serializer, self.bytes, scratch)
    }

    #[inline]
    pub(crate) fn first(self) -> Lexeme<'a> {
        syntax::lexeme(self.serializer, &mut { self.bytes }).unwrap_or(Lexeme::Foreign)
    }

    /// Whether the value is null or `undefined`.
    #[inline]
    pub fn is_null(self) -> bool {
        matches!(self.first(), Lexeme::Null | Lexeme::Undefined)
    }

    /// The value, if it is true or false.
    #[inline]
    pub fn as_bool(self) -> Option<bool> {
        if let Lexeme::Bool(value) = self.first() { Some(value) } else { None }
    }

    /// The value, if it is a number.
    pub fn as_f64(self) -> Option<f64> {
        match self.first() {
            Lexeme::Unsigned(value) => Some(value as f64),
            Lexeme::Negative(value) => Some(value as f64),
            Lexeme::Float(value) => Some(value),
            _ => None,
        }
    }

    /// The value, if it is a whole number from zero up. JavaScript writes large ones as floats.
    #[inline]
    pub fn as_u64(self) -> Option<u64> {
        match self.first() {
            Lexeme::Unsigned(value) => Some(value),
            Lexeme::Float(value) => Some(value as u64).filter(|&whole| whole as f64 == value),
            _ => None,
        }
    }

    /// The value, if it is an ID.
    #[inline]
    pub fn as_id(self) -> Option<Id> {
        self.as_u64().and_then(Id::new)
    }

    /// The value, if it is text.
    #[inline]
    pub fn as_str(self, scratch: &'a Scratch) -> Option<&'a str> {
        match Token::resolve(self.first(), scratch) {
            Ok(Token::Text(text)) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn is_bytes(self) -> bool {
        match self.first() {
            Lexeme::Bytes(_) | Lexeme::Chunked { text: false, .. } => true,
            Lexeme::Escaped(inside) => inside.starts_with(br"\u0000"),
            _ => false,
        }
    }

    /// The items, if the value is a list.
    #[inline]
    pub fn as_list(self) -> Option<Items<'a>> {
        let mut rest = self.bytes;
        match syntax::lexeme(self.serializer, &mut rest) {
            Ok(Lexeme::List(_)) => Some(Items { serializer: self.serializer, rest }),
            _ => None,
        }
    }

    /// The value, if it is a dictionary.
    #[inline]
    pub fn as_dict(self) -> Option<Dict<'a>> {
        let mut rest = self.bytes;
        match syntax::lexeme(self.serializer, &mut rest) {
            Ok(Lexeme::Dict(_)) => Some(Dict(Items { serializer: self.serializer, rest })),
            _ => None,
        }
    }
}

/// The values in a list.
#[derive(Clone, Debug)]
pub struct Items<'a> {
    pub(crate) serializer: Serializer,
    /// What is left of the container, with its end marker if it has one.
    pub(crate) rest: &'a [u8],
}

impl Items<'_> {
    /// A list with nothing in it.
    pub const EMPTY: Self = Self { serializer: Serializer::Cbor, rest: &[] };

    /// Whether no value is left.
    #[inline]
    pub fn is_empty(&self) -> bool {
        match self.serializer.is_json() {
            true => matches!(json::peek(&mut { self.rest }), None | Some(b']' | b'}')),
            false => {
                self.rest.is_empty() || (self.serializer.is_cbor() && self.rest == [cbor::BREAK])
            }
        }
    }
}

impl<'a> Iterator for Items<'a> {
    type Item = View<'a>;

    fn next(&mut self) -> Option<View<'a>> {
        if self.is_empty() {
            return None;
        }
        if self.serializer.is_json() {
            json::skip_separator(&mut self.rest);
        }
        let start = self.rest;
        Scan::trusting().value(self.serializer, &mut self.rest).ok()?;
        Some(View { serializer: self.serializer, bytes: &start[..start.len() - self.rest.len()] })
    }
}

/// A dictionary, such as the options or details of a message.
#[derive(Clone, Debug)]
pub struct Dict<'a>(pub(crate) Items<'a>);

impl<'a> Dict<'a> {
    /// A dictionary with nothing in it.
    pub const EMPTY: Self = Self(Items::EMPTY);

    /// Whether it has no entries.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The entries that have text keys, in their written order.
    pub fn entries(
        &self,
        scratch: &'a Scratch,
    ) -> impl Iterator<Item = (&'a str, View<'a>)> + use<'a> {
        let mut items = self.0.clone();
        core::iter::from_fn(move || items.next().zip(items.next()))
            .filter_map(|(key, value)| Some((key.as_str(scratch)?, value)))
    }

    /// The value under `key`. Null and `undefined` count as absent.
    pub fn get(&self, key: &str, scratch: &'a Scratch) -> Option<View<'a>> {
        let (_, value) = self.entries(scratch).find(|(found, _)| *found == key)?;
        Some(value).filter(|value| !value.is_null())
    }
}
