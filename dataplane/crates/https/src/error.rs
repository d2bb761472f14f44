//! The ways in which setting up a client, or an exchange, fails.

/// No variant's text quotes a key, a header or a body, so each may be logged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The client's private key cannot be parsed.
    #[error("the key is not PEM")]
    KeyNotPem,
    /// rustls refused the settings, as when a key does not match its certificate.
    #[error("{0}")]
    TlsSettings(String),
    /// The request's URL has a scheme that the settings do not allow. Nothing was sent.
    #[error("the URL's scheme is not allowed")]
    SchemeNotAllowed,
    /// The connection could not be made, or broke. The text is the innermost cause.
    #[error("{0}")]
    Transport(String),
    /// The response's body is larger than the settings allow.
    #[error("length limit exceeded")]
    BodyTooLarge,
    /// The response was not complete by the deadline.
    #[error("it did not answer in time")]
    TimedOut,
}

impl Error {
    /// hyper's own text is only "client error (Connect)": the cause is at the end of the chain.
    pub(crate) fn transport(mut error: &dyn std::error::Error) -> Self {
        while let Some(source) = error.source() {
            error = source;
        }
        Self::Transport(error.to_string())
    }
}
