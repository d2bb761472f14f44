//! The grammar of each serializer: reading one lexeme, and checking one whole value.

pub(crate) mod binary;
pub(crate) mod cbor;
mod cbor_tags;
mod decimal;
pub(crate) mod json;
pub(crate) mod json_string;
pub(crate) mod msgpack;

use crate::{DecodeError, Serializer};

pub(crate) type Result<T> = core::result::Result<T, DecodeError>;

/// One step through a value, with strings as they stand in the input.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Lexeme<'a> {
    Null,
    /// JavaScript's `undefined`.
    Undefined,
    Bool(bool),
    Unsigned(u64),
    Negative(i64),
    Float(f64),
    Text(&'a [u8]),
    Bytes(&'a [u8]),
    /// The inside of a JSON string that has escapes, and so may be bytes.
    Escaped(&'a [u8]),
    /// The chunks of a CBOR string of indefinite length.
    Chunked {
        text: bool,
        chunks: &'a [u8],
    },
    /// A list of this many items, or one that runs to an `End`.
    List(Option<u32>),
    /// A dictionary of this many entries, or one that runs to an `End`.
    Dict(Option<u32>),
    End,
    /// A value that the other serializers have no form for.
    Foreign,
}

/// Reads the next lexeme of a value that has been checked.
#[cfg_attr(not(target_os = "none"), inline)]
pub(crate) fn lexeme<'a>(serializer: Serializer, input: &mut &'a [u8]) -> Result<Lexeme<'a>> {
    match serializer {
        _ if serializer.is_json() => json::lexeme(input),
        _ if serializer.is_msgpack() => msgpack::lexeme(input),
        _ if serializer.is_cbor() => cbor::lexeme(input),
        _ => Err(DecodeError::SerializerDisabled),
    }
}

/// The state of the scan of one message.
pub(crate) struct Scan {
    /// How many levels a value may open.
    pub(crate) depth: u8,
    /// Cleared by values that are legal but that common parsers refuse: MessagePack's `undefined`
    /// and integer keys, and most CBOR tags. A payload with one is rewritten even for its own
    /// serializer.
    pub(crate) portable: bool,
    /// Whether the value, if it is a dictionary, is one of WAMP's own, with text keys only.
    pub(crate) text_keys: bool,
}

impl Scan {
    pub(crate) fn new(depth: u8) -> Self {
        Self { depth: depth.min(crate::MAX_NESTING), portable: true, text_keys: true }
    }

    /// A scan that only finds the end of a value inside one that has been checked.
    pub(crate) fn trusting() -> Self {
        Self { text_keys: false, ..Self::new(crate::MAX_NESTING) }
    }

    /// Checks one value and moves past it. JSON input must already be known to be UTF-8.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(crate) fn value(&mut self, serializer: Serializer, input: &mut &[u8]) -> Result<()> {
        match serializer {
            _ if serializer.is_json() => json::check(input, self.depth),
            _ if serializer.is_msgpack() => binary::check::<false>(input, self),
            _ if serializer.is_cbor() => binary::check::<true>(input, self),
            _ => Err(DecodeError::SerializerDisabled),
        }
    }
}

#[inline]
pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    simdutf8::basic::from_utf8(bytes).map_err(|_| why_not_utf8(bytes))
}

/// A character that begins properly and does not end is what cutting a string leaves.
#[cold]
fn why_not_utf8(bytes: &[u8]) -> DecodeError {
    let first_bad =
        core::str::from_utf8(bytes).err().and_then(|error| bytes.get(error.valid_up_to()));
    match first_bad {
        Some(0xc2..=0xf4) => DecodeError::CUT_CHARACTER,
        _ => DecodeError::NotUtf8,
    }
}

#[inline]
fn take<'a>(input: &mut &'a [u8], length: u64) -> Result<&'a [u8]> {
    let length = usize::try_from(length).map_err(|_| DecodeError::Truncated)?;
    input.split_off(..length).ok_or(DecodeError::Truncated)
}

#[inline]
fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let (head, rest) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
    *input = rest;
    Ok(*head)
}

/// Reads a big-endian integer of 1, 2, 4 or 8 bytes, for a `size` of 0 to 3.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn take_unsigned(input: &mut &[u8], size: u8) -> Result<u64> {
    Ok(match size {
        0 => u8::from_be_bytes(take_array(input)?).into(),
        1 => u16::from_be_bytes(take_array(input)?).into(),
        2 => u32::from_be_bytes(take_array(input)?).into(),
        _ => u64::from_be_bytes(take_array(input)?),
    })
}

/// Writes `first + size`, then `value` in the fewest of 1, 2, 4 or 8 bytes.
#[cfg_attr(not(target_os = "none"), inline(always))]
fn put_unsigned(out: &mut alloc::vec::Vec<u8>, first: u8, value: u64) {
    let [a, b, c, d, e, f, g, h] = value.to_be_bytes();
    match value {
        0..=0xff => out.extend_from_slice(&[first, h]),
        0x100..=0xffff => out.extend_from_slice(&[first + 1, g, h]),
        0x1_0000..=0xffff_ffff => out.extend_from_slice(&[first + 2, e, f, g, h]),
        _ => out.extend_from_slice(&[first + 3, a, b, c, d, e, f, g, h]),
    }
}
