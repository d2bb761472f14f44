//! The ways in which a Tenant's clients authenticate.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{PrincipalSpec, SecretKeyRef, SecretSource};

/// The ways in which a tenant's clients authenticate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [{
    "rule": "has(self.callback) == (self.mode != 'ServerManaged')",
    "message": "the modes TenantManaged and Hybrid need a callback, and no other takes one",
}]))]
#[non_exhaustive]
pub struct AuthSpec {
    /// Who decides on a login.
    #[serde(default)]
    pub mode: AuthMode,
    /// Admits clients without credentials, whatever the mode.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub anonymous: Option<Anonymous>,
    /// The clients that log in. Removing one, or changing its role, ends its sessions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 4096))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub principals: Vec<PrincipalSpec>,
    /// Also admits the principals that `crosstie tenant` makes, which live in the store.
    #[serde(default)]
    pub runtime_principals: bool,
    /// The roles that may manage run-time principals, lockouts and everybody's tokens.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 253)))]
    pub admin_roles: Vec<String>,
    /// The authorities, in PEM, that sign the certificates of principals with a `dnsName`.
    #[serde(rename = "clientCA", skip_serializing_if = "Option::is_none")]
    pub client_ca: Option<SecretSource>,
    /// The issuers whose JWTs are accepted as tickets. Removing one ends its sessions.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["issuer"]))]
    pub jwt: Vec<JwtSpec>,
    /// The tenant's own service, for the modes `TenantManaged` and `Hybrid`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback: Option<CallbackSpec>,
    /// A WAMP procedure that knows further clients, as Crossbar's dynamic authenticators do.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authenticator: Option<Authenticator>,
    /// Lets clients exchange their credentials for tokens. Removing this ends all such sessions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tokens: Option<Tokens>,
    /// Refuses a principal for a while after wrong credentials, whoever sent them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lockout: Option<Lockout>,
    /// Failed logins that each worker takes from one address, before it refuses that address.
    #[serde(default = "number::<600>")]
    #[schemars(range(min = 1, max = 1_000_000))]
    pub max_failures_per_minute: u32,
    /// A database for tokens, lockouts and run-time principals. They are in memory without it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store: Option<StoreSpec>,
}

pub(crate) const fn number<const N: u32>() -> u32 {
    N
}

/// Who decides on a login.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum AuthMode {
    /// The router.
    #[default]
    ServerManaged,
    /// The callback, which is sent each ticket.
    TenantManaged,
    /// The router and then the callback. Both must agree.
    Hybrid,
}

/// Admission without credentials.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Anonymous {
    /// The role that such clients get. A realm that does not define it refuses them.
    #[schemars(length(min = 1, max = 253))]
    pub role: String,
}

/// An issuer of JWTs. Set `key` or `jwksURL`, or neither to find its keys by OpenID Connect
/// discovery.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct JwtSpec {
    /// What the `iss` claim must be. For discovery it is an HTTPS URL, and the cluster's
    /// `tenantEndpoints` must allow both it and the `jwks_uri` that it names.
    #[schemars(length(min = 1, max = 1024))]
    pub issuer: String,
    /// What the `aud` claim, or the `audienceClaim`, must be or hold.
    #[schemars(length(min = 1, max = 1024))]
    pub audience: String,
    /// Further audiences, each of which is accepted in place of `audience`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 64), inner(length(min = 1, max = 1024)))]
    #[schemars(extend("x-kubernetes-list-type" = "set"))]
    pub additional_audiences: Vec<String>,
    /// The claim that holds the audience instead of `aud`, such as `client_id` in Amazon Cognito's
    /// access tokens.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub audience_claim: Option<String>,
    /// Conditions on other claims. A JWT must meet all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 16))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub required_claims: Vec<RequiredClaim>,
    /// A public key in PEM or in bare Base64, or an HMAC secret of 32 bytes or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<SecretSource>,
    /// The HTTPS URL of a JSON Web Key Set. The cluster's `tenantEndpoints` must allow it.
    #[serde(rename = "jwksURL", skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 1024))]
    pub jwks_url: Option<String>,
    /// The authorities, in PEM, to trust for `jwksURL` or discovery instead of the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca: Option<SecretSource>,
    /// The authorities, in PEM, to trust for `jwksURL` or discovery. It takes the place of `ca`, and
    /// needs no Secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 65_536))]
    pub ca_bundle: Option<String>,
    /// The claim that becomes the `authid`.
    #[serde(default = "subject")]
    #[schemars(length(min = 1, max = 253))]
    pub authid_claim: String,
    /// The roles that it may give. A client gets the first that `roleClaim` names.
    #[schemars(length(min = 1, max = 64), inner(length(min = 1, max = 253)))]
    pub roles: Vec<String>,
    /// The claim that holds a role, or a list of them. Without it, `roles` must have just one. A
    /// nested claim is named like `realm_access.roles`, or like `/kubernetes.io/namespace`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub role_claim: Option<String>,
    /// The claim that holds scopes. Without it, a client may do all that its role may.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub scopes_claim: Option<String>,
}

