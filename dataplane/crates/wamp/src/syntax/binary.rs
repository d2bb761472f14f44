//! The well-formedness check that MessagePack and CBOR share.

use super::{Lexeme, Result, Scan, cbor, cbor_tags, msgpack, utf8};
use crate::DecodeError;

/// An open list or dictionary.
#[derive(Clone, Copy, Default)]
struct Level {
    /// Keys and values still to come. For an indefinite length it counts down from zero, so that
    /// an even number means a key is next in both cases.
    left: u32,
    dict: bool,
    indefinite: bool,
}

/// Checks one value and moves past it.
#[inline]
pub(super) fn check<const CBOR: bool>(input: &mut &[u8], scan: &mut Scan) -> Result<()> {
    // Most values are shallow, and setting up a full stack would cost more than checking them.
    const SHALLOW: u8 = 4;
    let start = *input;
    match check_within::<CBOR, { SHALLOW as usize }>(input, scan) {
        Err(DecodeError::TooDeep) if scan.depth > SHALLOW => {
            *input = start;
            check_deep::<CBOR>(input, scan)
        }
        outcome => outcome,
    }
}

#[inline(never)]
fn check_deep<const CBOR: bool>(input: &mut &[u8], scan: &mut Scan) -> Result<()> {
    check_within::<CBOR, { crate::MAX_NESTING as usize }>(input, scan)
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn check_within<const CBOR: bool, const LEVELS: usize>(
    input: &mut &[u8],
    scan: &mut Scan,
) -> Result<()> {
    let mut outer = [Level::default(); LEVELS];
    let mut depth = 0;
    let mut level = Level { left: 1, dict: false, indefinite: false };
    loop {
        if CBOR && input.first().is_some_and(|first| first >> 5 == cbor::TAG) {
            scan.portable &= cbor_tags::is_portable(input);
        }
        let lexeme = if CBOR { cbor::lexeme(input)? } else { msgpack::lexeme(input)? };
        if level.dict && level.left.is_multiple_of(2) {
            check_key::<CBOR>(lexeme, depth, scan)?;
        }
        level.left = level.left.wrapping_sub(1);
        match lexeme {
            Lexeme::Text(text) if !text.is_ascii() => drop(utf8(text)?),
            Lexeme::Undefined if !CBOR => scan.portable = false,
            Lexeme::List(length) | Lexeme::Dict(length) => {
                if depth >= LEVELS.min(scan.depth.into()) {
                    return Err(DecodeError::TooDeep);
                }
                let dict = matches!(lexeme, Lexeme::Dict(_));
                let left = length.unwrap_or(0).checked_mul(1 + u32::from(dict));
                outer[depth] = level;
                depth += 1;
                level = Level {
                    left: left.ok_or(DecodeError::Truncated)?,
                    dict,
                    indefinite: length.is_none(),
                };
            }
            Lexeme::End if !level.indefinite || (level.dict && level.left.is_multiple_of(2)) => {
                return Err(DecodeError::Malformed("a break code is out of place"));
            }
            Lexeme::End => level = Level::default(),
            _ => {}
        }
        while level.left == 0 && !level.indefinite {
            let Some(parent) = depth.checked_sub(1) else { return Ok(()) };
            depth = parent;
            level = outer[depth];
        }
    }
}

/// WAMP's own dictionaries need text keys. Those inside arguments may have integer keys too, as
/// Python's often do.
#[inline]
fn check_key<const CBOR: bool>(key: Lexeme<'_>, depth: usize, scan: &mut Scan) -> Result<()> {
    match key {
        Lexeme::Text(_) | Lexeme::Chunked { text: true, .. } | Lexeme::End => Ok(()),
        Lexeme::Unsigned(_) | Lexeme::Negative(_) if depth > 1 || !scan.text_keys => {
            scan.portable &= CBOR;
            Ok(())
        }
        _ => Err(DecodeError::KEY_NOT_TEXT),
    }
}
