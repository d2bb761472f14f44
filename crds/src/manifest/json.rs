//! The two forms of JSON that a YAML parser refuses: surrogate pairs, and several values in a row.
//!
//! The text is adapted rather than given to a JSON parser, which would not know the line of each
//! field. No adaptation moves a line.

use std::borrow::Cow;

use serde::de::IgnoredAny;

/// Stands in for the backslashes of a pair. Unicode sets it aside for a program's internal use.
const MASK: char = '\u{fdd0}';
/// The length of `\ud83d`.
const ESCAPE_BYTES: usize = 6;

/// Puts `---` between JSON objects that follow each other, as `jq` prints them.
pub(super) fn separate_values(text: &str) -> Cow<'_, str> {
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    let mut separated = String::new();
    let mut copied = 0;
    while let Some(value) = values.next() {
        if value.is_err() {
            return text.into();
        }
        let next = text.len() - text[values.byte_offset()..].trim_start().len();
        if text[..next].ends_with('\n') && text[next..].starts_with('{') {
            separated += &text[copied..next];
            separated += "--- ";
            copied = next;
        }
    }
    (separated + &text[copied..]).into()
}

/// Hides each pair such as `\ud83d\ude00` from the parser. `None` if there is nothing to hide.
///
/// Only the parser knows whether a pair is between double quotes, and so is an escape at all.
/// [`unmask_pairs`] therefore finishes the job on each scalar.
pub(super) fn mask_pairs(text: &str) -> Option<String> {
    let mut masked = String::new();
    let mut rest = text;
    while let Some(at) = rest.find('\\') {
        masked += &rest[..at];
        rest = &rest[at..];
        if decode_pair(rest, '\\').is_some() {
            let (pair, after) = rest.split_at(2 * ESCAPE_BYTES);
            masked.extend(pair.chars().map(|c| if c == '\\' { MASK } else { c }));
            rest = after;
        } else {
            // The second backslash of `\\` starts no escape.
            let (escape, after) = rest.split_at(if rest.starts_with(r"\\") { 2 } else { 1 });
            masked += escape;
            rest = after;
        }
    }
    (masked.contains(MASK) && !has_own_mask(text)).then(|| masked + rest)
}

/// Turns the masked pairs of a scalar into characters, or back into the text that they were.
pub(super) fn unmask_pairs(scalar: &str, is_double_quoted: bool) -> String {
    let mut text = String::new();
    let mut rest = scalar;
    while let Some(at) = rest.find(MASK) {
        text += &rest[..at];
        rest = &rest[at..];
        match decode_pair(rest, MASK).filter(|_| is_double_quoted) {
            Some((character, after)) => {
                text.push(character);
                rest = after;
            }
            None => {
                text.push('\\');
                rest = &rest[MASK.len_utf8()..];
            }
        }
    }
    text + rest
}

/// Unmasking would corrupt a text that uses the mask itself, plainly or as an escape.
fn has_own_mask(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    text.contains(MASK) || text.contains(r"\ufdd0") || text.contains(r"\u0000fdd0")
}

/// The character that the pair at the start of `text` stands for, and the text after it.
fn decode_pair(text: &str, backslash: char) -> Option<(char, &str)> {
    let (high, rest) = decode_unit(text, backslash)?;
    let (low, rest) = decode_unit(rest, backslash)?;
    let character = char::decode_utf16([high, low]).next()?.ok()?;
    (character.len_utf16() == 2).then_some((character, rest))
}

fn decode_unit(text: &str, backslash: char) -> Option<(u16, &str)> {
    let (digits, rest) = text.strip_prefix(backslash)?.strip_prefix('u')?.split_at_checked(4)?;
    Some((u16::from_str_radix(digits, 16).ok()?, rest))
}
