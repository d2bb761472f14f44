//! Writing values in any serializer, straight into a byte buffer.

use alloc::vec::Vec;

use bumpalo::collections::Vec as ScratchVec;

use crate::syntax::{cbor, json_string, msgpack};
use crate::{DecodeError, Dict, Id, Kind, Scratch, Serializer, Token, TranscodeError, View};

/// Appends values to a buffer. Lists and dictionaries count their own length.
///
/// ```
/// use crosstie_wamp::{Serializer, Writer};
///
/// let mut out = Vec::new();
/// Writer::new(Serializer::Json, &mut out).dict(|dict| {
///     dict.key("sizes").list(|list| list.unsigned(1).float(2.0).done());
/// });
/// assert_eq!(out, br#"{"sizes":[1,2.0]}"#);
/// ```
#[derive(Debug)]
pub struct Writer<'o> {
    out: &'o mut Vec<u8>,
    serializer: Serializer,
    /// Keys and values written at this level.
    count: u32,
    dict: bool,
}

/// Where a container starts, and the level to go back to when it ends.
#[derive(Clone, Copy)]
struct Opened {
    start: usize,
    count: u32,
    dict: bool,
}

impl<'o> Writer<'o> {
    /// A writer for one value.
    #[inline]
    pub fn new(serializer: Serializer, out: &'o mut Vec<u8>) -> Self {
        Self { out, serializer, count: 0, dict: false }
    }

    /// A writer for the rest of a message, whose first elements are elsewhere.
    pub(crate) fn continuing(serializer: Serializer, out: &'o mut Vec<u8>) -> Self {
        Self { out, serializer, count: 1, dict: false }
    }

    /// Starts a message that has `elements` elements after its type. The caller writes those, and
    /// then calls [`end_message`](Self::end_message) or appends a [`Payload`](crate::Payload).
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub fn message(serializer: Serializer, out: &'o mut Vec<u8>, kind: Kind, elements: u8) -> Self {
        let mut writer = Self::new(serializer, out);
        writer.put_container_header(false, u32::from(elements) + 1);
        writer.unsigned(kind as u64);
        writer
    }

    /// Ends a message that has no payload.
    #[inline]
    pub fn end_message(&mut self) {
        if self.serializer.is_json() {
            self.out.push(b']');
        }
    }

    /// Ends a chain of calls where a closure must return nothing.
    #[inline]
    pub fn done(&mut self) {}

    /// The serializer being written.
    #[inline]
    pub fn serializer(&self) -> Serializer {
        self.serializer
    }

    #[inline]
    fn begin(&mut self) -> &mut Vec<u8> {
        if self.serializer.is_json() && self.count > 0 {
            self.out.push(if self.dict && self.count % 2 == 1 { b':' } else { b',' });
        }
        self.count += 1;
        self.out
    }

    #[inline]
    fn constant(&mut self, json: &[u8], msgpack: u8, cbor: u8) -> &mut Self {
        match self.serializer {
            s if s.is_json() => self.begin().extend_from_slice(json),
            s if s.is_msgpack() => self.begin().push(msgpack),
            _ => self.begin().push(cbor),
        }
        self
    }

    /// Writes null.
    pub fn null(&mut self) -> &mut Self {
        self.constant(b"null", 0xc0, 0xf6)
    }

    /// Writes true or false.
    pub fn bool(&mut self, value: bool) -> &mut Self {
        if value { self.constant(b"true", 0xc3, 0xf5) } else { self.constant(b"false", 0xc2, 0xf4) }
    }

    /// Writes an integer from zero up.
    #[inline]
    pub fn unsigned(&mut self, value: u64) -> &mut Self {
        match self.serializer {
            s if s.is_json() => put_decimal(self.begin(), value),
            s if s.is_msgpack() => msgpack::put_u64(self.begin(), value),
            _ => cbor::put_head(self.begin(), cbor::UNSIGNED, value),
        }
        self
    }

    /// Writes an ID.
    #[inline]
    pub fn id(&mut self, id: Id) -> &mut Self {
        self.unsigned(id.get())
    }

    /// Writes any 64-bit integer.
    pub fn signed(&mut self, value: i64) -> &mut Self {
        match self.serializer {
            _ if value >= 0 => return self.unsigned(value.cast_unsigned()),
            s if s.is_json() => put_decimal(self.begin(), value),
            s if s.is_msgpack() => msgpack::put_negative(self.begin(), value),
            _ => cbor::put_head(self.begin(), cbor::NEGATIVE, (!value).cast_unsigned()),
        }
        self
    }

    /// Writes a float, which stays one even when it is whole. JSON has no NaN or infinity, so
    /// there they become null, as in JavaScript.
    pub fn float(&mut self, value: f64) -> &mut Self {
        if !self.serializer.is_json() {
            self.constant(b"", 0xcb, 0xfb).out.extend_from_slice(&value.to_be_bytes());
        } else if value.is_finite() {
            self.begin().extend_from_slice(zmij::Buffer::new().format_finite(value).as_bytes());
        } else {
            self.null();
        }
        self
    }

    /// Writes any text, or refuses it where JSON would read it back as bytes.
    pub fn user_text(&mut self, text: &str) -> Result<(), TranscodeError> {
        if self.serializer.is_json() && text.starts_with('\0') {
            return Err(TranscodeError::LeadingNul);
        }
        self.text(text);
        Ok(())
    }

