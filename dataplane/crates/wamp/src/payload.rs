//! The application's part of a message, which the router passes on without reading it.

use alloc::vec::Vec;

use crate::{DecodeError, Dict, Items, Scratch, Serializer, Token, TranscodeError, View, Writer};

/// The arguments and keyword arguments of a message, or the bytes of a transparent payload.
///
/// It borrows from the buffer that the message was read into. To keep it for longer, copy its
/// [`tail`](Self::tail) and [`shape`](Self::shape), and rejoin them with [`Shape::with`].
#[derive(Clone, Copy, Debug)]
pub struct Payload<'a> {
    pub(crate) tail: &'a [u8],
    pub(crate) shape: Shape,
}

/// What is known of a payload besides its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub(crate) serializer: Serializer,
    pub(crate) elements: u8,
    /// Whether the bytes can go out as they came in.
    pub(crate) verbatim: bool,
}

impl Shape {
    /// The payload whose bytes were copied to `tail`.
    pub const fn with(self, tail: &[u8]) -> Payload<'_> {
        Payload { tail, shape: self }
    }
}

impl<'a> Payload<'a> {
    /// No arguments.
    pub const EMPTY: Self = Self {
        tail: &[],
        shape: Shape { serializer: Serializer::Cbor, elements: 0, verbatim: false },
    };

    /// Makes a payload in `buffer`. `write` writes nothing, a list of arguments, a list and a
    /// dictionary of keyword arguments, or the bytes of a transparent payload.
    pub fn write(
        serializer: Serializer,
        buffer: &'a mut Vec<u8>,
        write: impl FnOnce(&mut Writer<'_>),
    ) -> Self {
        buffer.clear();
        let mut writer = Writer::continuing(serializer, buffer);
        write(&mut writer);
        writer.end_message();
        let elements = Items { serializer, rest: buffer }.count() as u8;
        Self { tail: buffer, shape: Shape { serializer, elements, verbatim: true } }
    }

    /// The bytes that end the message, from just after its last fixed element.
    #[inline]
    pub const fn tail(&self) -> &'a [u8] {
        self.tail
    }

    /// What [`Shape::with`] needs besides the tail.
    #[inline]
    pub const fn shape(&self) -> Shape {
        self.shape
    }

    /// The serializer that it is written in.
    #[inline]
    pub const fn serializer(&self) -> Serializer {
        self.shape.serializer
    }

    /// How many elements it adds to a message: 0, 1 or 2.
    #[inline]
    pub const fn elements(&self) -> u8 {
        self.shape.elements
    }

    fn views(&self) -> Items<'a> {
        Items { serializer: self.shape.serializer, rest: self.tail }
    }

    /// The positional arguments.
    pub fn args(&self) -> Items<'a> {
        self.views().next().and_then(View::as_list).unwrap_or(Items::EMPTY)
    }

    /// The keyword arguments.
    pub fn kwargs(&self) -> Dict<'a> {
        self.views().nth(1).and_then(View::as_dict).unwrap_or(Dict::EMPTY)
    }

    /// The bytes that stand in place of arguments, when the payload is transparent.
    pub fn transparent(&self) -> Option<View<'a>> {
        self.views().next().filter(|view| view.is_bytes())
    }

    /// The tail as it is, if that is right for a receiver with this serializer.
    #[inline]
    pub fn verbatim(&self, serializer: Serializer) -> Option<&'a [u8]> {
        (self.shape.verbatim && self.shape.serializer == serializer).then_some(self.tail)
    }

    /// [`append`](Self::append), unless transcoding would make more than `max_bytes` of it. JSON can
    /// take six times the bytes of a binary serializer, so this is settled before any is written.
    #[inline]
    pub fn append_within(
        &self,
        max_bytes: usize,
        serializer: Serializer,
        out: &mut Vec<u8>,
        scratch: &Scratch,
    ) -> Result<(), TranscodeError> {
        // A float of three bytes may take 25 in JSON, and nothing grows more.
        let may_pass = self.tail.len() > max_bytes / 9 && self.verbatim(serializer).is_none();
        if may_pass && self.estimate_size(serializer, scratch)? > max_bytes {
            return Err(TranscodeError::TooLarge);
        }
        self.append(serializer, out, scratch)
    }

    /// About how many bytes it takes once transcoded. Each number is written to find its length.
    #[cold]
    fn estimate_size(
        &self,
        serializer: Serializer,
        scratch: &Scratch,
    ) -> Result<usize, DecodeError> {
        let is_json = serializer == Serializer::Json;
        let mut number = Vec::new();
        let mut size = 0usize;
        for token in self.views().flat_map(|view| view.tokens(scratch)) {
            number.clear();
            let mut writer = Writer::new(serializer, &mut number);
            let bytes = match token? {
                Token::Text(text) if is_json => {
                    let escaped = |byte: u8| match byte {
                        b'"' | b'\\' | b'\n' | b'\r' | b'\t' => 2,
                        ..0x20 => 6,
                        _ => 1,
                    };
                    2 + text.bytes().map(escaped).sum::<usize>()
                }
                Token::Text(text) => 2 + text.len(),
                Token::Bytes(bytes) if is_json => 8 + bytes.len().div_ceil(3) * 4,
                Token::Bytes(bytes) => 2 + bytes.len(),
                Token::Unsigned(value) => {
                    writer.unsigned(value);
                    number.len()
                }
                Token::Negative(value) => {
                    writer.signed(value);
                    number.len()
                }
                Token::Float(value) => {
                    writer.float(value);
                    number.len()
                }
                Token::Null | Token::Bool(_) if is_json => 5,
                _ => 1,
            };
            size = size.saturating_add(bytes + usize::from(is_json));
        }
        Ok(size)
    }

    /// Appends the end of a message that was begun with [`Writer::message`].
    pub fn append(
        &self,
        serializer: Serializer,
        out: &mut Vec<u8>,
        scratch: &Scratch,
    ) -> Result<(), TranscodeError> {
        if let Some(tail) = self.verbatim(serializer) {
            out.extend_from_slice(tail);
            return Ok(());
        }
        let mut writer = Writer::continuing(serializer, out);
        for (position, view) in self.views().enumerate() {
            match position {
                0 if view.is_null() => writer.list(|_| ()),
                _ if view.is_null() => writer.dict(|_| ()),
                _ => writer.value(view, scratch)?,
            }
        }
        writer.end_message();
        Ok(())
    }
}
