//! Cryptosign: an Ed25519 signature of a random challenge, optionally bound to the TLS connection.

use crosstie_wamp::{Dict, Scratch, View, Writer};
use ed25519_dalek::{Signature, VerifyingKey};

use crate::{Denial, Occasion, Principal, from_hex, hex};

const BINDING: &str = "tls-exporter";

#[derive(Debug)]
pub(crate) struct Question {
    public_key: [u8; 32],
    /// The challenge, with the channel binding mixed in if there is one.
    message: [u8; 32],
}

/// Writes the extra of CHALLENGE.
pub(crate) fn ask(
    details: &Dict<'_>,
    occasion: &Occasion,
    extra: &mut Writer<'_>,
    scratch: &Scratch,
) -> Result<Question, Denial> {
    let authextra =
        details.get("authextra", scratch).and_then(View::as_dict).unwrap_or(Dict::EMPTY);
    let public_key =
        authextra.get("pubkey", scratch).and_then(|key| from_hex(key.as_str(scratch)?));
    let public_key =
        public_key.ok_or(Denial::Incomplete("authextra.pubkey must be 32 bytes in hex"))?;
    extra.key("challenge").text(&hex(&occasion.entropy)).key("channel_binding");
    let binding = match authextra.get("channel_binding", scratch).map(|name| name.as_str(scratch)) {
        None => {
            extra.null();
            [0; 32]
        }
        Some(name) => {
            extra.text(BINDING);
            occasion
                .channel_binding
                .filter(|_| name == Some(BINDING))
                .ok_or(Denial::ChannelBinding)?
        }
    };
    Ok(Question {
        public_key,
        message: core::array::from_fn(|index| occasion.entropy[index] ^ binding[index]),
    })
}

impl Question {
    pub(crate) fn is_for(&self, principal: &Principal) -> bool {
        principal.public_keys.contains(&self.public_key)
    }

    /// A signature is 64 bytes in hex, which most clients follow with what they signed.
    pub(crate) fn is_signed_by(&self, answer: &str) -> bool {
        let check = || {
            let (signature, signed) = answer.split_at_checked(128)?;
            (signed.is_empty() || from_hex(signed) == Some(self.message)).then_some(())?;
            let key = VerifyingKey::from_bytes(&self.public_key).ok()?;
            key.verify_strict(&self.message, &Signature::from_bytes(&from_hex(signature)?)).ok()
        };
        check().is_some()
    }
}
