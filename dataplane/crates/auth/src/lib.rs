//! WAMP authentication, for a router: ticket, WAMP-CRA and cryptosign.
//!
//! A host gives each HELLO to [`Principals::greet`]. If that returns a [`Challenge`], the host sends
//! it, keeps it, and gives it with the client's AUTHENTICATE to [`Principals::verify`]. Nothing
//! here does I/O, or has a clock or entropy of its own.
//!
//! A client cannot tell an unknown `authid` from a wrong secret: it gets a challenge either way, the
//! same work is done, and the denial is the same. Each method has a Cargo feature of its name.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod challenge;
mod cra;
mod cryptosign;
mod principals;

pub use challenge::{Challenge, Method, Occasion};
pub use cra::Salting;
pub use principals::{Principal, Principals};

use crosstie_wamp::{DecodeError, reason};

/// Why a client is not let in. The text is safe to send and to log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// The `authid` is unknown, or the credential is wrong.
    #[error("the authid or its credential is wrong")]
    Credentials,
    /// The client asked for a channel binding that its connection does not have.
    #[error("the only channel binding is tls-exporter, on a TLS 1.3 connection")]
    ChannelBinding,
    /// HELLO lacks what the method needs.
    #[error("{0}")]
    Incomplete(&'static str),
    /// HELLO is malformed.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
}

impl Denial {
    /// The reason of the ABORT.
    pub const fn reason(self) -> &'static str {
        match self {
            Self::Malformed(_) => reason::PROTOCOL_VIOLATION,
            _ => reason::AUTHENTICATION_DENIED,
        }
    }
}

fn hex(bytes: &[u8]) -> alloc::string::String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0x0f]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

/// Reads exactly `N` bytes from hex, such as a public key.
pub fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let (pairs, []) = text.as_bytes().as_chunks() else { return None };
    let mut bytes = [0; N];
    for (byte, &[high, low]) in bytes.iter_mut().zip(pairs) {
        *byte = (digit(high)? << 4 | digit(low)?) as u8;
    }
    (pairs.len() == N).then_some(bytes)
}
