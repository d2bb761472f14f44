//! WAMP-SCRAM, both as the specification has it (`wamp-scram`) and as Autobahn speaks it (`scram`).

use crosstie_crds::snapshot::{Principal, Scram};
use crosstie_router::Refusal;
use data_encoding::{BASE64, BASE64_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use ring::{digest, hmac};
use serde_json::{Value, json};

use crate::passwords::{MEMORY_KIB, PASSES, argon2id};
use crate::secrets::{is_same, random, sha256};
use crate::{Hello, denied};

/// The specification's name for the method.
pub(crate) const STANDARD_NAME: &str = "wamp-scram";
const ARGON2: &str = "argon2id-13";
const STANDARD_ARGON2: &str = "argon2id13";
const MAX_NONCE_BYTES: usize = 256;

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
        let salted = argon2id(password, &self.salt, iterations, memory)?;
        // Autobahn keys its HMACs with the hash's text, not with its bytes.
        let mut verifier = derive_keys(BASE64_NOPAD.encode(&salted).as_bytes());
        verifier["standard"] = derive_keys(&salted);
        verifier["kdf"] = json!(ARGON2);
        verifier["iterations"] = json!(iterations);
        verifier["memory"] = json!(memory);
        verifier["salt"] = json!(HEXLOWER.encode(&self.salt));
        Ok(verifier)
    }
}

fn derive_keys(salted_password: &[u8]) -> Value {
    json!({
        "stored-key": sha256(mac(salted_password, b"Client Key")),
        "server-key": HEXLOWER.encode(mac(salted_password, b"Server Key").as_ref()),
    })
}

/// The JSON of a new verifier for `password`, as a principal's Secret holds it.
pub fn derive(password: &str) -> Result<String, Refusal> {
    Ok(Terms::usual(random::<16>()?.into()).derive(password)?.to_string())
}

/// Whether the client asks for the method by the specification's name, ahead of Autobahn's.
pub(crate) fn is_standard(hello: &Hello) -> bool {
    let mut names = hello.methods.iter().map(String::as_str);
    names.find(|name| [STANDARD_NAME, "scram"].contains(name)) == Some(STANDARD_NAME)
}

/// What both sides sign.
pub(crate) struct Question {
    /// RFC 5802's `AuthMessage`, and Autobahn's. Clients mix the dialects, and either message binds
    /// the same name and nonces, so a proof of either is taken.
    messages: [String; 2],
    is_standard: bool,
}

/// Returns the question, and the extra of CHALLENGE.
pub(crate) fn ask(
    authid: &str,
    hello: &Hello,
    terms: &Terms,
) -> Result<(Question, Value), Refusal> {
    let refuse = |message| Refusal::new(denied().reason, message);
    // Going on without it would leave the client believing that its login cannot be relayed.
    if hello.extra.get("channel_binding").is_some_and(|name| !name.is_null() && name != "") {
        return Err(refuse("WAMP-SCRAM has no channel binding here; leave out `channel_binding`"));
    }
    let unfit = || refuse("authextra.nonce must be Base64");
    let client_nonce = hello.extra.get("nonce").and_then(Value::as_str);
    let client_nonce =
        client_nonce.filter(|nonce| nonce.len() <= MAX_NONCE_BYTES).ok_or_else(unfit)?;
    let theirs = BASE64.decode(client_nonce.as_bytes()).map_err(|_| unfit())?;
    let ours = random::<16>()?;

    let is_standard = is_standard(hello);
    let nonce = if is_standard {
        // The client checks that this begins with its own text, padding included.
        format!("{client_nonce}{}", BASE64.encode(&ours))
    } else {
        BASE64.encode(&[&theirs[..], &ours].concat())
    };
    let Terms { kdf, iterations, memory, .. } = terms;
    let kdf = if is_standard && kdf == ARGON2 { STANDARD_ARGON2 } else { kdf };
    let salt = BASE64.encode(&terms.salt);
    let mut extra = json!({"nonce": nonce, "kdf": kdf, "salt": salt, "iterations": iterations});
    if memory.is_some() || is_standard {
        extra["memory"] = json!(memory);
    }

    let message = |name: &str, binding: &str| {
        format!("n={name},r={client_nonce},r={nonce},s={salt},i={iterations},c={binding},r={nonce}")
    };
    let escaped = authid.replace('=', "=3D").replace(',', "=2C");
    // `biws` is the Base64 of `n,,`, which says that there is no channel binding.
    let messages = [message(&escaped, "biws"), message(authid, "")];
    Ok((Question { messages, is_standard }, extra))
}

impl Question {
    /// If the proof is right, the `authextra` with which the router proves itself in turn.
    pub(crate) fn verify(&self, verifier: Option<&Scram>, proof: &str) -> Option<Value> {
        let proof: [u8; 32] = BASE64.decode(proof.as_bytes()).ok()?.try_into().ok()?;
        let verifier = verifier?;
        let standard = verifier.standard.iter().map(|keys| (&keys.stored_key, &keys.server_key));
        for (stored_key, server_key) in
            standard.chain([(&verifier.stored_key, &verifier.server_key)])
        {
            let stored_key = unhex(stored_key.expose());
            let mut messages = self.messages.iter().map(String::as_bytes);
            let Some(message) = messages.find(|message| proves(&proof, &stored_key, message))
            else {
                continue;
            };
            let signature = BASE64.encode(mac(&unhex(server_key.expose()), message).as_ref());
            let mut extra = json!({"scram_server_signature": signature});
            if self.is_standard {
                extra["verifier"] = json!(signature);
            }
            return Some(extra);
        }
        None
    }
}

fn proves(proof: &[u8; 32], stored_key: &[u8], message: &[u8]) -> bool {
    let signature = mac(stored_key, message);
    let client_key: Vec<u8> = proof.iter().zip(signature.as_ref()).map(|(a, b)| a ^ b).collect();
    is_same(digest::digest(&digest::SHA256, &client_key), stored_key)
}
