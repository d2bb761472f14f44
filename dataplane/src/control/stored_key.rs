//! The form in which a node's key is kept on its volume.

use std::io::{self, ErrorKind};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use crosstie::worker::NodeKey;
use serde_json::{Value, json};

const VERSION: u64 = 1;

pub fn encode(key: &NodeKey) -> Vec<u8> {
    json!({"version": VERSION, "pkcs8": STANDARD.encode(key.to_pkcs8())}).to_string().into()
}

/// Damage is `InvalidData`, and another release's format is `Unsupported`. No error quotes the key.
pub fn decode(bytes: &[u8]) -> io::Result<NodeKey> {
    let malformed = || io::Error::new(ErrorKind::InvalidData, "the key file is malformed");
    let stored: Value = serde_json::from_slice(bytes).map_err(|_| malformed())?;
    let version = stored["version"].as_u64().ok_or_else(malformed)?;
    if version != VERSION {
        let cause = format!("it has format version {version}, but this release reads {VERSION}");
        return Err(io::Error::new(ErrorKind::Unsupported, cause));
    }
    let der = stored["pkcs8"].as_str().and_then(|text| STANDARD.decode(text).ok());
    NodeKey::from_pkcs8(&der.ok_or_else(malformed)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_stored_in_version_1_is_read() {
        // Its seed is all zeros.
        let key = decode(include_bytes!("fixtures/key-v1.json")).unwrap();
        let public = "3b6a27bcceb6a42d62a3a8d02a6f0d73653215771de243a63ac048a18b59da29";
        assert_eq!(key.public_key(), public);
    }
}
