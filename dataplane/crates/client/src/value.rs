//! A value of any shape, and its form on the wire.

use std::collections::BTreeMap;

use crosstie_wamp::{MAX_NESTING, Reader, Scratch, Serializer, Token, View, Writer};

use crate::Error;

/// Values by name.
pub type Dict = BTreeMap<String, Value>;

/// Anything that all three serializers can carry.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// Null.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// An integer. Only those from `i64::MIN` to `u64::MAX` can be sent.
    Integer(i128),
    /// A float, even when it is whole. In JSON, NaN and infinity become null.
    Float(f64),
    /// Text.
    Text(String),
    /// Bytes, in every serializer.
    Bytes(Vec<u8>),
    /// A list.
    List(Vec<Value>),
    /// A dictionary. Integer keys are received as text.
    Dict(Dict),
}

macro_rules! from {
    ($($variant:ident: $($type:ty),*;)*) => {$($(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )*)*};
}

from! {
    Bool: bool;
    Integer: i16, i32, i64, u16, u32, u64;
    Float: f32, f64;
    Text: &str, String;
    Bytes: &[u8], Vec<u8>;
    Dict: Dict;
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

impl Value {
    /// Reads WAMP's JSON, where a string of U+0000 and then Base64 is bytes.
    pub fn from_json(json: &[u8]) -> Result<Self, Error> {
        let view = View::new(json, Serializer::Json, MAX_NESTING).map_err(Error::value)?;
        Self::read(view, &Scratch::new())
    }

    /// Writes WAMP's JSON, on one line.
    pub fn to_json(&self) -> Result<String, Error> {
        let mut json = Vec::new();
        self.write(&mut Writer::new(Serializer::Json, &mut json), MAX_NESTING)?;
        String::from_utf8(json).map_err(Error::value)
    }

    pub(crate) fn read(view: View<'_>, scratch: &Scratch) -> Result<Self, Error> {
        Ok(Self::next(&mut view.tokens(scratch))?.unwrap_or_default())
    }

    /// The next value, or nothing at the end of a container. Decoding has bounded the depth.
    fn next(tokens: &mut Reader<'_>) -> Result<Option<Self>, Error> {
        Ok(Some(match tokens.next().transpose().map_err(Error::value)? {
            None | Some(Token::End) => return Ok(None),
            Some(Token::Null) => Self::Null,
            Some(Token::Bool(value)) => value.into(),
            Some(Token::Unsigned(value)) => value.into(),
            Some(Token::Negative(value)) => value.into(),
            Some(Token::Float(value)) => value.into(),
            Some(Token::Text(text)) => text.into(),
            Some(Token::Bytes(bytes)) => bytes.into(),
            Some(Token::List) => {
                std::iter::from_fn(|| Self::next(tokens).transpose()).collect::<Result<_, _>>()?
            }
            Some(Token::Dict) => {
                let mut entries = Dict::new();
                while let Some(key) = Self::next(tokens)? {
                    entries.insert(key.into_key()?, Self::next(tokens)?.unwrap_or_default());
                }
                entries.into()
            }
            Some(_) => return Err(Error::value(crosstie_wamp::TranscodeError::Foreign)),
        }))
    }

    pub(crate) fn into_key(self) -> Result<String, Error> {
        match self {
            Self::Text(text) => Ok(text),
            Self::Integer(integer) => Ok(integer.to_string()),
            _ => Err(Error::value("a dictionary key is neither text nor an integer")),
        }
    }

    /// Writes the value, which may open `levels` lists and dictionaries.
    pub(crate) fn write(&self, writer: &mut Writer<'_>, levels: u8) -> Result<(), Error> {
        let inner = levels.checked_sub(1);
        let inner = || inner.ok_or_else(|| Error::value("a value nests too deeply to be sent"));
        match self {
            Self::Null => writer.null().done(),
            Self::Bool(value) => writer.bool(*value).done(),
            Self::Integer(value) => match (u64::try_from(*value), i64::try_from(*value)) {
                (Ok(value), _) => writer.unsigned(value).done(),
                (_, Ok(value)) => writer.signed(value).done(),
                _ => return Err(Error::value("an integer does not fit 64 bits")),
            },
            Self::Float(value) => writer.float(*value).done(),
            Self::Text(text) => writer.user_text(text).map_err(Error::value)?,
            Self::Bytes(bytes) => writer.bytes(bytes).done(),
            Self::List(items) => {
                let levels = inner()?;
                writer.list(|list| items.iter().try_for_each(|item| item.write(list, levels)))?;
            }
            Self::Dict(entries) => {
                let levels = inner()?;
                writer.dict(|dict| {
                    entries.iter().try_for_each(|(key, value)| {
                        dict.user_text(key).map_err(Error::value)?;
                        value.write(dict, levels)
                    })
                })?;
            }
        }
        Ok(())
    }
}
