//! Who a client has proved to be, and for how long that holds.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::Scopes;

/// The outcome of a login.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Grant {
    /// The `authid`.
    pub authid: String,
    /// The `authrole`.
    pub role: String,
    /// The `authmethod`.
    pub method: String,
    /// What it rests on.
    pub terms: Terms,
}

/// What a grant rests on, and what narrows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Terms {
    /// Who knew the client.
    pub origin: Origin,
    /// The ID of the token that stood in for its credential.
    pub token: Option<String>,
    /// The most that it may do.
    pub scopes: Scopes,
    /// When it ends, in milliseconds since 1970.
    pub expires_ms: Option<u64>,
    /// The `authextra` of WELCOME.
    pub extra: Option<Box<Value>>,
    /// Whether a one-time code was part of the login, which then cannot be repeated.
    pub used_code: bool,
    /// The only realm that the authenticator or callback was asked about.
    pub(crate) realm: Option<String>,
    /// The digest of the principal's credentials, as they were at the login.
    pub(crate) credentials: Option<String>,
    /// When the callback's word runs out.
    pub(crate) vouched_until_ms: Option<u64>,
}

/// Who knew a client. This is part of a stored token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Origin {
    /// Nobody: it has the tenant's anonymous role.
    Anonymous,
    /// The Tenant resource.
    Declared,
    /// The store, under this ID, which a namesake made later does not have.
    Runtime(String),
    /// This issuer of JWTs.
    Jwt(String),
    /// The dynamic authenticator.
    Authenticator,
    /// The tenant's callback.
    Callback,
    /// A realm's HTTP bridge, which has a role of its own.
    Bridge,
}

impl Grant {
    /// A grant that nothing narrows.
    pub fn new(authid: &str, role: &str, method: &str, origin: Origin) -> Self {
        let terms = Terms {
            origin,
            token: None,
            scopes: Scopes::ALL,
            expires_ms: None,
            extra: None,
            used_code: false,
            realm: None,
            credentials: None,
            vouched_until_ms: None,
        };
        Self::on(terms, authid.into(), role.into(), method.into())
    }

    /// A grant that another node made.
    pub fn on(terms: Terms, authid: String, role: String, method: String) -> Self {
        Self { authid, role, method, terms }
    }

    /// Whether something other than the resources knew the client.
    pub fn is_dynamic(&self) -> bool {
        !matches!(self.terms.origin, Origin::Anonymous | Origin::Declared | Origin::Bridge)
    }

    /// Whether the client has proved its `authid`.
    pub(crate) fn is_named(&self) -> bool {
        self.method != "anonymous"
            && !matches!(self.terms.origin, Origin::Anonymous | Origin::Bridge)
    }

    /// When it ends if its token is refreshed until `expires_ms`.
    pub fn prolonged(&self, expires_ms: u64) -> u64 {
        expires_ms.min(self.terms.vouched_until_ms.unwrap_or(u64::MAX))
    }

    pub(crate) fn resting_on(mut self, credentials: String) -> Self {
        self.terms.credentials = Some(credentials);
        self
    }

    pub(crate) fn expire_by(&mut self, deadline_ms: Option<u64>) {
        self.terms.expires_ms = self.terms.expires_ms.into_iter().chain(deadline_ms).min();
    }
}

/// Whether `text` may be an `authid` or a role.
pub(crate) fn is_name(text: &str) -> bool {
    (1..=253).contains(&text.len()) && !text.contains(char::is_control)
}
