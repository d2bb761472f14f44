//! A Tenant's principals.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{SecretKeyRef, SecretSource};

/// A client identity, with at least one way to prove it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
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
    /// Logging in by WAMP-SCRAM. The value is the JSON that `crosstie tenant scram` prints.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scram: Option<SecretSource>,
    /// Logging in with a secret of 24 bytes or more, sent as a ticket that needs no `authid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_key: Option<TicketSpec>,
    /// Logging in with a client certificate, on a transport that asks for one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<CertificateSpec>,
    /// A seed in Base32. Every login then also needs a fresh one-time code.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub totp: Option<SecretSource>,
}

/// A secret that clients send as it is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct TicketSpec {
    /// Where it is. A line break at its end is not part of it.
    pub secret_key_ref: SecretKeyRef,
    /// Has the operator make the Secret, with a random value, if it does not exist.
    #[serde(default)]
    pub generate: bool,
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
    /// Has the operator make the Secret, with a random value, if it does not exist.
    #[serde(default)]
    pub generate: bool,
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

/// A client certificate. Set one of the two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CertificateSpec {
    /// A DNS name among the certificate's alternative names. `clientCA` must have signed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub dns_name: Option<String>,
    /// The SHA-256 or SHA-1 digest of one certificate, in hex, with or without colons.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 40, max = 95))]
    pub fingerprint: Option<String>,
}