    /// Writes text that is known not to begin with U+0000.
    #[inline]
    pub fn text(&mut self, text: &str) -> &mut Self {
        match self.serializer {
            s if s.is_json() => {
                json_string::put_text(self.begin(), text);
                return self;
            }
            s if s.is_msgpack() => msgpack::put_text_header(self.begin(), text.len()),
            _ => cbor::put_head(self.begin(), cbor::TEXT, text.len() as u64),
        }
        self.out.extend_from_slice(text.as_bytes());
        self
    }

    /// Writes a dictionary key; its value comes next.
    #[inline]
    pub fn key(&mut self, key: &str) -> &mut Self {
        debug_assert!(self.expects_key(), "a key is written where a value belongs");
        self.text(key)
    }

    /// Writes bytes.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        match self.serializer {
            s if s.is_json() => {
                json_string::put_bytes(self.begin(), bytes);
                return self;
            }
            s if s.is_msgpack() => msgpack::put_bytes_header(self.begin(), bytes.len()),
            _ => cbor::put_head(self.begin(), cbor::BYTES, bytes.len() as u64),
        }
        self.out.extend_from_slice(bytes);
        self
    }

    /// Writes a list of the values that `items` writes.
    #[inline]
    pub fn list<T>(&mut self, items: impl FnOnce(&mut Self) -> T) -> T {
        self.container(false, items)
    }

    /// Writes a dictionary of the keys and values that `entries` writes.
    #[inline]
    pub fn dict<T>(&mut self, entries: impl FnOnce(&mut Self) -> T) -> T {
        self.container(true, entries)
    }

    /// Writes a value from any serializer, token by token. Integer keys become text, except in
    /// CBOR. After an error the buffer holds a part of the value.
    pub fn value(&mut self, view: View<'_>, scratch: &Scratch) -> Result<(), TranscodeError> {
        let mut opened = ScratchVec::new_in(scratch);
        for token in view.tokens(scratch) {
            let text_key = self.expects_key() && !self.serializer.is_cbor();
            match token? {
                Token::Null => self.null(),
                Token::Bool(value) => self.bool(value),
                Token::Unsigned(key) if text_key => self.text(itoa::Buffer::new().format(key)),
                Token::Negative(key) if text_key => self.text(itoa::Buffer::new().format(key)),
                Token::Unsigned(value) => self.unsigned(value),
                Token::Negative(value) => self.signed(value),
                Token::Float(value) => self.float(value),
                Token::Text(text) => self.user_text(text).map(|()| &mut *self)?,
                Token::Bytes(bytes) => self.bytes(bytes),
                start @ (Token::List | Token::Dict) => {
                    opened.try_reserve(1).map_err(|_| DecodeError::OutOfMemory)?;
                    opened.push(self.open(start == Token::Dict));
                    continue;
                }
                Token::End => self.close(opened.pop().ok_or(DecodeError::Truncated)?),
                Token::Foreign => return Err(TranscodeError::Foreign),
            };
        }
        Ok(())
    }

    /// Writes the entries of `dict` into the dictionary being written.
    pub fn entries(&mut self, dict: &Dict<'_>, scratch: &Scratch) -> Result<(), TranscodeError> {
        dict.0.clone().try_for_each(|key_or_value| self.value(key_or_value, scratch))
    }

    fn expects_key(&self) -> bool {
        self.dict && self.count.is_multiple_of(2)
    }

    #[inline]
    fn container<T>(&mut self, dict: bool, contents: impl FnOnce(&mut Self) -> T) -> T {
        let opened = self.open(dict);
        let outcome = contents(self);
        self.close(opened);
        outcome
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn open(&mut self, dict: bool) -> Opened {
        let opened = Opened { start: self.begin().len(), count: self.count, dict: self.dict };
        self.put_container_header(dict, 0);
        (self.count, self.dict) = (0, dict);
        opened
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn close(&mut self, opened: Opened) -> &mut Self {
        let length = self.count >> u32::from(self.dict);
        if self.serializer.is_json() {
            self.out.push(if self.dict { b'}' } else { b']' });
        } else if length < 16 {
            self.out[opened.start] |= length as u8;
        } else {
            self.widen_header(opened.start, length);
        }
        (self.count, self.dict) = (opened.count, opened.dict);
        self
    }

    /// Replaces the one-byte header at `start` by the header for `length`.
    fn widen_header(&mut self, start: usize, length: u32) {
        let end = self.out.len();
        self.put_container_header(self.dict, length);
        let width = self.out.len() - end;
        let mut header = [0; 5];
        header[..width].copy_from_slice(&self.out[end..]);
        self.out.copy_within(start + 1..end, start + width);
        self.out[start..start + width].copy_from_slice(&header[..width]);
        self.out.truncate(end + width - 1);
    }

    #[cfg_attr(not(target_os = "none"), inline(always))]
    fn put_container_header(&mut self, dict: bool, length: u32) {
        match self.serializer {
            s if s.is_json() => self.out.push(if dict { b'{' } else { b'[' }),
            s if s.is_msgpack() => msgpack::put_container_header(self.out, dict, length),
            _ => {
                cbor::put_head(self.out, if dict { cbor::DICT } else { cbor::LIST }, length.into())
            }
        }
    }
}

#[inline]
fn put_decimal(out: &mut Vec<u8>, value: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}
