//! Which CBOR tags may reach another client. Decoders act on the tags that they know, and fail when
//! the content does not fit, so only a few common ones pass, and only when it does.

use super::Lexeme;
use super::cbor::{head, lexeme};

/// Seconds from 1970 to the year 9999.
const LATEST_TIME: f64 = 253_402_214_400.0;

/// Whether the tagged item at the start of `input` can be passed on as it is.
#[cold]
pub(super) fn is_portable(mut input: &[u8]) -> bool {
    let Ok((_, Some(tag))) = head(&mut input) else { return false };
    let is_tag = |input: &[u8]| input.first().is_some_and(|first| first >> 5 == 6);
    if is_tag(input) {
        return false;
    }
    match (tag, lexeme(&mut input)) {
        (0, Ok(Lexeme::Text(text))) => is_date_time(text).is_some(),
        (1, Ok(Lexeme::Unsigned(seconds))) => seconds as f64 <= LATEST_TIME,
        (1, Ok(Lexeme::Float(seconds))) => (0.0..=LATEST_TIME).contains(&seconds),
        // Big integers, within what Python will print.
        (2 | 3, Ok(Lexeme::Bytes(digits))) => digits.len() <= 1024,
        // A decimal fraction: an exponent and a mantissa.
        (4, Ok(Lexeme::List(Some(2)))) => {
            let mut integer = || (!is_tag(input)).then(|| lexeme(&mut input).ok()).flatten();
            matches!(integer(), Some(Lexeme::Unsigned(..=999) | Lexeme::Negative(-999..)))
                && matches!(integer(), Some(Lexeme::Unsigned(_) | Lexeme::Negative(_)))
        }
        (37, Ok(Lexeme::Bytes(uuid))) => uuid.len() == 16,
        _ => false,
    }
}

/// Checks an RFC 3339 time, such as `2024-02-29T23:59:59.5+01:00`.
fn is_date_time(mut text: &[u8]) -> Option<()> {
    let year = field(&mut text, 4, 1..=9999, b"-")?;
    let is_leap = year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400));
    let days = match field(&mut text, 2, 1..=12, b"-")? {
        2 => 28 + u32::from(is_leap),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    };
    field(&mut text, 2, 1..=days, b"T")?;
    field(&mut text, 2, 0..=23, b":")?;
    field(&mut text, 2, 0..=59, b":")?;
    field(&mut text, 2, 0..=59, b"")?;
    if let Some(fraction) = text.strip_prefix(b".") {
        let digits = fraction.iter().take_while(|byte| byte.is_ascii_digit()).count();
        text = fraction.get(digits..).filter(|_| (1..=9).contains(&digits))?;
    }
    match text {
        b"Z" => Some(()),
        [b'+' | b'-', offset @ ..] if offset.len() == 5 => {
            let mut offset = offset;
            field(&mut offset, 2, 0..=23, b":").and(field(&mut offset, 2, 0..=59, b"")).map(drop)
        }
        _ => None,
    }
}

fn field(
    text: &mut &[u8],
    digits: usize,
    range: core::ops::RangeInclusive<u32>,
    end: &[u8],
) -> Option<u32> {
    let digit = |value: u32, byte: &u8| Some(value * 10 + char::from(*byte).to_digit(10)?);
    let value = text.split_off(..digits)?.iter().try_fold(0, digit)?;
    *text = text.strip_prefix(end)?;
    range.contains(&value).then_some(value)
}
