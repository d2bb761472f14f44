//! JSON strings: escapes, and the convention that U+0000 followed by Base64 is bytes.

use alloc::vec::Vec;

use base64::Engine;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};

use super::{Lexeme, Result};
use crate::DecodeError;

const BYTES_MARK: &[u8] = br"\u0000";
const NOT_BASE64: DecodeError = DecodeError::NOT_BASE64;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
);

/// Checks the string whose opening quote is next, and moves past it.
#[inline]
pub(super) fn check(input: &mut &[u8]) -> Result<()> {
    match lexeme(input)? {
        Lexeme::Escaped(inside) => inside.strip_prefix(BYTES_MARK).map_or(Ok(()), check_base64),
        _ => Ok(()),
    }
}

#[inline]
pub(super) fn lexeme<'a>(input: &mut &'a [u8]) -> Result<Lexeme<'a>> {
    let start = &input[1..];
    let mut rest = start;
    let mut escaped = false;
    loop {
        rest = &rest[plain_run(rest)..];
        match rest {
            [b'"', after @ ..] => {
                *input = after;
                let inside = &start[..start.len() - rest.len()];
                return Ok(if escaped { Lexeme::Escaped(inside) } else { Lexeme::Text(inside) });
            }
            [b'\\', ..] => drop(escape(&mut rest)?),
            [] => return Err(DecodeError::Truncated),
            _ => return Err(DecodeError::Malformed("a string holds a raw control character")),
        }
        escaped = true;
    }
}

#[inline(always)]
fn is_special(byte: u8) -> bool {
    (byte == b'"') | (byte == b'\\') | (byte < 0x20)
}

/// How many bytes come before the first quote, backslash or control character.
#[inline]
fn plain_run(bytes: &[u8]) -> usize {
    const fn each(byte: u8) -> u64 {
        u64::from_ne_bytes([byte; 8])
    }
    let below = |word: u64, limit: u8| word.wrapping_sub(each(limit)) & !word & each(0x80);
    let mut run = 0;
    while let Some(word) = bytes[run..].first_chunk() {
        let word = u64::from_le_bytes(*word);
        let special =
            below(word ^ each(b'"'), 1) | below(word ^ each(b'\\'), 1) | below(word, 0x20);
        if special != 0 {
            return run + special.trailing_zeros() as usize / 8;
        }
        run += 8;
        if run == 32 {
            run += clean_blocks(&bytes[run..], is_special);
        }
    }
    run + bytes[run..].iter().take_while(|&&byte| !is_special(byte)).count()
}

/// The length of the leading 64-byte blocks with no unwanted byte. It has no early exit within a
/// block, so that it compiles to vector instructions.
#[inline]
fn clean_blocks(bytes: &[u8], unwanted: impl Fn(u8) -> bool) -> usize {
    let clean =
        |block: &&[u8; 64]| block.iter().fold(0, |any, &b| any | u8::from(unwanted(b))) == 0;
    bytes.as_chunks().0.iter().take_while(clean).count() * 64
}

/// Reads the escape whose backslash is next.
fn escape(input: &mut &[u8]) -> Result<char> {
    const HALF_PAIR: DecodeError = DecodeError::HALF_PAIR;
    let [_, letter] = super::take_array(input)?;
    Ok(match letter {
        b'"' | b'\\' | b'/' => letter.into(),
        b'b' => '\x08',
        b'f' => '\x0c',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        b'u' => {
            let mut code = hex(input)?;
            if (0xd800..0xdc00).contains(&code) {
                *input = input.strip_prefix(br"\u").ok_or(HALF_PAIR)?;
                let low = hex(input)?.checked_sub(0xdc00).filter(|&low| low < 0x400);
                code = 0x1_0000 + ((code - 0xd800) << 10) + low.ok_or(HALF_PAIR)?;
            }
            char::from_u32(code).ok_or(HALF_PAIR)?
        }
        _ => return Err(DecodeError::Malformed("a string holds an unknown escape")),
    })
}

