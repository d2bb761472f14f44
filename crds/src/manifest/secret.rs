//! Secret documents. No error here quotes a value.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use serde_json::{Value, json};

use super::Fault;
use super::schema::mismatch;

pub(super) fn schema() -> Value {
    let values = json!({"type": "object", "additionalProperties": {}});
    json!({"type": "object", "properties": {
        "type": {"type": "string"},
        "immutable": {"type": "boolean"},
        "data": values,
        "stringData": values,
    }})
}

/// Decodes `data` and lays `stringData` over it, as the API server does.
pub(super) fn decode(document: &Value) -> Result<Secret, Fault> {
    let mut data = BTreeMap::new();
    for section in ["data", "stringData"] {
        for (key, value) in document[section].as_object().into_iter().flatten() {
            // What is not a key may be a value that slipped into a key's place.
            if !key.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c)) {
                let message = "keys may only have letters, digits, `-`, `_` and `.`";
                return Err((section.into(), message.into()));
            }
            let field = format!("{section}.{key}");
            let Some(text) = value.as_str() else { return Err((field, mismatch("string", value))) };
            let bytes = match section {
                "data" => STANDARD.decode(text.replace(['\r', '\n'], "")).map_err(|_| {
                    (field, "is not Base64; plain text belongs under `stringData`".to_owned())
                })?,
                _ => text.into(),
            };
            data.insert(key.clone(), ByteString(bytes));
        }
    }
    Ok(Secret { data: Some(data), ..Secret::default() })
}
