//! WAMP-CRA: an HMAC-SHA256 of a challenge, under a shared key.

use alloc::string::String;
use alloc::vec::Vec;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crosstie_wamp::{Serializer, Writer};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;
use subtle::ConstantTimeEq;

use crate::{Method, Occasion, Principal, Principals, hex};

/// How a client derives its key from its password, by PBKDF2 with HMAC-SHA256.
#[derive(Clone, Debug)]
pub struct Salting {
    salt: String,
    iterations: u32,
    key_length: u32,
}

impl Salting {
    /// A key of `key_length` bytes, from this many `iterations`.
    pub fn new(salt: impl Into<String>, iterations: u32, key_length: u32) -> Self {
        Self { salt: salt.into(), iterations, key_length }
    }
}

#[derive(Clone)]
pub(crate) struct Cra {
    pub(crate) key: String,
    pub(crate) salting: Option<Salting>,
}

fn mac(key: &[u8], message: &str) -> [u8; 32] {
    let Ok(mut mac) = Hmac::<Sha256>::new_from_slice(key) else {
        unreachable!("HMAC takes any key")
    };
    mac.update(message.as_bytes());
    mac.finalize().into_bytes().into()
}

/// Writes the extra of CHALLENGE, and returns the text to sign. It leaves out the `authrole` that
/// the specification suggests, which would show who exists.
pub(crate) fn ask(
    principals: &Principals,
    authid: &str,
    occasion: &Occasion,
    extra: &mut Writer<'_>,
) -> String {
    let mut text = Vec::new();
    Writer::new(Serializer::Json, &mut text).dict(|fields| {
        fields.key("authid").text(authid).key("authmethod").text(Method::Cra.name());
        fields.key("authprovider").text("static").key("nonce").text(&hex(&occasion.entropy));
    });
    let text = String::from_utf8(text).unwrap_or_else(|_| hex(&occasion.entropy));
    extra.key("challenge").text(&text);

    let decoy = decoy_salting(principals, authid);
    let own = principals.get(authid).and_then(|principal| principal.cra.as_ref());
    if let Some(salting) = own.map_or(decoy.as_ref(), |cra| cra.salting.as_ref()) {
        extra.key("salt").text(&salting.salt).key("iterations").unsigned(salting.iterations.into());
        extra.key("keylen").unsigned(salting.key_length.into());
    }
    text
}

/// What decoy salts are made from: all the real ones. A key would do as well, but then anybody
/// could take a decoy home and test passwords against it.
pub(crate) fn decoy_key(principals: &[Principal]) -> [u8; 32] {
    let saltings =
        principals.iter().filter_map(|principal| principal.cra.as_ref()?.salting.as_ref());
    saltings
        .filter(|_| cfg!(feature = "cra"))
        .fold([0; 32], |key, salting| mac(&key, &salting.salt))
}

/// What an unknown `authid` is told: the terms of one of the real principals, with a salt of its
/// own. It is the same each time and on every worker, as a real one would be.
fn decoy_salting(principals: &Principals, authid: &str) -> Option<Salting> {
    let mut real = principals.with(Method::Cra).filter_map(|principal| principal.cra.as_ref());
    let noise = mac(&principals.decoy_key, authid);
    let [a, b, c, d, salt @ ..] = noise;
    let choice =
        u32::from_be_bytes([a, b, c, d]) as usize % principals.with(Method::Cra).len().max(1);
    let model = real.nth(choice)?.salting.as_ref()?;
    let digits = if model.salt.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        hex(&salt)
    } else {
        BASE64.encode(&salt[1..])
    };
    let keep_padding = |(real, made_up): (char, char)| if real == '=' { real } else { made_up };
    Some(Salting {
        salt: model.salt.chars().zip(digits.chars().cycle()).map(keep_padding).collect(),
        ..*model
    })
}

pub(crate) fn verify<'p>(
    principal: Option<&'p Principal>,
    text: &str,
    signature: &str,
) -> Option<&'p Principal> {
    let key = principal.and_then(|principal| principal.cra.as_ref()).map(|cra| &*cra.key);
    let expected = BASE64.encode(mac(key.unwrap_or_default().as_bytes(), text));
    let is_equal = bool::from(expected.as_bytes().ct_eq(signature.as_bytes()));
    principal.filter(|_| is_equal && key.is_some())
}