fn hex(input: &mut &[u8]) -> Result<u32> {
    let digit = |code: u32, byte: u8| Some(code << 4 | char::from(byte).to_digit(16)?);
    let code = super::take_array::<4>(input)?.into_iter().try_fold(0, digit);
    code.ok_or(DecodeError::Malformed("a \\u escape is not four hex digits"))
}

/// Calls `emit` with each piece of the text that `inside` stands for.
#[inline]
fn for_each_piece(mut inside: &[u8], mut emit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    loop {
        let (plain, rest) = inside.split_at(plain_run(inside));
        emit(plain)?;
        inside = rest;
        if inside.is_empty() {
            return Ok(());
        }
        emit(escape(&mut inside)?.encode_utf8(&mut [0; 4]).as_bytes())?;
    }
}

fn check_base64(inside: &[u8]) -> Result<()> {
    let foreign = |byte: u8| {
        let letter = (byte | 0x20).wrapping_sub(b'a') < 26;
        !(letter | (byte.wrapping_sub(b'/') < 11) | (byte == b'+'))
    };
    let (mut digits, mut padding) = (0, 0);
    for_each_piece(inside, |piece| {
        let mut run = clean_blocks(piece, foreign);
        run += piece[run..].iter().take_while(|&&byte| !foreign(byte)).count();
        if (run > 0 && padding > 0) || piece[run..].iter().any(|&byte| byte != b'=') {
            return Err(NOT_BASE64);
        }
        digits += run;
        padding += piece.len() - run;
        Ok(())
    })?;
    if padding <= 2 && (digits + padding) % 4 == 0 { Ok(()) } else { Err(NOT_BASE64) }
}

/// Resolves an [`Lexeme::Escaped`] to `Text` or `Bytes`, in the arena.
pub(crate) fn resolve<'a>(inside: &[u8], scratch: &'a crate::Scratch) -> Result<Lexeme<'a>> {
    let Some(encoded) = inside.strip_prefix(BYTES_MARK) else {
        return unescape(inside, scratch).map(Lexeme::Text);
    };
    let plain = plain_run(encoded) == encoded.len();
    let encoded = if plain { encoded } else { unescape(encoded, scratch)? };
    let room = base64::decoded_len_estimate(encoded.len());
    let bytes = scratch.try_alloc_slice_fill_copy(room, 0).map_err(|_| DecodeError::OutOfMemory)?;
    let length = BASE64.decode_slice(encoded, bytes).map_err(|_| NOT_BASE64)?;
    Ok(Lexeme::Bytes(&bytes[..length]))
}

fn unescape<'a>(inside: &[u8], scratch: &'a crate::Scratch) -> Result<&'a [u8]> {
    let mut text = bumpalo::collections::Vec::new_in(scratch);
    text.try_reserve_exact(inside.len()).map_err(|_| DecodeError::OutOfMemory)?;
    for_each_piece(inside, |piece| {
        text.extend_from_slice_copy(piece);
        Ok(())
    })?;
    Ok(text.into_bump_slice())
}

pub(crate) fn put_text(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    let mut rest = text.as_bytes();
    loop {
        let (plain, special) = rest.split_at(plain_run(rest));
        out.extend_from_slice(plain);
        let Some((&byte, after)) = special.split_first() else { break };
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble & 0x0f)];
        match byte {
            b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
            b'\n' => out.extend_from_slice(br"\n"),
            b'\r' => out.extend_from_slice(br"\r"),
            b'\t' => out.extend_from_slice(br"\t"),
            _ => out.extend_from_slice(&[b'\\', b'u', b'0', b'0', digit(byte >> 4), digit(byte)]),
        }
        rest = after;
    }
    out.push(b'"');
}

pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    out.push(b'"');
    out.extend_from_slice(BYTES_MARK);
    let start = out.len();
    out.resize(start + bytes.len().div_ceil(3) * 4, 0);
    let written = BASE64.encode_slice(bytes, &mut out[start..]);
    debug_assert_eq!(written, Ok(out.len() - start));
    out.push(b'"');
}
