//! JSON structure and numbers.

use super::{Lexeme, Result, json_string, utf8};
use crate::DecodeError;

/// Longer numbers are refused, as Python's parser refuses them.
const MAX_NUMBER_BYTES: usize = 4300;

/// Skips white space and returns the next byte, without taking it.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn peek(input: &mut &[u8]) -> Option<u8> {
    while let [b' ' | b'\t' | b'\n' | b'\r', rest @ ..] = input {
        *input = rest;
    }
    input.first().copied()
}

/// Skips white space and takes `byte` if it is next.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn eat(input: &mut &[u8], byte: u8) -> bool {
    let found = peek(input) == Some(byte);
    if found {
        *input = &input[1..];
    }
    found
}

/// Moves past the punctuation between two values that have been checked.
#[inline]
pub(crate) fn skip_separator(input: &mut &[u8]) {
    if let Some(b',' | b':') = peek(input) {
        *input = &input[1..];
        peek(input);
    }
}

/// The error for input that is not what the grammar needs next.
pub(crate) fn unexpected(input: &[u8], problem: &'static str) -> DecodeError {
    if input.is_empty() { DecodeError::Truncated } else { DecodeError::Malformed(problem) }
}

/// Checks one value and moves past it.
pub(super) fn check(input: &mut &[u8], max_depth: u8) -> Result<()> {
    // One bit for each open container, set for a dictionary; the lowest is the innermost.
    let mut dicts = 0u128;
    let mut depth = 0;
    loop {
        match peek(input) {
            Some(b'"') => json_string::check(input)?,
            Some(b'-' | b'0'..=b'9') => check_number(input)?,
            Some(open @ (b'[' | b'{')) => {
                if depth == max_depth {
                    return Err(DecodeError::TooDeep);
                }
                *input = &input[1..];
                if !eat(input, open + 2) {
                    depth += 1;
                    dicts = dicts << 1 | u128::from(open == b'{');
                    if open == b'{' {
                        check_key(input)?;
                    }
                    continue;
                }
            }
            _ => drop(literal(input)?),
        }
        loop {
            if depth == 0 {
                return Ok(());
            }
            let dict = dicts & 1 == 1;
            if eat(input, b',') {
                if dict {
                    check_key(input)?;
                }
                break;
            }
            if !eat(input, if dict { b'}' } else { b']' }) {
                return Err(unexpected(input, "a comma or closing bracket is missing"));
            }
            depth -= 1;
            dicts >>= 1;
        }
    }
}

#[inline]
fn check_key(input: &mut &[u8]) -> Result<()> {
    if peek(input) != Some(b'"') || input.starts_with(br#""\u0000"#) {
        return Err(if input.is_empty() {
            DecodeError::Truncated
        } else {
            DecodeError::KEY_NOT_TEXT
        });
    }
    json_string::check(input)?;
    if eat(input, b':') { Ok(()) } else { Err(unexpected(input, "a key has no colon after it")) }
}

fn literal(input: &mut &[u8]) -> Result<Lexeme<'static>> {
    let (lexeme, rest) = match input {
        [b'n', b'u', b'l', b'l', rest @ ..] => (Lexeme::Null, rest),
        [b't', b'r', b'u', b'e', rest @ ..] => (Lexeme::Bool(true), rest),
        [b'f', b'a', b'l', b's', b'e', rest @ ..] => (Lexeme::Bool(false), rest),
        [] => return Err(DecodeError::Truncated),
        [b'N' | b'I', ..] => return Err(DecodeError::NOT_A_LITERAL),
        _ => return Err(DecodeError::Malformed("a value is not JSON")),
    };
    *input = rest;
    Ok(lexeme)
}

#[cfg_attr(not(target_os = "none"), inline(always))]
fn skip_digits(input: &mut &[u8]) -> usize {
    let count = input.iter().take_while(|byte| byte.is_ascii_digit()).count();
    *input = &input[count..];
    count
}

