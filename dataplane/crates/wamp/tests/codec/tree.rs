//! One model of a value, read and written by serde_json, rmpv and ciborium, and read by the codec.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};
use ciborium::Value as Cbor;
use crosstie_wamp::{Reader, Scratch, Serializer, Token, View};
use rmpv::Value as Pack;
use serde_json::Value as Json;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tree {
    Null,
    Bool(bool),
    Integer(i128),
    /// The bits, so that zero's sign counts.
    Float(u64),
    Text(String),
    Bytes(Vec<u8>),
    List(Vec<Tree>),
    Dict(BTreeMap<Tree, Tree>),
    Foreign,
}

impl Tree {
    pub fn float(value: f64) -> Self {
        Self::Float(if value.is_nan() { f64::NAN } else { value }.to_bits())
    }

    /// What the codec reads.
    pub fn of(view: View<'_>) -> Self {
        Self::next(&mut view.tokens(&Scratch::new())).unwrap()
    }

    fn next(tokens: &mut Reader<'_>) -> Option<Self> {
        Some(match tokens.next().unwrap().unwrap() {
            Token::Null => Self::Null,
            Token::Bool(value) => Self::Bool(value),
            Token::Unsigned(value) => Self::Integer(value.into()),
            Token::Negative(value) => Self::Integer(value.into()),
            Token::Float(value) => Self::float(value),
            Token::Text(text) => Self::Text(text.into()),
            Token::Bytes(bytes) => Self::Bytes(bytes.into()),
            Token::List => Self::List(std::iter::from_fn(|| Self::next(tokens)).collect()),
            Token::Dict => Self::Dict(
                std::iter::from_fn(|| Some((Self::next(tokens)?, Self::next(tokens)?))).collect(),
            ),
            Token::End => return None,
            _ => Self::Foreign,
        })
    }

    /// What the independent library reads, if `bytes` are one value within WAMP's rules.
    pub fn parse(serializer: Serializer, mut bytes: &[u8]) -> Option<Self> {
        let tree = match serializer {
            Serializer::Json => return Self::from_json(&serde_json::from_slice(bytes).ok()?),
            Serializer::Cbor => Self::from_cbor(ciborium::from_reader(&mut bytes).ok()?),
            _ => Self::from_pack(rmpv::decode::read_value(&mut bytes).ok()?),
        };
        tree.filter(|tree| bytes.is_empty() && tree.has_valid_keys(true))
    }

    fn has_valid_keys(&self, outermost: bool) -> bool {
        match self {
            Self::List(items) => items.iter().all(|item| item.has_valid_keys(false)),
            Self::Dict(entries) => entries.iter().all(|(key, value)| {
                let integer = matches!(key, Self::Integer(_)) && !outermost;
                (integer || matches!(key, Self::Text(_))) && value.has_valid_keys(false)
            }),
            _ => true,
        }
    }

    pub fn from_json(value: &Json) -> Option<Self> {
        let string = |text: &str| match text.strip_prefix('\0') {
            Some(encoded) => BASE64.decode(encoded).ok().map(Self::Bytes),
            None => Some(Self::Text(text.into())),
        };
        Some(match value {
            Json::Null => Self::Null,
            Json::Bool(value) => Self::Bool(*value),
            Json::Number(number) if number.is_f64() => Self::float(number.as_f64()?),
            Json::Number(number) => Self::Integer(number.as_i128()?),
            Json::String(text) => string(text)?,
            Json::Array(items) => {
                Self::List(items.iter().map(Self::from_json).collect::<Option<_>>()?)
            }
            Json::Object(entries) => {
                let entry = |(key, value): (&String, _)| string(key).zip(Self::from_json(value));
                Self::Dict(entries.iter().map(entry).collect::<Option<_>>()?)
            }
        })
    }

    fn from_pack(value: Pack) -> Option<Self> {
        Some(match value {
            Pack::Nil => Self::Null,
            Pack::Boolean(value) => Self::Bool(value),
            Pack::Integer(value) => {
                Self::Integer(value.as_u64().map(i128::from).or(value.as_i64().map(i128::from))?)
            }
            Pack::F32(value) => Self::float(value.into()),
            Pack::F64(value) => Self::float(value),
            Pack::String(text) => Self::Text(text.into_str()?),
            Pack::Binary(bytes) => Self::Bytes(bytes),
            Pack::Array(items) => Self::list(items, Self::from_pack)?,
            Pack::Map(entries) => Self::dict(entries, Self::from_pack)?,
            Pack::Ext(0, bytes) if bytes == [0] => Self::Null,
            Pack::Ext(..) => Self::Foreign,
        })
    }

