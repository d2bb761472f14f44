//! How a tenant's clients log in, with every Secret read.

use serde::{Deserialize, Serialize};

use super::{Secret, Tls};
use crate::resources::{
    AuthMode, Authenticator, CertificateSpec, Lockout, RequiredClaim, Salting, Tokens,
};

/// A tenant's ways in. A part whose Secret is unusable is absent, and admits nobody.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Auth {
    /// Who decides.
    pub mode: AuthMode,
    /// The role of clients without credentials.
    pub anonymous_role: Option<String>,
    /// Sorted by name.
    pub principals: Vec<Principal>,
    /// Whether principals may also be made at run time.
    pub runtime_principals: bool,
    /// The roles that manage those, and everybody's tokens.
    pub admin_roles: Vec<String>,
    /// The authorities of client certificates, in PEM.
    pub client_ca: Option<String>,
    /// Sorted by issuer.
    pub jwt: Vec<Jwt>,
    /// The issuers with `audience_claim`, `required_claims` or `discovery`, sorted too. A worker of
    /// release 0.1 would skip those checks in `jwt`. It does not see this list, so it admits nobody.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extended_jwt: Vec<Jwt>,
    /// Every issuer that is listed, with its roles. Its sessions go on while its key is unusable.
    pub jwt_issuers: std::collections::BTreeMap<String, Vec<String>>,
    /// The tenant's own service.
    pub callback: Option<Callback>,
    /// The procedure that knows further clients.
    pub authenticator: Option<Authenticator>,
    /// How long tokens last, if they are issued.
    pub tokens: Option<Tokens>,
    /// When a principal is locked out.
    pub lockout: Option<Lockout>,
    /// Failed logins from one address.
    pub max_failures_per_minute: u32,
    /// Where tokens, lockouts and run-time principals are.
    pub store: Store,
}

/// A client identity, with those of its credentials that are usable.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Principal {
    /// The `authid`.
    pub name: String,
    /// The `authrole`.
    pub role: String,
    /// The SHA-256 digest of its ticket, in hex.
    pub ticket_sha256: Option<Secret>,
    /// The same of its API key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub api_key_sha256: Option<Secret>,
    /// Its WAMP-CRA key.
    pub cra: Option<Cra>,
    /// Its WAMP-SCRAM verifier.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scram: Option<Scram>,
    /// Its Ed25519 keys, in lower-case hex.
    pub public_keys: Vec<String>,
    /// Its client certificate, with a fingerprint in lower-case hex alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub certificate: Option<CertificateSpec>,
    /// Its TOTP seed, in upper-case Base32 without padding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub totp: Option<Secret>,
}

/// A WAMP-CRA key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cra {
    /// What challenges are signed with.
    pub key: Secret,
    /// How clients derive that from their password.
    pub salting: Option<Salting>,
}

/// A WAMP-SCRAM verifier, in the form that Autobahn derives and Crossbar stores.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct Scram {
    /// `argon2id-13` or `pbkdf2`.
    pub kdf: String,
    /// The passes of the key derivation.
    pub iterations: u32,
    /// Argon2's memory, in KiB.
    #[serde(default)]
    pub memory: Option<u32>,
    /// In hex.
    pub salt: String,
    /// In hex.
    pub stored_key: Secret,
    /// In hex.
    pub server_key: Secret,
    /// The keys for clients that follow the specification, where they differ. Those use the bytes of
    /// an Argon2 hash, and Autobahn uses its Base64.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub standard: Option<ScramKeys>,
}

/// The two keys that WAMP-SCRAM derives from a salted password.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub struct ScramKeys {
    /// The key that checks a client's proof, in hex.
    pub stored_key: Secret,
    /// The key that signs the router's proof, in hex.
    pub server_key: Secret,
}

/// An issuer of JWTs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Jwt {
    /// The `iss` claim.
    pub issuer: String,
    /// One of the `aud` claim.
    pub audience: String,
    /// Accepted in place of `audience`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub additional_audiences: Vec<String>,
    /// The claim that holds the audience, if that is not `aud`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub audience_claim: Option<String>,
    /// Conditions that must all hold.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub required_claims: Vec<RequiredClaim>,
    /// What signatures are checked against.
    pub keys: JwtKeys,
    /// Present if the endpoint in `keys` serves an OpenID configuration, which names the key set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discovery: Option<Discovery>,
    /// The claim that is the `authid`.
    pub authid_claim: String,
    /// The claim that chooses among `roles`.
    pub role_claim: Option<String>,
    /// The roles that it may give, the preferred one first.
    pub roles: Vec<String>,
    /// The claim that holds scopes.
    pub scopes_claim: Option<String>,
}

/// The bounds on where an issuer's OpenID configuration may send a worker.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Discovery {
    /// The cluster's `tenantEndpoints`.
    pub allowed_endpoints: Vec<String>,
}

impl Discovery {
    /// The endpoint of a discovered `url`, held to the same rules as a URL in a Tenant. It has no
    /// `ca`. The error is a sentence for the log.
    pub fn endpoint(&self, url: &str) -> Result<Endpoint, String> {
        crate::compile::endpoints::https(&self.allowed_endpoints, url).map_err(|(_, cause)| cause)
    }
}

/// The keys of an issuer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum JwtKeys {
    /// A public key in PEM.
    Public(String),
    /// An HMAC secret.
    Shared(Secret),
    /// A JSON Web Key Set.
    Set(Endpoint),
}

/// An HTTPS service that the cluster's owner allows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Endpoint {
    /// A name or an address, without brackets.
    pub host: String,
    /// The TCP port.
    pub port: u16,
    /// The path and query.
    pub path: String,
    /// The authorities to trust instead of the system's, in PEM.
    pub ca: Option<String>,
    /// The certificate to present.
    pub client: Option<Tls>,
}

/// A tenant's own authentication service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Callback {
    /// Where it is.
    pub endpoint: Endpoint,
    /// How long it has to answer.
    pub timeout_seconds: u32,
}

/// Where a tenant's tokens, lockouts and run-time principals are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Store {
    /// In the workers' memory.
    #[default]
    Memory,
    /// In a database.
    External {
        /// Its URL, with the password.
        url: Secret,
        /// What secrets that cannot be hashed are encrypted with.
        encryption_key: Secret,
    },
    /// In a database whose settings are faulty, so that it counts as down.
    Unusable,
}
