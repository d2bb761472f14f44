//! Signed requests: HMAC-SHA256 over the key's name, a timestamp, a sequence number, a nonce and
//! the body, with all but the body given in the query.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use crosstie_crds::snapshot::Signing;
use hyper::StatusCode;
use jiff::{SignedDuration, Timestamp};
use ring::hmac;

use crate::request::Denial;

/// What a request claims in its query, checked for all that does not need the body.
pub(crate) struct SignedQuery {
    pub(crate) timestamp: Timestamp,
    pub(crate) signature: [u8; 32],
    /// The signed fields that come before the body.
    prefix: String,
}

impl SignedQuery {
    pub(crate) fn read(query: &str, signing: &Signing, now: Timestamp) -> Result<Self, Denial> {
        let field = |name: &str| {
            let found = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name);
            let missing = || format!("requests must be signed, and the query has no `{name}`");
            found.map(|(_, value)| value).ok_or_else(|| Denial::bad_request(missing()))
        };
        let integer = |name| -> Result<Cow<'_, str>, Denial> {
            let text = field(name)?;
            let invalid = |_| Denial::bad_request(format!("`{name}` must be an integer"));
            text.parse::<i128>().map(|_| text).map_err(invalid)
        };
        let key = field("key")?;
        let time = field("timestamp")?;
        let signature = field("signature")?;
        let prefix = format!("{key}{time}{}{}", integer("seq")?, integer("nonce")?);

        let timestamp: Timestamp = time.parse().map_err(|_| {
            Denial::bad_request("`timestamp` must be in UTC, such as 2011-10-14T16:59:51.123Z")
        })?;
        if now.duration_since(timestamp).abs() > skew(signing) {
            let seconds = signing.max_clock_skew_seconds;
            let why = format!("`timestamp` is more than {seconds} seconds from the router's clock");
            return Err(Denial::bad_request(why));
        }
        let signature = URL_SAFE_NO_PAD.decode(signature.trim_end_matches('=')).ok();
        let signature = signature.and_then(|bytes| bytes.try_into().ok());
        let signature = signature.filter(|_| key == signing.key).ok_or_else(forged)?;
        Ok(Self { timestamp, signature, prefix })
    }

    /// Compares in constant time.
    pub(crate) fn verify(&self, body: &[u8], signing: &Signing) -> Result<(), Denial> {
        let key = hmac::Key::new(hmac::HMAC_SHA256, signing.secret.expose().as_bytes());
        let signed = [self.prefix.as_bytes(), body].concat();
        hmac::verify(&key, &signed, &self.signature).map_err(|_| forged())
    }
}

pub(crate) fn skew(signing: &Signing) -> SignedDuration {
    SignedDuration::from_secs(signing.max_clock_skew_seconds.into())
}

fn forged() -> Denial {
    Denial::new(StatusCode::UNAUTHORIZED, "the key or the signature is wrong")
}
