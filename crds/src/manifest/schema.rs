//! Checks a value against the structural part of its OpenAPI schema.

use serde_json::{Map, Value};

use super::{Fault, join};
use crate::spelling::suggest;

/// Adds every fault of `value` to `faults`, and drops its null fields as the API server does.
pub(super) fn check(value: &mut Value, schema: &Value, path: &str, faults: &mut Vec<Fault>) {
    let mut fail = |message| faults.push((path.to_owned(), message));
    match (schema["type"].as_str(), value) {
        (None, _) | (Some("boolean"), Value::Bool(_)) => {}
        (Some("object"), Value::Object(fields)) => object(fields, schema, path, faults),
        (Some("array"), Value::Array(items)) => {
            if let Some(bound) = breach(items.len() as f64, schema, "minItems", "maxItems") {
                fail(format!("has {} entries, but must have {bound}", items.len()));
            }
            for (index, item) in items.iter_mut().enumerate() {
                check(item, &schema["items"], &format!("{path}[{index}]"), faults);
            }
        }
        (Some("string"), Value::String(text)) => {
            let length = text.chars().count();
            if let Some(bound) = breach(length as f64, schema, "minLength", "maxLength") {
                fail(format!("has {length} characters, but must have {bound}"));
            }
            if let Some(valid) = schema["enum"].as_array()
                && !valid.iter().any(|name| name == text)
            {
                let hint = suggest(text, valid.iter().filter_map(Value::as_str));
                fail(format!("unknown value {text:?}{hint}"));
            }
        }
        (Some("integer"), Value::Number(number)) if !number.is_f64() => {
            let breached = number.as_f64().and_then(|n| breach(n, schema, "minimum", "maximum"));
            if let Some(bound) = breached {
                fail(format!("is {number}, but must be {bound}"));
            }
        }
        (Some(expected), found) => fail(mismatch(expected, found)),
    }
}

fn object(fields: &mut Map<String, Value>, schema: &Value, path: &str, faults: &mut Vec<Fault>) {
    let none = Map::new();
    let known = schema["properties"].as_object().unwrap_or(&none);
    let others = schema.get("additionalProperties");
    let mut hints = String::new();
    for (key, value) in fields.iter_mut() {
        match known.get(key).or(others) {
            Some(_) if value.is_null() => {}
            Some(schema) => check(value, schema, &join(path, key), faults),
            None => {
                let hint = suggest(key, known.keys().map(String::as_str));
                faults.push((
                    join(path, &key.escape_debug().to_string()),
                    format!("unknown field{hint}"),
                ));
                hints += &hint;
            }
        }
    }
    fields.retain(|_, value| !value.is_null());
    for key in schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        // A misspelt field is one mistake, not two.
        if !fields.contains_key(key) && !hints.contains(&format!("`{key}`?")) {
            faults.push((join(path, key), "is required".into()));
        }
    }
}

/// The bound that `amount` breaks, in words.
fn breach(amount: f64, schema: &Value, min: &str, max: &str) -> Option<String> {
    match (schema[min].as_f64(), schema[max].as_f64()) {
        (Some(min), _) if amount < min => Some(format!("at least {min}")),
        (_, Some(max)) if amount > max => Some(format!("at most {max}")),
        _ => None,
    }
}

/// Names the types and not the value, which may be a secret.
pub(super) fn mismatch(expected: &str, found: &Value) -> String {
    let hint = match (expected, found) {
        ("string", Value::Bool(_) | Value::Number(_)) => "; put it in quotes",
        ("integer" | "boolean", Value::String(_)) => "; write it without quotes or a unit",
        _ => "",
    };
    let expected = match expected {
        "object" => "a mapping",
        "array" => "a list",
        "integer" => "a whole number",
        "boolean" => "true or false",
        _ => "text",
    };
    let found = match found {
        Value::Null => "nothing",
        Value::Bool(_) => "a boolean",
        Value::Number(number) if number.is_f64() => "a fraction or a huge number",
        Value::Number(_) => "a number",
        Value::String(_) => "text",
        Value::Array(_) => "a list",
        Value::Object(_) => "a mapping",
    };
    format!("expected {expected}, found {found}{hint}")
}
