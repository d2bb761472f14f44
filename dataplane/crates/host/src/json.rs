//! Between WAMP's values and JSON trees, for what the worker itself reads and answers. Bytes are a
//! string of U+0000 and Base64, as in WAMP's own JSON.

use crosstie_router::Refusal;
use crosstie_wamp::{Dict, MAX_NESTING, Scratch, Serializer, Token, View, Writer, reason};
use serde_json::{Map, Value};

pub(crate) fn read(view: View<'_>, scratch: &Scratch) -> Result<Value, Refusal> {
    let mut text = Vec::new();
    Writer::new(Serializer::Json, &mut text).value(view, scratch)?;
    let unfit = |error| {
        Refusal::new(reason::INVALID_ARGUMENT, format!("JSON cannot hold a value: {error}"))
    };
    serde_json::from_slice(&text).map_err(unfit)
}

/// The entries that JSON can hold, as far as `bytes` of them go.
pub(crate) fn read_entries(
    dict: &Dict<'_>,
    mut bytes: usize,
    scratch: &Scratch,
) -> Map<String, Value> {
    let entry = |(key, view): (&str, View<'_>)| {
        bytes = bytes.checked_sub(key.len() + view.as_raw().len())?;
        Some((key.to_owned(), read(view, scratch).ok()?))
    };
    let mut entries = Map::new();
    for (key, value) in dict.entries(scratch).filter_map(entry) {
        // Of a repeated key the realm takes the last value that is not null. An authorizer must be
        // shown that one, or it would judge another request than the one that is routed.
        if !value.is_null() || !entries.contains_key(&key) {
            entries.insert(key, value);
        }
    }
    entries
}

pub(crate) fn encode(
    value: &impl serde::Serialize,
    serializer: Serializer,
) -> Result<Vec<u8>, Refusal> {
    let mut out = Vec::new();
    write(value, &mut Writer::new(serializer, &mut out)).map(|()| out)
}

pub(crate) fn write(value: &impl serde::Serialize, writer: &mut Writer<'_>) -> Result<(), Refusal> {
    let unfit =
        |error: &dyn std::fmt::Display| Refusal::new(reason::INVALID_ARGUMENT, error.to_string());
    let text = serde_json::to_vec(value).map_err(|error| unfit(&error))?;
    let view = View::new(&text, Serializer::Json, MAX_NESTING).map_err(|error| unfit(&error))?;
    Ok(writer.value(view, &Scratch::new())?)
}

/// About the bytes that [`read`] makes of a value. A small dictionary takes far more than its text.
pub(crate) fn tree_bytes(view: View<'_>, scratch: &Scratch) -> usize {
    const DICT_BYTES: usize = 640;
    const LIST_BYTES: usize = 4 * size_of::<Value>();
    let weigh = |token| match token {
        Token::End => 0,
        Token::Dict => DICT_BYTES,
        Token::List => LIST_BYTES,
        _ => size_of::<Value>(),
    };
    view.as_raw().len() + view.tokens(scratch).map_while(Result::ok).map(weigh).sum::<usize>()
}
