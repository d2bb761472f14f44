//! WAMP-SCRAM, as Autobahn speaks it.

use crosstie_crds::snapshot::{Principal, Scram};
use crosstie_router::Refusal;
use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use ring::{digest, hmac};
use serde_json::{Value, json};

use crate::passwords::{MEMORY_KIB, PASSES, argon2id};
use crate::secrets::{is_same, random, sha256};

const ARGON2: &str = "argon2id-13";

fn mac(key: &[u8], message: &[u8]) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), message)
}

fn unhex(text: &str) -> Vec<u8> {
    HEXLOWER_PERMISSIVE.decode(text.as_bytes()).unwrap_or_default()
}

/// The public part of a verifier.
#[derive(Clone)]
pub(crate) struct Terms {
    kdf: String,
    iterations: u32,
    memory: Option<u32>,
    salt: Vec<u8>,
}

impl Terms {
    pub(crate) fn of(scram: &Scram) -> Self {
        let (iterations, memory) = (scram.iterations, scram.memory);
        Self { kdf: scram.kdf.clone(), iterations, memory, salt: unhex(&scram.salt) }
    }

    fn usual(salt: Vec<u8>) -> Self {
        Self { kdf: ARGON2.into(), iterations: PASSES, memory: Some(MEMORY_KIB), salt }
    }

    /// What an unknown `authid` is told, the same each time and on every worker: a declared
    /// principal's terms with a salt of its own. A principal that is made at run time gets these too.
    pub(crate) fn made_up(tenant: &str, declared: &[Principal], authid: &str) -> Self {
        let real: Vec<_> = declared.iter().filter_map(|each| each.scram.as_ref()).collect();
        let key: String = real.iter().map(|scram| &*scram.salt).chain([tenant]).collect();
        let noise = mac(key.as_bytes(), authid.as_bytes());
        let noise = noise.as_ref();
        let model = real.get(usize::from(noise[31]) % real.len().max(1));
        let mut terms = model.map_or_else(|| Self::usual(vec![0; 16]), |model| Self::of(model));
        terms.salt.iter_mut().zip(noise).for_each(|(byte, noise)| *byte = *noise);
        terms
    }

    /// The verifier of `password`. Slow.
    pub(crate) fn derive(&self, password: &str) -> Result<Value, Refusal> {
        let memory = self.memory.filter(|_| self.kdf == ARGON2).unwrap_or(MEMORY_KIB);
        let iterations = if self.kdf == ARGON2 { self.iterations } else { PASSES };
        // Autobahn keys its HMACs with the hash's text, not with its bytes.
        let salted = BASE64_NOPAD.encode(&argon2id(password, &self.salt, iterations, memory)?);
        Ok(json!({
            "kdf": ARGON2,
            "iterations": iterations,
            "memory": memory,
            "salt": HEXLOWER.encode(&self.salt),
            "stored-key": sha256(mac(salted.as_bytes(), b"Client Key")),
            "server-key": HEXLOWER.encode(mac(salted.as_bytes(), b"Server Key").as_ref()),
        }))
    }
}

/// The JSON of a new verifier for `password`, as a principal's Secret holds it.
pub fn derive(password: &str) -> Result<String, Refusal> {
    Ok(Terms::usual(random::<16>()?.into()).derive(password)?.to_string())
}

/// What both sides sign.
pub(crate) struct Question(String);

/// Returns the question, and the extra of CHALLENGE.
pub(crate) fn ask(
    authid: &str,
    client_nonce: Option<&str>,
    terms: &Terms,
) -> Result<(Question, Value), Refusal> {
    let unfit = || Refusal::new(crate::denied().reason, "authextra.nonce must be Base64");
    let client_nonce = client_nonce.filter(|nonce| nonce.len() <= 256).ok_or_else(unfit)?;
    let theirs = BASE64.decode(client_nonce.as_bytes()).map_err(|_| unfit())?;
    let nonce = BASE64.encode(&[&theirs[..], &random::<16>()?].concat());
    let (Terms { kdf, iterations, memory, .. }, salt) = (terms, BASE64.encode(&terms.salt));
    let text =
        format!("n={authid},r={client_nonce},r={nonce},s={salt},i={iterations},c=,r={nonce}");
    let mut extra = json!({"nonce": nonce, "kdf": kdf, "salt": salt, "iterations": iterations});
    if let Some(memory) = memory {
        extra["memory"] = json!(memory);
    }
    Ok((Question(text), extra))
}

impl Question {
    /// If the proof is right, the `authextra` with which the router proves itself in turn.
    pub(crate) fn verify(&self, verifier: Option<&Scram>, proof: &str) -> Option<Value> {
        let stored = verifier.map_or(vec![0; 32], |scram| unhex(scram.stored_key.expose()));
        let proof: [u8; 32] = BASE64.decode(proof.as_bytes()).ok()?.try_into().ok()?;
        let signature = mac(&stored, self.0.as_bytes());
        let key: Vec<u8> = proof.iter().zip(signature.as_ref()).map(|(a, b)| a ^ b).collect();
        let is_right = is_same(digest::digest(&digest::SHA256, &key), &stored);
        let server_key = unhex(verifier.filter(|_| is_right)?.server_key.expose());
        let ours = BASE64.encode(mac(&server_key, self.0.as_bytes()).as_ref());
        Some(json!({"scram_server_signature": ours}))
    }
}
