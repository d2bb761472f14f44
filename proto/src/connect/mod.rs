//! The one way in which Crosstie's gRPC clients connect: URL, TLS, time-outs and login.
//!
//! This module is internal to Crosstie. It is not for users, and has no stable API.
//!
//! A client parses an [`Address`], turns it into a tonic endpoint with its own [`Settings`] and
//! [`Tls`], and adds a [`Login`] to each request. The steps are separate because each client words
//! its own errors. The pauses between attempts are in `crosstie-backoff`.

mod endpoint;
mod login;
#[cfg(test)]
mod tests;

pub use endpoint::{Address, Keepalive, Scheme, Settings, Tls};
pub use login::{InvalidLogin, Login, basic_authorization};

/// The text of an error's innermost cause, such as a refused connection. tonic's own text is only
/// "transport error".
pub fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