    fn from_cbor(value: Cbor) -> Option<Self> {
        Some(match value {
            Cbor::Null => Self::Null,
            Cbor::Bool(value) => Self::Bool(value),
            Cbor::Integer(value) if value >= i64::MIN.into() => Self::Integer(value.into()),
            Cbor::Float(value) => Self::float(value),
            Cbor::Text(text) => Self::Text(text),
            Cbor::Bytes(bytes) => Self::Bytes(bytes),
            Cbor::Array(items) => Self::list(items, Self::from_cbor)?,
            Cbor::Map(entries) => Self::dict(entries, Self::from_cbor)?,
            Cbor::Tag(2 | 3, inner) => inner.is_bytes().then_some(Self::Foreign)?,
            Cbor::Tag(_, inner) => Self::from_cbor(*inner)?,
            _ => Self::Foreign,
        })
    }

    fn list<T>(items: Vec<T>, read: fn(T) -> Option<Self>) -> Option<Self> {
        items.into_iter().map(read).collect::<Option<_>>().map(Self::List)
    }

    fn dict<T>(entries: Vec<(T, T)>, read: fn(T) -> Option<Self>) -> Option<Self> {
        let entries = entries.into_iter().map(|(key, value)| read(key).zip(read(value)));
        entries.collect::<Option<_>>().map(Self::Dict)
    }

    /// What the independent library writes.
    pub fn write(&self, serializer: Serializer) -> Vec<u8> {
        let mut out = Vec::new();
        match serializer {
            Serializer::Json => serde_json::to_writer(&mut out, &self.to_json()).unwrap(),
            Serializer::Cbor => ciborium::into_writer(&self.to_cbor(), &mut out).unwrap(),
            _ => rmpv::encode::write_value(&mut out, &self.to_pack()).unwrap(),
        }
        out
    }

    pub fn to_json(&self) -> Json {
        let entry = |(key, value): (&Self, &Self)| {
            (key.to_json().as_str().unwrap().to_owned(), value.to_json())
        };
        match self {
            Self::Null | Self::Foreign => Json::Null,
            Self::Bool(value) => (*value).into(),
            Self::Integer(value) => serde_json::Number::from_i128(*value).unwrap().into(),
            Self::Float(bits) => f64::from_bits(*bits).into(),
            Self::Text(text) => text.as_str().into(),
            Self::Bytes(bytes) => format!("\0{}", BASE64.encode(bytes)).into(),
            Self::List(items) => items.iter().map(Self::to_json).collect(),
            Self::Dict(entries) => Json::Object(entries.iter().map(entry).collect()),
        }
    }

    fn to_pack(&self) -> Pack {
        match self {
            Self::Null | Self::Foreign => Pack::Nil,
            Self::Bool(value) => (*value).into(),
            Self::Integer(value @ 0..) => (*value as u64).into(),
            Self::Integer(value) => (*value as i64).into(),
            Self::Float(bits) => f64::from_bits(*bits).into(),
            Self::Text(text) => text.as_str().into(),
            Self::Bytes(bytes) => bytes.as_slice().into(),
            Self::List(items) => Pack::Array(items.iter().map(Self::to_pack).collect()),
            Self::Dict(all) => {
                Pack::Map(all.iter().map(|(k, v)| (k.to_pack(), v.to_pack())).collect())
            }
        }
    }

    fn to_cbor(&self) -> Cbor {
        match self {
            Self::Null | Self::Foreign => Cbor::Null,
            Self::Bool(value) => (*value).into(),
            Self::Integer(value) => (*value).into(),
            Self::Float(bits) => f64::from_bits(*bits).into(),
            Self::Text(text) => text.as_str().into(),
            Self::Bytes(bytes) => bytes.as_slice().into(),
            Self::List(items) => Cbor::Array(items.iter().map(Self::to_cbor).collect()),
            Self::Dict(all) => {
                Cbor::Map(all.iter().map(|(k, v)| (k.to_cbor(), v.to_cbor())).collect())
            }
        }
    }
}
