//! Reading a checked value as a flat run of tokens, the same for every serializer.

use bumpalo::collections::Vec as ScratchVec;

use crate::syntax::{self, Lexeme, cbor, json_string};
use crate::{DecodeError, Scratch, Serializer};

/// One step through a value.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Token<'a> {
    /// Null, or JavaScript's `undefined`.
    Null,
    /// True or false.
    Bool(bool),
    /// An integer from zero up.
    Unsigned(u64),
    /// An integer below zero.
    Negative(i64),
    /// A number written as a float, or a JSON integer beyond 64 bits.
    Float(f64),
    /// Text.
    Text(&'a str),
    /// Bytes.
    Bytes(&'a [u8]),
    /// The start of a list. Its items follow, then [`End`](Self::End).
    List,
    /// The start of a dictionary. Keys and values alternate, then comes [`End`](Self::End).
    /// Keys are text, or integers in a dictionary inside an argument.
    Dict,
    /// The end of the innermost list or dictionary.
    End,
    /// A MessagePack extension, or a CBOR simple value or integer beyond 64 bits.
    Foreign,
}

impl<'a> Token<'a> {
    #[inline]
    pub(crate) fn resolve(lexeme: Lexeme<'a>, scratch: &'a Scratch) -> Result<Self, DecodeError> {
        let lexeme = match lexeme {
            Lexeme::Escaped(inside) if cfg!(feature = "json") => {
                json_string::resolve(inside, scratch)?
            }
            Lexeme::Chunked { text, chunks } if cfg!(feature = "cbor") => {
                join(text, chunks, scratch)?
            }
            other => other,
        };
        Ok(match lexeme {
            Lexeme::Null | Lexeme::Undefined => Self::Null,
            Lexeme::Bool(value) => Self::Bool(value),
            Lexeme::Unsigned(value) => Self::Unsigned(value),
            Lexeme::Negative(value) => Self::Negative(value),
            Lexeme::Float(value) => Self::Float(value),
            Lexeme::Text(text) => Self::Text(syntax::utf8(text)?),
            Lexeme::Bytes(bytes) => Self::Bytes(bytes),
            Lexeme::List(_) => Self::List,
            Lexeme::Dict(_) => Self::Dict,
            Lexeme::End => Self::End,
            Lexeme::Foreign | Lexeme::Escaped(_) | Lexeme::Chunked { .. } => Self::Foreign,
        })
    }
}

#[cold]
fn join<'a>(
    text: bool,
    mut chunks: &[u8],
    scratch: &'a Scratch,
) -> Result<Lexeme<'a>, DecodeError> {
    let mut whole = ScratchVec::new_in(scratch);
    whole.try_reserve_exact(chunks.len()).map_err(|_| DecodeError::OutOfMemory)?;
    let major = if text { cbor::TEXT } else { cbor::BYTES };
    while let Some(chunk) = cbor::next_chunk(&mut chunks, major)? {
        whole.extend_from_slice_copy(chunk);
    }
    let whole = whole.into_bump_slice();
    Ok(if text { Lexeme::Text(whole) } else { Lexeme::Bytes(whole) })
}

/// The tokens of one value, from [`View::tokens`](crate::View::tokens).
#[derive(Debug)]
pub struct Reader<'a> {
    serializer: Serializer,
    input: &'a [u8],
    scratch: &'a Scratch,
    /// The values still to come at this level, unless it runs to an end marker.
    left: Option<u32>,
    outer: ScratchVec<'a, Option<u32>>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(serializer: Serializer, input: &'a [u8], scratch: &'a Scratch) -> Self {
        Self { serializer, input, scratch, left: Some(1), outer: ScratchVec::new_in(scratch) }
    }

    #[inline]
    fn read(&mut self) -> Result<Option<Token<'a>>, DecodeError> {
        let lexeme = match self.left {
            Some(0) => Lexeme::End,
            _ => syntax::lexeme(self.serializer, &mut self.input)?,
        };
        let left = self.left.map(|left| left.saturating_sub(1));
        self.left = match lexeme {
            Lexeme::End => match self.outer.pop() {
                Some(outer) => outer,
                None => return Ok(None),
            },
            Lexeme::List(length) | Lexeme::Dict(length) => {
                self.outer.try_reserve(1).map_err(|_| DecodeError::OutOfMemory)?;
                self.outer.push(left);
                let per_entry = if matches!(lexeme, Lexeme::Dict(_)) { 2 } else { 1 };
                length.map(|length| length.saturating_mul(per_entry))
            }
            _ => left,
        };
        Token::resolve(lexeme, self.scratch).map(Some)
    }
}

impl<'a> Iterator for Reader<'a> {
    type Item = Result<Token<'a>, DecodeError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let next = self.read().transpose();
        if let Some(Err(_)) = next {
            self.outer.clear();
            self.left = Some(0);
        }
        next
    }
}