/// A condition on one claim of a JWT.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct RequiredClaim {
    /// The claim. A nested one is named like `realm_access.roles`, or like `/kubernetes.io/namespace`.
    #[schemars(length(min = 1, max = 253))]
    pub name: String,
    /// The claim must equal one of these, or be a list that holds one. A boolean or a number is
    /// compared as its JSON text, such as `"true"`.
    #[schemars(length(min = 1, max = 256), inner(length(min = 1, max = 1024)))]
    #[schemars(extend("x-kubernetes-list-type" = "set"))]
    pub values: Vec<String>,
}

fn subject() -> String {
    "sub".into()
}

/// An HTTPS service that decides on logins.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct CallbackSpec {
    /// Where logins are posted. The cluster's `tenantEndpoints` must allow it.
    #[schemars(length(max = 1024))]
    pub url: String,
    /// How long it has to answer, before the login is refused.
    #[serde(default = "number::<5>")]
    #[schemars(range(min = 1, max = 60))]
    pub timeout_seconds: u32,
    /// The authorities, in PEM, to trust instead of the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca: Option<SecretSource>,
    /// A Secret with the `tls.crt` and `tls.key` that workers present.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub client_secret_name: Option<String>,
}

/// A procedure that is called with `(realm, authid, details)`, and returns a principal.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Authenticator {
    /// Its URI.
    #[schemars(length(min = 1, max = 1024))]
    pub procedure: String,
    /// The tenant's realm that has it. When absent, the one that the client asks for.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(min = 1, max = 253))]
    pub realm: Option<String>,
    /// The methods that it is asked about.
    #[schemars(length(min = 1, max = 8))]
    pub methods: Vec<AuthMethod>,
    /// How long it has to answer, before the login is refused.
    #[serde(default = "number::<5>")]
    #[schemars(range(min = 1, max = 60))]
    pub timeout_seconds: u32,
    /// How long each worker reuses an acceptance for the same credential.
    #[serde(default)]
    #[schemars(range(min = 0, max = 86400))]
    pub cache_seconds: u32,
}

/// A WAMP `authmethod`.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum AuthMethod {
    /// No credential.
    Anonymous,
    /// A secret that is sent as it is.
    Ticket,
    /// WAMP-CRA.
    Wampcra,
    /// WAMP-SCRAM.
    Scram,
    /// An Ed25519 signature.
    Cryptosign,
    /// A client certificate.
    Tls,
}

/// How long tokens last.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Tokens {
    /// The longest life of an access token.
    #[serde(default = "number::<3600>")]
    #[schemars(range(min = 1, max = 31_622_400))]
    pub lifetime_seconds: u32,
    /// How long after it was issued a token can still be refreshed.
    #[serde(default = "number::<2_592_000>")]
    #[schemars(range(min = 1, max = 31_622_400))]
    pub refresh_seconds: u32,
}

/// When a principal is locked out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Lockout {
    /// Failed logins in a row.
    #[serde(default = "number::<5>")]
    #[schemars(range(min = 1, max = 1000))]
    pub max_failures: u32,
    /// How long the lockout lasts, and how long a failure is remembered.
    #[serde(default = "number::<300>")]
    #[schemars(range(min = 1, max = 604_800))]
    pub duration_seconds: u32,
}

/// A database.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StoreSpec {
    /// A `postgres://`, `mysql://`, `redis://` or `rediss://` URL. The cluster's `tenantEndpoints`
    /// must allow it.
    pub url: SecretSource,
    /// Random text of 32 bytes or more, which encrypts the secrets that cannot be hashed.
    pub encryption_key: SecretSource,
}

impl AuthSpec {
    /// The values that the operator is asked to make up.
    pub fn generated(&self) -> impl Iterator<Item = &SecretKeyRef> {
        let credentials = self.principals.iter().flat_map(|spec| [&spec.ticket, &spec.api_key]);
        let plain = credentials.flatten().filter(|spec| spec.generate);
        let cra = self.principals.iter().filter_map(|spec| spec.cra.as_ref());
        let cra = cra.filter(|spec| spec.generate).map(|spec| &spec.secret_key_ref);
        plain.map(|spec| &spec.secret_key_ref).chain(cra)
    }
}
