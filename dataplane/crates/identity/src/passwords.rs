//! Slow hashes, on threads of their own and a few at a time.

use argon2::{Algorithm, Argon2, Params, Version};
use crosstie_router::Refusal;
use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use crate::secrets::{is_same, random};

/// OWASP's least for Argon2id.
pub(crate) const MEMORY_KIB: u32 = 19 << 10;
pub(crate) const PASSES: u32 = 2;

/// Over all tenants. It is fair, and each tenant has at most one hash waiting for it.
static RUNNING: Semaphore = Semaphore::const_new(2);

/// One tenant's turn at hashing.
pub(crate) struct Hasher(Semaphore);

impl Default for Hasher {
    fn default() -> Self {
        Self(Semaphore::new(1))
    }
}

impl Hasher {
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let _turn = self.0.acquire().await;
        let running = RUNNING.acquire().await;
        let done = tokio::task::spawn_blocking(move || (work(), running).0).await;
        done.map_err(|_| crate::unjudged("hashing failed"))
    }

    pub(crate) async fn hash(&self, password: &str) -> Result<PasswordHash, Refusal> {
        let salt = HEXLOWER.encode(&random::<16>()?);
        let terms = PasswordHash { salt, ..PasswordHash::decoy() };
        Ok(PasswordHash { hash: self.derive(password, &terms).await?, ..terms })
    }

    /// Does the same work whether or not there is a hash.
    pub(crate) async fn verify(
        &self,
        password: &str,
        expected: Option<&PasswordHash>,
    ) -> Result<bool, Refusal> {
        let decoy = PasswordHash::decoy();
        let terms = expected.unwrap_or(&decoy);
        Ok(is_same(self.derive(password, terms).await?, &terms.hash) && expected.is_some())
    }

    async fn derive(&self, password: &str, terms: &PasswordHash) -> Result<String, Refusal> {
        let (password, terms) = (password.to_owned(), terms.clone());
        let work = move || argon2id(&password, terms.salt.as_bytes(), terms.passes, terms.memory);
        Ok(HEXLOWER.encode(&self.run(work).await??))
    }
}

/// An Argon2id hash with its terms.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PasswordHash {
    memory: u32,
    passes: u32,
    salt: String,
    hash: String,
}

impl PasswordHash {
    fn decoy() -> Self {
        Self { memory: MEMORY_KIB, passes: PASSES, salt: "0".repeat(32), hash: String::new() }
    }
}

pub(crate) fn argon2id(
    password: &str,
    salt: &[u8],
    passes: u32,
    memory_kib: u32,
) -> Result<[u8; 32], Refusal> {
    // The terms come from a tenant's database or Secret, so they cannot be trusted with the worker.
    let is_modest = memory_kib <= 64 << 10 && u64::from(memory_kib) * u64::from(passes) <= 2 << 20;
    let mut hash = [0; 32];
    let params = Params::new(memory_kib, passes, 1, Some(hash.len())).ok().filter(|_| is_modest);
    let hasher = params.map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params));
    let done = hasher.and_then(|h| h.hash_password_into(password.as_bytes(), salt, &mut hash).ok());
    done.map(|()| hash).ok_or_else(|| crate::unjudged("the terms of the hash are unusable"))
}
