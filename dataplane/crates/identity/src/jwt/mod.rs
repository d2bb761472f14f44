//! JWTs of the issuers that a tenant trusts.

mod claims;
mod keys;
mod signatures;
mod source;

use crosstie_crds::snapshot::Jwt;
use crosstie_router::Refusal;
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, Validation};
use serde_json::Value;

use crate::{Gate, Grant, denied_because};
use keys::{Key, Keys};

/// For `nbf` alone: an issuer's clock may be ahead.
const LEEWAY_SECONDS: u64 = 30;
/// The most of another party's text that the log shows.
const MAX_QUOTED_BYTES: usize = 200;

pub(crate) struct Issuer {
    pub(crate) settings: Jwt,
    keys: Keys,
}

impl Gate {
    /// The unchecked `iss` claim of a ticket that is a JWT, if the tenant takes any JWTs.
    pub(crate) fn claimed_issuer(&self, ticket: &str) -> Option<Value> {
        self.auth().jwt_issuers.first_key_value()?;
        let claims: Value = jsonwebtoken::dangerous::insecure_decode_claims(ticket).ok()?;
        Some(claims["iss"].clone())
    }

    pub(crate) fn issuer(&self, claimed: &Value) -> Option<&Issuer> {
        self.issuers.iter().map(|issuer| &**issuer).find(|each| *claimed == each.settings.issuer)
    }
}

pub(crate) fn unknown_issuer(claimed: &Value) -> Refusal {
    denied_because(format!("the JWT's issuer {} is not a usable one of `auth.jwt`", quote(claimed)))
}

impl Issuer {
    pub(crate) fn new(settings: &Jwt) -> Self {
        signatures::install();
        Self { settings: settings.clone(), keys: Keys::new(settings) }
    }

    pub(crate) async fn verify(&self, token: &str) -> Result<Grant, Refusal> {
        let header = jsonwebtoken::decode_header(token).map_err(|_| {
            denied_because("the JWT's header is malformed, or has an unsupported `alg` or `crit`")
        })?;
        let keys = self.keys.with(header.kid.as_deref()).await?;
        let claims = self.signed_claims(token, &header, &keys).map_err(denied_because)?;
        claims::grant(&self.settings, &claims).map_err(denied_because)
    }

    /// The claims of a token that one of `keys` has signed, and whose time has come.
    fn signed_claims(&self, token: &str, header: &Header, keys: &[Key]) -> Result<Value, String> {
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss"]);
        validation.set_issuer(&[&self.settings.issuer]);
        // The audience may be in another claim, so it is checked with the rest of them.
        validation.validate_aud = false;
        validation.validate_nbf = true;
        validation.leeway = LEEWAY_SECONDS;

        let kid = header.kid.as_deref();
        let mut cause =
            format!("the issuer has no key with the JWT's `kid` {}", quote(&kid.into()));
        for key in keys.iter().filter(|key| key.may_be(kid)) {
            let error = match jsonwebtoken::decode(token, &key.material, &validation) {
                Ok(token) => return Ok(token.claims),
                Err(error) => error.into_kind(),
            };
            cause = match error {
                ErrorKind::InvalidSignature => "the JWT's signature is wrong".into(),
                ErrorKind::InvalidAlgorithm => {
                    format!("the JWT's `alg` {:?} does not fit the issuer's key", header.alg)
                }
                // No other key would mend the rest.
                ErrorKind::ExpiredSignature => return Err(claims::EXPIRED.into()),
                ErrorKind::ImmatureSignature => return Err("the JWT's `nbf` is yet to come".into()),
                ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name) => {
                    return Err(format!("the JWT's `{name}` is missing or malformed"));
                }
                _ => "the JWT is malformed".into(),
            };
        }
        Err(cause)
    }
}

/// A value from a client or an issuer, escaped and cut short for the log.
fn quote(value: &Value) -> String {
    let mut text = value.to_string();
    text.truncate(text.floor_char_boundary(MAX_QUOTED_BYTES));
    text
}
