//! WAMP's opening: from AUTHENTICATE to a grant.

use std::num::NonZeroU32;

use crosstie_auth::{Principal, Principals, from_hex};
use crosstie_crds::resources::AuthMethod;
use crosstie_router::Refusal;
use data_encoding::BASE64;
use serde_json::{Map, Value};

use crate::challenge::{Question, code};
use crate::login::{Attempt, Proven};
use crate::{Challenge, Gate, Grant, denied, scram};

/// The most that a worker spends on deriving a WAMP-CRA key from a password.
const MAX_ITERATIONS: u64 = 100_000;

impl Gate {
    /// Judges AUTHENTICATE against the principals as they are now.
    pub async fn answer(
        &self,
        challenge: &Challenge,
        signature: &str,
        extra: &Map<String, Value>,
    ) -> Result<Grant, Refusal> {
        let Challenge { method, hello, visit, .. } = challenge;
        let code = code(extra).or(code(&hello.extra));
        let attempt = &Attempt { method: *method, hello, code, visit };
        let first_factor = async {
            match &challenge.question {
                Question::Ticket => self.check_ticket(attempt, signature).await,
                Question::Signature(asked) => {
                    self.check_signature(attempt, challenge, asked, signature).await
                }
                Question::Scram(asked) => {
                    self.check_proof(attempt, challenge, asked, signature).await
                }
            }
        };
        let mut grant = self.judge(attempt, first_factor).await?;
        if *method == AuthMethod::Scram {
            grant.method = challenge.method_name().into();
        }
        Ok(grant)
    }

    async fn check_signature(
        &self,
        attempt: &Attempt<'_>,
        challenge: &Challenge,
        asked: &crosstie_auth::Challenge,
        signature: &str,
    ) -> Result<Proven, Refusal> {
        let signer = self.signers.verify(asked, signature).ok();
        if let Some(principal) = signer.and_then(|signer| self.declared(signer.name())) {
            return Ok(Proven::declared(principal, attempt.method));
        }
        let authid = attempt.authid().unwrap_or_default();
        let (secret, keys, proven) = match (self.runtime(authid).await?, &challenge.known) {
            (Some(found), _) => {
                let secret =
                    found.cra.as_ref().map(|key| self.seal.open(authid, key)).transpose()?;
                (secret, found.public_keys.clone(), found.proven(self, attempt.method))
            }
            (None, Some(known)) => (
                known.secret.clone(),
                known.pubkey.iter().cloned().collect(),
                known.proven(attempt),
            ),
            (None, None) => (None, Vec::new(), Err(denied())),
        };
        let derived = self.salted(secret.as_deref(), &challenge.extra).await?;
        let signs_with = |cra: Option<String>| {
            let mut signer = Principal::new(authid, "");
            cra.into_iter().for_each(|key| signer.set_cra(key, None));
            keys.iter().filter_map(|key| from_hex(key)).for_each(|key| signer.add_public_key(key));
            Principals::new([signer]).verify(asked, signature).is_ok()
        };
        // Beside a salt, authenticators give either the password or the key derived from it.
        let is_right = derived.is_some_and(|key| signs_with(Some(key))) || signs_with(secret);
        if is_right { proven } else { Err(denied()) }
    }

    /// The WAMP-CRA key that a client derives from `password`, if the challenge had it do so.
    async fn salted(
        &self,
        password: Option<&str>,
        extra: &Value,
    ) -> Result<Option<String>, Refusal> {
        let terms = || {
            let iterations = extra["iterations"].as_u64().filter(|n| *n <= MAX_ITERATIONS)?;
            let length = extra["keylen"].as_u64().filter(|length| *length <= 128)?;
            let texts = (password?.to_owned(), extra["salt"].as_str()?.to_owned());
            Some((texts, NonZeroU32::new(iterations as u32)?, vec![0; length as usize]))
        };
        let Some(((password, salt), iterations, mut key)) = terms() else { return Ok(None) };
        let derive = move || {
            let hash = ring::pbkdf2::PBKDF2_HMAC_SHA256;
            ring::pbkdf2::derive(hash, iterations, salt.as_bytes(), password.as_bytes(), &mut key);
            Some(BASE64.encode(&key))
        };
        self.lasting.hasher.run(derive).await
    }

    async fn check_proof(
        &self,
        attempt: &Attempt<'_>,
        challenge: &Challenge,
        asked: &scram::Question,
        proof: &str,
    ) -> Result<Proven, Refusal> {
        let (authid, method) = (attempt.authid().unwrap_or_default(), attempt.method);
        let (verifier, proven) =
            match (self.declared(authid), self.runtime(authid).await?, &challenge.known) {
                (Some(found), ..) => (found.scram.clone(), Ok(Proven::declared(found, method))),
                (_, Some(found), _) => (found.scram.clone(), found.proven(self, method)),
                (.., Some(known)) => (known.scram(), known.proven(attempt)),
                _ => (None, Err(denied())),
            };
        let mut extra = asked.verify(verifier.as_ref(), proof).ok_or_else(denied)?;
        let mut proven = proven?;
        if let Some(Value::Object(theirs)) = proven.grant.terms.extra.take().map(|extra| *extra) {
            theirs.into_iter().for_each(|(key, value)| extra[key] = value);
        }
        proven.grant.terms.extra = Some(extra.into());
        Ok(proven)
    }
}
