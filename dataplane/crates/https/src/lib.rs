//! A pooled HTTP/1.1 client over rustls, with a deadline and a size limit on every exchange.
//!
//! This crate is internal to Crosstie. It is not for users, and has no stable API.

#![forbid(unsafe_code)]

mod client;
mod connector;
mod error;
#[cfg(test)]
mod tests;
mod tls;

#[doc(hidden)]
pub use client::{Client, Schemes, Settings};
#[doc(hidden)]
pub use error::Error;
#[doc(hidden)]
pub use tls::{
    Identity, certificate_advice, crypto_provider, has_system_authorities, parse_authorities,
};
