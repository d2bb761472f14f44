//! How values become bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// Turns values into bytes and back. An error is a sentence for people.
pub trait Serializer: Send + Sync + 'static {
    /// Appends `value` to `bytes`.
    fn pack<T: Serialize + ?Sized>(&self, value: &T, bytes: &mut Vec<u8>) -> Result<(), String>;

    /// Reads what [`pack`](Self::pack) wrote.
    fn unpack<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String>;
}

/// JSON, the default. A float may come back one unit in the last place off, and must be finite.
#[derive(Clone, Copy, Debug, Default)]
pub struct Json;

impl Serializer for Json {
    fn pack<T: Serialize + ?Sized>(&self, value: &T, bytes: &mut Vec<u8>) -> Result<(), String> {
        serde_json::to_writer(bytes, value).map_err(|error| error.to_string())
    }

    fn unpack<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        serde_json::from_slice(bytes).map_err(|error| error.to_string())
    }
}

/// CBOR, which keeps every float exact.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cbor;

impl Serializer for Cbor {
    fn pack<T: Serialize + ?Sized>(&self, value: &T, bytes: &mut Vec<u8>) -> Result<(), String> {
        ciborium::into_writer(value, bytes).map_err(|error| error.to_string())
    }

    fn unpack<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, String> {
        ciborium::from_reader(bytes).map_err(|error| error.to_string())
    }
}
