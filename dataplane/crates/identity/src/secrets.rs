//! Making, hashing, comparing and encrypting secrets.

use crosstie_router::Refusal;
use data_encoding::{BASE64, BASE64URL_NOPAD, HEXLOWER};
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use ring::rand::{SecureRandom, SystemRandom};
use ring::{digest, hkdf};
use subtle::ConstantTimeEq;

pub(crate) fn random<const N: usize>() -> Result<[u8; N], Refusal> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| crate::unjudged("the system has no entropy"))?;
    Ok(bytes)
}

pub(crate) fn new_secret() -> Result<String, Refusal> {
    Ok(BASE64URL_NOPAD.encode(&random::<32>()?))
}

pub(crate) fn new_id() -> Result<String, Refusal> {
    Ok(HEXLOWER.encode(&random::<8>()?))
}

pub(crate) fn sha256(bytes: impl AsRef<[u8]>) -> String {
    HEXLOWER.encode(digest::digest(&digest::SHA256, bytes.as_ref()).as_ref())
}

/// How an `authid` appears in the names of records, which every store can then hold and order.
pub(crate) fn subject(authid: &str) -> String {
    sha256(authid)[..32].into()
}

pub(crate) fn is_same(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    a.as_ref().ct_eq(b.as_ref()).into()
}

/// Does the same work whether or not there is a digest.
pub(crate) fn has_digest(secret: &str, digest: Option<&str>) -> bool {
    is_same(sha256(secret), digest.unwrap_or(&"-".repeat(64)))
}

/// Encrypts what a store must hold but cannot hash. The memory store has no key, and nothing at rest.
pub(crate) struct Seal(Option<LessSafeKey>);

impl Seal {
    pub(crate) fn new(tenant: &str, key: Option<&str>) -> Self {
        Self(key.and_then(|key| {
            let key =
                hkdf::Salt::new(hkdf::HKDF_SHA256, b"crosstie store 1").extract(key.as_bytes());
            let info = [tenant.as_bytes()];
            Some(LessSafeKey::new(UnboundKey::from(key.expand(&info, &CHACHA20_POLY1305).ok()?)))
        }))
    }

    /// `owner` is authenticated too, so that a value cannot be moved to another record.
    pub(crate) fn close(&self, owner: &str, secret: &str) -> Result<String, Refusal> {
        let Some(key) = &self.0 else { return Ok(secret.into()) };
        let (nonce, mut body) = (random::<NONCE_LEN>()?, secret.as_bytes().to_vec());
        key.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(owner),
            &mut body,
        )
        .map_err(|_| crate::invalid("the secret is too long"))?;
        Ok(BASE64.encode(&[&nonce[..], &body].concat()))
    }

    pub(crate) fn open(&self, owner: &str, sealed: &str) -> Result<String, Refusal> {
        let Some(key) = &self.0 else { return Ok(sealed.into()) };
        let open = || {
            let mut bytes = BASE64.decode(sealed.as_bytes()).ok()?;
            let (nonce, body) = bytes.split_first_chunk_mut()?;
            let nonce = Nonce::assume_unique_for_key(*nonce);
            String::from_utf8(key.open_in_place(nonce, Aad::from(owner), body).ok()?.to_vec()).ok()
        };
        open().ok_or_else(|| {
            crate::unjudged("the store's `encryptionKey` is not the one in use before")
        })
    }
}
