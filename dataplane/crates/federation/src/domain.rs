//! A domain's identity.

use std::fmt;
use std::num::NonZeroU64;

use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};

use crate::hex::hex_value;

/// Names a domain. It is a fingerprint of the root key, so nobody has to hand these out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DomainId(pub(crate) NonZeroU64);

impl fmt::Display for DomainId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl fmt::Debug for DomainId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

hex_value!(
    /// The public half of a [`RootKey`], which partners pin.
    PublicKey, "ed25519:", 32
);

hex_value!(
    /// A root key's signature.
    Signature, "", 64
);

impl PublicKey {
    /// The domain that this key speaks for.
    pub fn domain(&self) -> DomainId {
        let fingerprint = blake3::derive_key("crosstie federation 1 domain", &self.0);
        let id = NonZeroU64::new(u64::from_be_bytes(fingerprint.as_chunks().0[0]));
        DomainId(id.unwrap_or(NonZeroU64::MIN))
    }

    pub(crate) fn signed(&self, message: &[u8], signature: &Signature) -> bool {
        UnparsedPublicKey::new(&ED25519, self.0).verify(message, &signature.0).is_ok()
    }
}

/// The Ed25519 key that signs a domain's manifest and its published log.
pub struct RootKey(Ed25519KeyPair);

impl RootKey {
    /// The key with this secret, which must be random.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(Ed25519KeyPair::from_seed_unchecked(&seed).expect("any 32 bytes are a seed"))
    }

    /// Its public half.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.public_key().as_ref().as_chunks().0[0])
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).as_ref().as_chunks().0[0])
    }
}
