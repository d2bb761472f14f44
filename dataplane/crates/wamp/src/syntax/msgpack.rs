//! MessagePack lexemes.

use alloc::vec::Vec;

use super::{Lexeme, Result, put_unsigned, take, take_array, take_unsigned};
use crate::DecodeError;

#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn lexeme<'a>(input: &mut &'a [u8]) -> Result<Lexeme<'a>> {
    let [first] = take_array(input)?;
    let mut sized = |size| {
        let length = take_unsigned(input, size)?;
        take(input, length)
    };
    Ok(match first {
        0x00..=0x7f => Lexeme::Unsigned(first.into()),
        0x80..=0x8f => Lexeme::Dict(Some((first & 0x0f).into())),
        0x90..=0x9f => Lexeme::List(Some((first & 0x0f).into())),
        0xa0..=0xbf => Lexeme::Text(take(input, (first & 0x1f).into())?),
        0xc0 => Lexeme::Null,
        0xc1 => return Err(DecodeError::Malformed("0xc1 is not a MessagePack type")),
        0xc2 | 0xc3 => Lexeme::Bool(first == 0xc3),
        0xc4..=0xc6 => Lexeme::Bytes(sized(first - 0xc4)?),
        0xc7..=0xc9 => {
            let length = take_unsigned(input, first - 0xc7)?;
            extension(input, length)?
        }
        0xca => Lexeme::Float(f32::from_be_bytes(take_array(input)?).into()),
        0xcb => Lexeme::Float(f64::from_be_bytes(take_array(input)?)),
        0xcc..=0xcf => Lexeme::Unsigned(take_unsigned(input, first - 0xcc)?),
        0xd0..=0xd3 => {
            let unused = 64 - (8 << (first - 0xd0));
            let value = (take_unsigned(input, first - 0xd0)? << unused).cast_signed() >> unused;
            u64::try_from(value).map_or(Lexeme::Negative(value), Lexeme::Unsigned)
        }
        0xd4..=0xd8 => extension(input, 1 << (first - 0xd4))?,
        0xd9..=0xdb => Lexeme::Text(sized(first - 0xd9)?),
        0xdc | 0xdd => Lexeme::List(Some(take_unsigned(input, first - 0xdb)? as u32)),
        0xde | 0xdf => Lexeme::Dict(Some(take_unsigned(input, first - 0xdd)? as u32)),
        0xe0..=0xff => Lexeme::Negative(first.cast_signed().into()),
    })
}

fn extension<'a>(input: &mut &'a [u8], length: u64) -> Result<Lexeme<'a>> {
    const TIMESTAMP: u8 = 0xff;
    const BILLION: u32 = 1_000_000_000;
    let is_valid = match *take(input, length + 1)? {
        // JavaScript encoders write `undefined` so.
        [0, 0] => return Ok(Lexeme::Undefined),
        [0..0x80, ..] | [TIMESTAMP, _, _, _, _] => true,
        [TIMESTAMP, a, b, c, d, _, _, _, _] => u32::from_be_bytes([a, b, c, d]) >> 2 < BILLION,
        [TIMESTAMP, a, b, c, d, ref seconds @ ..] => {
            seconds.len() == 8 && u32::from_be_bytes([a, b, c, d]) < BILLION
        }
        _ => false,
    };
    is_valid
        .then_some(Lexeme::Foreign)
        .ok_or(DecodeError::Malformed("a reserved MessagePack extension is invalid"))
}

#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn put_u64(out: &mut Vec<u8>, value: u64) {
    if value < 0x80 { out.push(value as u8) } else { put_unsigned(out, 0xcc, value) }
}

pub(crate) fn put_negative(out: &mut Vec<u8>, value: i64) {
    let (first, length) = match value {
        -0x20.. => return out.push(value as u8),
        -0x80.. => (0xd0, 1),
        -0x8000.. => (0xd1, 2),
        -0x8000_0000.. => (0xd2, 4),
        _ => (0xd3, 8),
    };
    out.push(first);
    out.extend_from_slice(&value.to_be_bytes()[8 - length..]);
}

#[inline]
pub(crate) fn put_text_header(out: &mut Vec<u8>, length: usize) {
    if length < 32 { out.push(0xa0 | length as u8) } else { put_unsigned(out, 0xd9, length as u64) }
}

pub(crate) fn put_bytes_header(out: &mut Vec<u8>, length: usize) {
    put_unsigned(out, 0xc4, length as u64);
}

#[inline]
pub(crate) fn put_container_header(out: &mut Vec<u8>, dict: bool, length: u32) {
    let (small, large) = if dict { (0x80, 0xde) } else { (0x90, 0xdc) };
    let [a, b, c, d] = length.to_be_bytes();
    match length {
        0..16 => out.push(small | d),
        16..=0xffff => out.extend_from_slice(&[large, c, d]),
        _ => out.extend_from_slice(&[large + 1, a, b, c, d]),
    }
}
