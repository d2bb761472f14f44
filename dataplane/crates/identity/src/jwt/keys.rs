//! An issuer's keys: one that is given, or a set that is fetched and kept for a while.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::JwtKeys;
use crosstie_router::Refusal;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::https::Service;

const FRESH_FOR: Duration = Duration::from_secs(300);
/// How long the last set does while the issuer is down.
const USABLE_FOR: Duration = Duration::from_secs(3600);
/// Anybody can name an unknown key, so this is the least time between two fetches.
const PAUSE: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_KEYS: usize = 32;

/// Each key, with its `kid`.
pub(super) type Set = Arc<[(Option<String>, DecodingKey)]>;

pub(super) enum Keys {
    Given(Set),
    Fetched(Box<Service>, Mutex<Cache>),
}

#[derive(Default)]
pub(super) struct Cache {
    set: Option<(Instant, Set)>,
    tried: Option<Instant>,
}

impl Keys {
    pub(super) fn new(keys: &JwtKeys) -> Self {
        let key = match keys {
            JwtKeys::Set(endpoint) => {
                return Self::Fetched(Service::new(endpoint, PATIENCE).into(), Mutex::default());
            }
            JwtKeys::Shared(secret) => DecodingKey::from_secret(secret.expose().as_bytes()),
            JwtKeys::Public(pem) => DecodingKey::from_rsa_pem(pem.as_bytes())
                .or_else(|_| DecodingKey::from_ec_pem(pem.as_bytes()))
                .or_else(|_| DecodingKey::from_ed_pem(pem.as_bytes())),
        };
        Self::Given(key.ok().map(|key| (None, key)).into_iter().collect())
    }

    /// The set, fetched again if it is old or lacks `kid`.
    pub(super) async fn with(&self, kid: Option<&str>, issuer: &str) -> Result<Set, Refusal> {
        let (service, mut cache) = match self {
            Self::Given(set) if set.is_empty() => {
                return Err(crate::unjudged(
                    "the issuer's key is not RSA, P-256, P-384 or Ed25519",
                ));
            }
            Self::Given(set) => return Ok(set.clone()),
            Self::Fetched(service, cache) => (service, cache.lock().await),
        };
        let does = |(at, set): &(Instant, Set)| {
            at.elapsed() < FRESH_FOR
                && (kid.is_none() || set.iter().any(|(id, _)| id.as_deref() == kid))
        };
        if !cache.set.as_ref().is_some_and(does)
            && cache.tried.is_none_or(|at| at.elapsed() > PAUSE)
        {
            match fetch(service).await {
                Ok(set) => cache.set = Some((Instant::now(), set)),
                Err(cause) => tracing::warn!(issuer, cause, "cannot fetch the issuer's keys"),
            }
            cache.tried = Some(Instant::now());
        }
        let usable = cache.set.clone().filter(|(at, _)| at.elapsed() < USABLE_FOR);
        usable
            .map(|(_, set)| set)
            .ok_or_else(|| crate::unjudged("the issuer's keys cannot be fetched"))
    }
}

async fn fetch(service: &Service) -> Result<Set, String> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }
    let (status, body) = service.ask(None).await?;
    if !status.is_success() {
        return Err(format!("it answered {status}"));
    }
    let document: Document = serde_json::from_slice(&body).map_err(|_| "it is not a key set")?;
    let usable = |key: Value| {
        let jwk = Jwk::deserialize(key).ok()?;
        let signs =
            jwk.common.public_key_use.as_ref().is_none_or(|to| *to == PublicKeyUse::Signature);
        // A secret that is published is none.
        let key =
            DecodingKey::from_jwk(&jwk).ok().filter(|key| key.family() != AlgorithmFamily::Hmac);
        Some((jwk.common.key_id, key.filter(|_| signs)?))
    };
    Ok(document.keys.into_iter().filter_map(usable).take(MAX_KEYS).collect())
}