#[inline]
fn check_number(input: &mut &[u8]) -> Result<()> {
    let start = *input;
    *input = input.strip_prefix(b"-").unwrap_or(input);
    let leading_zero = input.first() == Some(&b'0');
    let whole = skip_digits(input);
    let mut valid = whole == 1 || (whole > 1 && !leading_zero);
    if let [b'.', rest @ ..] = input {
        *input = rest;
        valid &= skip_digits(input) > 0;
    }
    let mut exponent = 0;
    if let [b'e' | b'E', b'+' | b'-', rest @ ..] | [b'e' | b'E', rest @ ..] = input {
        *input = rest;
        exponent = skip_digits(input);
        valid &= exponent > 0;
    }
    if !valid {
        let is_infinity = start.starts_with(b"-I");
        return Err(if is_infinity {
            DecodeError::NOT_A_LITERAL
        } else {
            DecodeError::Malformed("a number is not JSON")
        });
    }
    let text = &start[..start.len() - input.len()];
    // Only these can be too large for a double, which most parsers refuse.
    let suspect = exponent > 2 || text.len() > 200;
    if suspect && (text.len() > MAX_NUMBER_BYTES || !float(text)?.is_finite()) {
        return Err(DecodeError::HUGE_NUMBER);
    }
    Ok(())
}

fn float(text: &[u8]) -> Result<f64> {
    if cfg!(target_os = "none") {
        return Ok(super::decimal::parse(text));
    }
    utf8(text)?.parse().map_err(|_| DecodeError::Malformed("a number is not JSON"))
}

#[inline]
pub(super) fn lexeme<'a>(input: &mut &'a [u8]) -> Result<Lexeme<'a>> {
    skip_separator(input);
    let (lexeme, rest) = match *input {
        [b'"', ..] => return json_string::lexeme(input),
        [b'-' | b'0'..=b'9', ..] => return number(input),
        [b'[', rest @ ..] => (Lexeme::List(None), rest),
        [b'{', rest @ ..] => (Lexeme::Dict(None), rest),
        [b']' | b'}', rest @ ..] => (Lexeme::End, rest),
        _ => return literal(input),
    };
    *input = rest;
    Ok(lexeme)
}

/// Reads a string, or an unsigned integer of up to 18 digits, that has not been checked. The
/// escapes of a string are, but not its Base64.
#[cfg_attr(not(target_os = "none"), inline(always))]
pub(crate) fn plain_lexeme<'a>(input: &mut &'a [u8]) -> Option<Lexeme<'a>> {
    match peek(input)? {
        b'"' => json_string::lexeme(input).ok(),
        b'1'..=b'9' => {
            let (start, digits) = (*input, skip_digits(input));
            let is_plain = digits <= 18 && !matches!(input, [b'.' | b'e' | b'E', ..]);
            let value = || {
                start[..digits].iter().fold(0, |value, digit| value * 10 + u64::from(digit - b'0'))
            };
            is_plain.then(|| Lexeme::Unsigned(value()))
        }
        _ => None,
    }
}

/// An integer where it fits 64 bits and is written as one, and otherwise a float.
#[inline]
fn number(input: &mut &[u8]) -> Result<Lexeme<'static>> {
    let start = *input;
    let negative = start.first() == Some(&b'-');
    let mut rest = &start[usize::from(negative)..];
    let mut magnitude = Some(0u64);
    while let [digit @ b'0'..=b'9', tail @ ..] = rest {
        magnitude = magnitude.and_then(|m| m.checked_mul(10)?.checked_add((digit - b'0').into()));
        rest = tail;
    }
    let integer = match magnitude {
        _ if matches!(rest, [b'.' | b'e' | b'E', ..]) => None,
        Some(value) if !negative => Some(Lexeme::Unsigned(value)),
        Some(value @ 1..) => 0i64.checked_sub_unsigned(value).map(Lexeme::Negative),
        _ => None,
    };
    if let Some(integer) = integer {
        *input = rest;
        return Ok(integer);
    }
    check_number(input)?;
    float(&start[..start.len() - input.len()]).map(Lexeme::Float)
}
