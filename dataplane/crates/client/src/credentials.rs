//! How a client proves who it is: ticket, WAMP-CRA and cryptosign.

use std::fmt;
use std::num::NonZeroU32;
use std::sync::Arc;

use crosstie_wamp::Scratch;
use data_encoding::{BASE64, HEXLOWER_PERMISSIVE as HEX};
use ring::signature::{Ed25519KeyPair, KeyPair};
use ring::{hmac, pbkdf2};

use crate::{Dict, Error};

/// The most work that a router may ask for in a salted WAMP-CRA challenge.
const MAX_ITERATIONS: u64 = 1_000_000;
const MAX_KEY_BYTES: u64 = 128;

/// A way to authenticate, with its secret. `Debug` shows only the method.
#[derive(Clone, Default)]
pub struct Credentials(Method);

#[derive(Clone, Default)]
enum Method {
    #[default]
    Anonymous,
    Ticket(String),
    Cra(String),
    Cryptosign(Arc<Ed25519KeyPair>),
}

impl Credentials {
    /// A ticket, which is sent as it is: use it with TLS.
    pub fn ticket(ticket: impl Into<String>) -> Self {
        Self(Method::Ticket(ticket.into()))
    }

    /// A WAMP-CRA secret, or the password of a salted one.
    pub fn cra(secret: impl Into<String>) -> Self {
        Self(Method::Cra(secret.into()))
    }

    /// An Ed25519 private key, as the 64 hex digits of its seed. There is no channel binding.
    pub fn cryptosign(private_key: &str) -> Result<Self, Error> {
        let seed = HEX.decode(private_key.as_bytes()).ok();
        let key = seed.and_then(|seed| Ed25519KeyPair::from_seed_unchecked(&seed).ok());
        key.map(|key| Self(Method::Cryptosign(key.into())))
            .ok_or_else(|| Error::Settings("a cryptosign private key must be 64 hex digits".into()))
    }

    fn name(&self) -> &'static str {
        match self.0 {
            Method::Anonymous => "anonymous",
            Method::Ticket(_) => "ticket",
            Method::Cra(_) => "wampcra",
            Method::Cryptosign(_) => "cryptosign",
        }
    }

    /// Adds the method to the details of HELLO.
    pub(crate) fn announce(&self, details: &mut Dict) {
        details.insert("authmethods".into(), [self.name()].into_iter().collect());
        if let Method::Cryptosign(key) = &self.0 {
            let public = ("pubkey".into(), HEX.encode(key.public_key().as_ref()).into());
            details.insert("authextra".into(), Dict::from([public]).into());
        }
    }

    /// The signature that answers a challenge, or what is wrong with the challenge.
    pub(crate) fn sign<'a>(
        &self,
        method: &str,
        extra: &crosstie_wamp::Dict<'a>,
        scratch: &'a Scratch,
    ) -> Result<String, &'static str> {
        let text = |key| extra.get(key, scratch)?.as_str(scratch);
        let number = |key| extra.get(key, scratch)?.as_u64();
        match &self.0 {
            Method::Ticket(ticket) if method == self.name() => Ok(ticket.clone()),
            Method::Cra(secret) if method == self.name() => {
                let challenge = text("challenge").ok_or("the router's challenge is empty")?;
                let secret = match text("salt") {
                    Some(salt) => &derive(secret, salt, number("iterations"), number("keylen"))?,
                    None => secret,
                };
                let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
                Ok(BASE64.encode(hmac::sign(&key, challenge.as_bytes()).as_ref()))
            }
            Method::Cryptosign(key) if method == self.name() => {
                let challenge = text("challenge")
                    .and_then(|challenge| HEX.decode(challenge.as_bytes()).ok())
                    .filter(|challenge| challenge.len() == 32)
                    .ok_or("the router's challenge is not 32 bytes in hex")?;
                Ok(HEX.encode(&[key.sign(&challenge).as_ref(), &challenge].concat()))
            }
            _ => Err("the router asks for an authentication method that was not offered"),
        }
    }
}

fn derive(
    password: &str,
    salt: &str,
    iterations: Option<u64>,
    length: Option<u64>,
) -> Result<String, &'static str> {
    let iterations = Some(iterations.unwrap_or(1000))
        .filter(|iterations| *iterations <= MAX_ITERATIONS)
        .and_then(|iterations| NonZeroU32::new(iterations as u32))
        .ok_or("the router's challenge asks for no iterations, or for more than a million")?;
    let length =
        Some(length.unwrap_or(32))
            .filter(|length| (1..=MAX_KEY_BYTES).contains(length))
            .ok_or("the router's challenge asks for an empty key, or one longer than 128 bytes")?;
    let mut key = vec![0; length as usize];
    let algorithm = pbkdf2::PBKDF2_HMAC_SHA256;
    pbkdf2::derive(algorithm, iterations, salt.as_bytes(), password.as_bytes(), &mut key);
    Ok(BASE64.encode(&key))
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Credentials").field(&self.name()).finish()
    }
}
