//! A node's Ed25519 key.

use std::fmt::{self, Write};
use std::io;
use std::sync::Arc;

use ring::rand::SystemRandom;
use ring::signature::{Ed25519KeyPair, KeyPair};

/// The key by which a worker or proxy proves to the other nodes who it is.
#[derive(Clone)]
pub struct NodeKey {
    pkcs8: Arc<[u8]>,
    pair: Arc<Ed25519KeyPair>,
}

impl NodeKey {
    /// Makes a new key.
    pub fn generate() -> io::Result<Self> {
        let pkcs8 = Ed25519KeyPair::generate_pkcs8(&SystemRandom::new());
        Self::from_pkcs8(pkcs8.map_err(|_| io::Error::other("the system has no entropy"))?.as_ref())
    }

    /// Reads a key that [`to_pkcs8`](Self::to_pkcs8) wrote.
    pub fn from_pkcs8(der: &[u8]) -> io::Result<Self> {
        let invalid =
            |_| io::Error::new(io::ErrorKind::InvalidData, "not an Ed25519 key in PKCS #8");
        let pair = Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).map_err(invalid)?;
        Ok(Self { pkcs8: der.into(), pair: pair.into() })
    }

    /// The secret key, in PKCS #8 DER.
    pub fn to_pkcs8(&self) -> &[u8] {
        &self.pkcs8
    }

    /// The public key in hex, as a snapshot lists it.
    pub fn public_key(&self) -> String {
        hex(self.pair.public_key().as_ref())
    }

    pub(super) fn pair(&self) -> &Ed25519KeyPair {
        &self.pair
    }
}

impl fmt::Debug for NodeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NodeKey").field("public_key", &self.public_key()).finish_non_exhaustive()
    }
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}
