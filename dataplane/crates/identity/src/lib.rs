//! One tenant's identity layer, for every protocol.
//!
//! A [`Gate`] turns a credential into a [`Grant`], or refuses it. It also issues tokens, manages
//! run-time principals, and says which grants no longer hold. It knows nothing of sessions.
//!
//! Every wrong credential gets the same refusal after the same least delay, so that a client cannot
//! tell an unknown `authid` from a wrong secret, or either from a lockout.

#![forbid(unsafe_code)]

mod answer;
mod audit;
mod callback;
mod certificates;
mod challenge;
mod directory;
mod dynamic;
mod gate;
mod grant;
mod https;
mod jwt;
mod lockout;
mod login;
mod passwords;
mod scope;
pub mod scram;
mod secrets;
mod standing;
pub mod store;
mod throttle;
mod tickets;
mod tokens;
mod totp;

pub use challenge::{Challenge, Hello, Step};
pub use directory::{Issued, NewPrincipal, PrincipalSummary};
pub use gate::{Gate, Host};
pub use grant::{Grant, Origin, Terms};
pub use login::{Credential, Visit};
pub use scope::{Scope, Scopes};
pub use standing::{Revocations, Revoked};
pub use tokens::{Token, TokenSummary};

use crosstie_router::Refusal;

/// The reasons that this layer adds.
pub mod reason {
    /// A store, callback or authenticator did not answer, so the credential was not judged.
    pub const AUTHENTICATION_FAILED: &str = "wamp.error.authentication_failed";
    /// A session's token or JWT has expired.
    pub const EXPIRED: &str = "crosstie.close.credential_expired";
    /// A session's token was revoked.
    pub const REVOKED: &str = "crosstie.close.credential_revoked";
}

fn denied() -> Refusal {
    let message = "the authid or its credential is wrong";
    Refusal::new(crosstie_wamp::reason::AUTHENTICATION_DENIED, message)
}

/// A denial whose `cause` is for the audit log. `Gate::judge` gives the client [`denied`] instead.
fn denied_because(cause: impl Into<std::borrow::Cow<'static, str>>) -> Refusal {
    Refusal::new(crosstie_wamp::reason::AUTHENTICATION_DENIED, cause)
}

fn is_denial(refusal: &Refusal) -> bool {
    refusal.reason == crosstie_wamp::reason::AUTHENTICATION_DENIED
}

fn unjudged(message: impl Into<std::borrow::Cow<'static, str>>) -> Refusal {
    Refusal::new(reason::AUTHENTICATION_FAILED, message)
}

fn invalid(message: impl Into<std::borrow::Cow<'static, str>>) -> Refusal {
    Refusal::new(crosstie_wamp::reason::INVALID_ARGUMENT, message)
}

fn forbidden(message: impl Into<std::borrow::Cow<'static, str>>) -> Refusal {
    Refusal::new(crosstie_wamp::reason::NOT_AUTHORIZED, message)
}

fn over_limit(message: &'static str) -> Refusal {
    Refusal::new(crosstie_router::reason::LIMIT_EXCEEDED, message)
}

/// Milliseconds since 1970.
pub fn now_ms() -> u64 {
    std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}

/// What these locks guard is whole after every step.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
