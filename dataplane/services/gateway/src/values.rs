//! Between the gateway's protobuf values and WAMP payloads.

use std::collections::BTreeMap;

use crosstie_proto::gateway::value::Kind;
use crosstie_proto::gateway::{DictValue, ListValue, NullValue, Value};
use crosstie_wamp::{Payload, Reader, Scratch, Token, View, Writer};
use prost::Message;

use crate::weighing::{DICT_BYTES, VALUE_BYTES};

/// Protobuf parsers stop at 100 levels, and a dictionary takes three.
const MAX_DEPTH: u8 = 30;
/// What gRPC clients accept unless they are told otherwise.
pub(crate) const MAX_MESSAGE_BYTES: usize = 4 << 20;
/// Leaves room for the other fields of a message.
const MAX_ARGUMENT_BYTES: usize = MAX_MESSAGE_BYTES - (8 << 10);

/// Positional and keyword arguments. It is a protobuf message so that its size can be measured.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Arguments {
    #[prost(message, repeated, tag = 1)]
    pub(crate) args: Vec<Value>,
    #[prost(btree_map = "string, message", tag = 2)]
    pub(crate) kwargs: BTreeMap<String, Value>,
}

/// Why arguments cannot go to a gRPC client.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum Unfit {
    #[error("the arguments take more than the 4 MiB of a gRPC message")]
    TooLarge,
    #[error("the arguments hold more values than the worker's memory has room for")]
    TooMany,
    #[error("the arguments nest more than {MAX_DEPTH} deep")]
    TooDeep,
    #[error("the arguments hold a value that protobuf has no form for")]
    Foreign,
}

impl Arguments {
    /// A transparent payload becomes one argument of bytes. The tree may take `room` bytes.
    pub(crate) fn read<'a>(
        payload: &Payload<'a>,
        room: usize,
        scratch: &'a Scratch,
    ) -> Result<Self, Unfit> {
        // Each value takes at least four bytes, so this stops early what is sure to be too large.
        let mut budget = Allowance { values: MAX_ARGUMENT_BYTES / 4, bytes: room };
        let mut read = |view: View<'a>| {
            next(&mut view.tokens(scratch), MAX_DEPTH, &mut budget).map(Option::unwrap_or_default)
        };
        let args = payload.transparent().into_iter().chain(payload.args());
        let args = args.map(&mut read).collect::<Result<_, _>>()?;
        let kwargs = payload.kwargs().entries(scratch);
        let kwargs = kwargs.map(|(key, view)| Ok((key.into(), read(view)?)));
        let arguments = Self { args, kwargs: kwargs.collect::<Result<_, _>>()? };
        if arguments.encoded_len() > MAX_ARGUMENT_BYTES {
            Err(Unfit::TooLarge)
        } else {
            Ok(arguments)
        }
    }

    /// How many elements [`write`](Self::write) adds to a message.
    pub(crate) fn elements(&self) -> u8 {
        if self.kwargs.is_empty() { u8::from(!self.args.is_empty()) } else { 2 }
    }

    /// Writes the end of a message. Decoding the protobuf has bounded the depth.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) {
        if self.elements() > 0 {
            write_list(&self.args, writer);
        }
        if self.elements() > 1 {
            write_dict(&self.kwargs, writer);
        }
    }
}

/// What a tree that is being built may still take.
struct Allowance {
    values: usize,
    bytes: usize,
}

/// The next value, or nothing at the end of a container.
fn next(
    tokens: &mut Reader<'_>,
    levels: u8,
    budget: &mut Allowance,
) -> Result<Option<Value>, Unfit> {
    let inner = levels.checked_sub(1).ok_or(Unfit::TooDeep);
    let kind = match tokens.next().transpose().map_err(|_| Unfit::Foreign)? {
        None | Some(Token::End) => return Ok(None),
        Some(Token::Null) => Kind::NullValue(NullValue::NullValue.into()),
        Some(Token::Bool(value)) => Kind::BoolValue(value),
        Some(Token::Unsigned(value)) => {
            value.try_into().map_or(Kind::UintValue(value), Kind::IntValue)
        }
        Some(Token::Negative(value)) => Kind::IntValue(value),
        Some(Token::Float(value)) => Kind::DoubleValue(value),
        Some(Token::Text(text)) => Kind::StringValue(text.into()),
        Some(Token::Bytes(bytes)) => Kind::BytesValue(bytes.into()),
        Some(Token::List) => {
            let inner = inner?;
            let items = std::iter::from_fn(|| next(tokens, inner, budget).transpose());
            Kind::ListValue(ListValue { items: items.collect::<Result<_, _>>()? })
        }
        Some(Token::Dict) => {
            let mut entries = BTreeMap::new();
            while let Some(key) = next(tokens, inner?, budget)? {
                let key = match key.kind {
                    Some(Kind::StringValue(key)) => key,
                    Some(Kind::IntValue(key)) => key.to_string(),
                    Some(Kind::UintValue(key)) => key.to_string(),
                    _ => return Err(Unfit::Foreign),
                };
                entries.insert(key, next(tokens, inner?, budget)?.unwrap_or_default());
            }
            Kind::DictValue(DictValue { entries })
        }
        Some(_) => return Err(Unfit::Foreign),
    };
    let is_tree = matches!(&kind, Kind::DictValue(dict) if !dict.entries.is_empty());
    let bytes = if is_tree { DICT_BYTES } else { VALUE_BYTES };
    budget.values = budget.values.checked_sub(1).ok_or(Unfit::TooLarge)?;
    budget.bytes = budget.bytes.checked_sub(bytes).ok_or(Unfit::TooMany)?;
    Ok(Some(Value { kind: Some(kind) }))
}

fn write(value: &Value, writer: &mut Writer<'_>) {
    match &value.kind {
        None | Some(Kind::NullValue(_)) => writer.null().done(),
        Some(Kind::BoolValue(value)) => writer.bool(*value).done(),
        Some(Kind::IntValue(value)) => writer.signed(*value).done(),
        Some(Kind::UintValue(value)) => writer.unsigned(*value).done(),
        Some(Kind::DoubleValue(value)) => writer.float(*value).done(),
        Some(Kind::StringValue(text)) => writer.text(text).done(),
        Some(Kind::BytesValue(bytes)) => writer.bytes(bytes).done(),
        Some(Kind::ListValue(list)) => write_list(&list.items, writer),
        Some(Kind::DictValue(dict)) => write_dict(&dict.entries, writer),
    }
}

fn write_list(items: &[Value], writer: &mut Writer<'_>) {
    writer.list(|list| items.iter().for_each(|item| write(item, list)));
}

fn write_dict(entries: &BTreeMap<String, Value>, writer: &mut Writer<'_>) {
    writer.dict(|dict| entries.iter().for_each(|(key, value)| write(value, dict.key(key))));
}
