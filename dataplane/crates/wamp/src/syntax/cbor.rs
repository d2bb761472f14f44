//! CBOR lexemes. Tags are passed over, except those of big integers.

use alloc::vec::Vec;

use super::{Lexeme, Result, put_unsigned, take, take_array, take_unsigned, utf8};
use crate::DecodeError;

pub(crate) const UNSIGNED: u8 = 0;
pub(crate) const NEGATIVE: u8 = 1;
pub(crate) const BYTES: u8 = 2;
pub(crate) const TEXT: u8 = 3;
pub(crate) const LIST: u8 = 4;
pub(crate) const DICT: u8 = 5;
pub(super) const TAG: u8 = 6;
pub(crate) const BREAK: u8 = 0xff;

/// Other parsers recurse into tags, so a run of them is bounded like nesting.
const MAX_TAGS: u8 = 4;

#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn lexeme<'a>(input: &mut &'a [u8]) -> Result<Lexeme<'a>> {
    let (mut first, mut argument) = head(input)?;
    let mut tags = 0;
    while first >> 5 == TAG {
        let tag = argument;
        (first, argument) = head(input)?;
        tags += 1;
        if tag.is_none() || tags > MAX_TAGS || first == BREAK {
            return Err(DecodeError::Malformed("a CBOR tag is not followed by a value"));
        }
        if let Some(tag @ (2 | 3)) = tag {
            return big_integer(input, tag == 3, first, argument);
        }
    }
    let count = || argument.map(u32::try_from).transpose().map_err(|_| DecodeError::Truncated);
    Ok(match (first >> 5, argument) {
        (UNSIGNED, Some(value)) => Lexeme::Unsigned(value),
        (NEGATIVE, Some(value)) => negative(value),
        (BYTES, Some(length)) => Lexeme::Bytes(take(input, length)?),
        (TEXT, Some(length)) => Lexeme::Text(take(input, length)?),
        (major @ (BYTES | TEXT), None) => chunked(input, major)?,
        (LIST, _) => Lexeme::List(count()?),
        (DICT, _) => Lexeme::Dict(count()?),
        _ => simple(first, argument.unwrap_or(0))?,
    })
}

/// The first byte of an item, and its argument unless the length is indefinite.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(super) fn head(input: &mut &[u8]) -> Result<(u8, Option<u64>)> {
    let [first] = take_array(input)?;
    match first & 0x1f {
        small @ 0..24 => Ok((first, Some(small.into()))),
        size @ 24..28 => Ok((first, Some(take_unsigned(input, size - 24)?))),
        31 => Ok((first, None)),
        _ => Err(DecodeError::Malformed("a CBOR item has a reserved length code")),
    }
}

fn negative(magnitude: u64) -> Lexeme<'static> {
    i64::try_from(magnitude).map_or(Lexeme::Foreign, |value| Lexeme::Negative(!value))
}

fn simple(first: u8, argument: u64) -> Result<Lexeme<'static>> {
    Ok(match first {
        0xf4 | 0xf5 => Lexeme::Bool(first == 0xf5),
        0xf6 => Lexeme::Null,
        0xf7 => Lexeme::Undefined,
        0xf9 => Lexeme::Float(half(argument as u16)),
        0xfa => Lexeme::Float(f32::from_bits(argument as u32).into()),
        0xfb => Lexeme::Float(f64::from_bits(argument)),
        BREAK => Lexeme::End,
        0xe0..=0xf3 => Lexeme::Foreign,
        0xf8 if argument >= 32 => Lexeme::Foreign,
        _ => return Err(DecodeError::Malformed("a CBOR item has an invalid first byte")),
    })
}

fn half(bits: u16) -> f64 {
    let (exponent, fraction) = ((bits >> 10) & 0x1f, f64::from(bits & 0x3ff));
    let magnitude = match exponent {
        0 => fraction / f64::from(1 << 24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => (1024.0 + fraction) * f64::from(1u32 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

#[cold]
fn big_integer<'a>(
    input: &mut &'a [u8],
    is_negative: bool,
    first: u8,
    length: Option<u64>,
) -> Result<Lexeme<'a>> {
    let (BYTES, Some(length)) = (first >> 5, length) else {
        return Err(DecodeError::Malformed("a CBOR big integer does not hold bytes"));
    };
    let digit = |value: u64, &byte: &u8| Some(value.checked_mul(256)? | u64::from(byte));
    Ok(match take(input, length)?.iter().try_fold(0, digit) {
        Some(value) if is_negative => negative(value),
        Some(value) => Lexeme::Unsigned(value),
        None => Lexeme::Foreign,
    })
}

#[cold]
fn chunked<'a>(input: &mut &'a [u8], major: u8) -> Result<Lexeme<'a>> {
    let start = *input;
    while let Some(chunk) = next_chunk(input, major)? {
        if major == TEXT {
            utf8(chunk)?;
        }
    }
    Ok(Lexeme::Chunked { text: major == TEXT, chunks: &start[..start.len() - input.len()] })
}

/// The next piece of a string of indefinite length, or nothing at its break code.
pub(crate) fn next_chunk<'a>(input: &mut &'a [u8], major: u8) -> Result<Option<&'a [u8]>> {
    match head(input)? {
        (BREAK, _) => Ok(None),
        (first, Some(length)) if first >> 5 == major => take(input, length).map(Some),
        _ => Err(DecodeError::Malformed("a CBOR string has a chunk of another type")),
    }
}

#[inline]
pub(crate) fn put_head(out: &mut Vec<u8>, major: u8, argument: u64) {
    if argument < 24 {
        out.push(major << 5 | argument as u8);
    } else {
        put_unsigned(out, major << 5 | 24, argument);
    }
}
