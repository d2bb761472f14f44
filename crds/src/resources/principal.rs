//! A Tenant's principals.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::SecretKeyRef;

/// A client identity, with at least one way to prove it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct PrincipalSpec {
    /// The `authid`.
    #[schemars(length(min = 1, max = 253), regex(pattern = "^[^\\x00-\\x1f]*$"))]
    pub name: String,
    /// The role that its sessions get. A realm that does not define it refuses them.
    #[schemars(length(min = 1, max = 253))]
    pub role: String,
    /// Logging in by sending a secret, which needs TLS to stay one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ticket: Option<TicketSpec>,
    /// Logging in by WAMP-CRA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cra: Option<CraSpec>,
    /// Logging in with an Ed25519 key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cryptosign: Option<CryptosignSpec>,
}

/// A ticket.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TicketSpec {
    /// Where the ticket is. A line break at its end is not part of it.
    pub secret_key_ref: SecretKeyRef,
}

/// A WAMP-CRA key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CraSpec {
    /// Where the key is. A line break at its end is not part of it. With `salting` it is the derived
    /// key in Base64, so that the password itself is stored nowhere.
    pub secret_key_ref: SecretKeyRef,
    /// How clients derive the key from their password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub salting: Option<Salting>,
}

/// The terms of PBKDF2 with HMAC-SHA256.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Salting {
    /// The salt, as text.
    #[schemars(length(min = 1, max = 128), regex(pattern = "^[^\\x00-\\x1f]*$"))]
    pub salt: String,
    /// The number of iterations.
    #[schemars(range(min = 1, max = 10_000_000))]
    pub iterations: u32,
    /// The derived key's length in bytes.
    #[schemars(range(min = 1, max = 128))]
    pub key_length: u32,
}

/// Ed25519 keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CryptosignSpec {
    /// The public keys, each 64 hex digits. No two principals of a tenant may share one.
    #[schemars(length(min = 1, max = 16), inner(length(min = 64, max = 64)))]
    pub public_keys: Vec<String>,
}
