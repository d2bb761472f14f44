//! Has the JWT library check signatures with ring, which is the workspace's one provider.

use jsonwebtoken::crypto::{CryptoProvider, JwtVerifier, KeyUtils};
use jsonwebtoken::errors::{ErrorKind, Result};
use jsonwebtoken::signature::{Error, Verifier};
use jsonwebtoken::{Algorithm, DecodingKey, DecodingKeyKind};
use ring::{hmac, signature as scheme};

static RING: CryptoProvider = CryptoProvider {
    signer_factory: |_, _| Err(ErrorKind::InvalidAlgorithm.into()),
    verifier_factory: verifier,
    key_utils: KeyUtils::new_unimplemented(),
};

/// A provider that the program has already chosen does as well.
pub(super) fn install() {
    let _ = RING.install_default();
}

struct Check(Algorithm, DecodingKey);

fn verifier(algorithm: &Algorithm, key: &DecodingKey) -> Result<Box<dyn JwtVerifier>> {
    if !key.family().algorithms().contains(algorithm) {
        return Err(ErrorKind::InvalidAlgorithm.into());
    }
    Ok(Box::new(Check(*algorithm, key.clone())))
}

impl JwtVerifier for Check {
    fn algorithm(&self) -> Algorithm {
        self.0
    }
}

impl Verifier<Vec<u8>> for Check {
    fn verify(&self, message: &[u8], signature: &Vec<u8>) -> std::result::Result<(), Error> {
        let rsa = match self.0 {
            Algorithm::RS256 => Some(&scheme::RSA_PKCS1_2048_8192_SHA256),
            Algorithm::RS384 => Some(&scheme::RSA_PKCS1_2048_8192_SHA384),
            Algorithm::RS512 => Some(&scheme::RSA_PKCS1_2048_8192_SHA512),
            Algorithm::PS256 => Some(&scheme::RSA_PSS_2048_8192_SHA256),
            Algorithm::PS384 => Some(&scheme::RSA_PSS_2048_8192_SHA384),
            Algorithm::PS512 => Some(&scheme::RSA_PSS_2048_8192_SHA512),
            _ => None,
        };
        let checked = match self.1.kind() {
            DecodingKeyKind::RsaModulusExponent { n, e } => {
                // Some issuers put a sign byte before the modulus.
                let key = scheme::RsaPublicKeyComponents {
                    n: n.strip_prefix(&[0]).unwrap_or(n),
                    e: &e[..],
                };
                key.verify(rsa.ok_or_else(Error::new)?, message, signature)
            }
            DecodingKeyKind::SecretOrDer(key) => {
                let mac = |hash| hmac::verify(&hmac::Key::new(hash, key), message, signature);
                let signed = |by: &'static dyn scheme::VerificationAlgorithm| {
                    scheme::UnparsedPublicKey::new(by, key).verify(message, signature)
                };
                match self.0 {
                    Algorithm::HS256 => mac(hmac::HMAC_SHA256),
                    Algorithm::HS384 => mac(hmac::HMAC_SHA384),
                    Algorithm::HS512 => mac(hmac::HMAC_SHA512),
                    Algorithm::ES256 => signed(&scheme::ECDSA_P256_SHA256_FIXED),
                    Algorithm::ES384 => signed(&scheme::ECDSA_P384_SHA384_FIXED),
                    Algorithm::EdDSA => signed(&scheme::ED25519),
                    _ => signed(rsa.ok_or_else(Error::new)?),
                }
            }
        };
        checked.map_err(|_| Error::new())
    }
}
