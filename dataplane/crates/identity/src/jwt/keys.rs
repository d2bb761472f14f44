//! An issuer's keys: one that is given, or a set that a task keeps up to date.
//!
//! A login waits for the issuer only if no cached key could have signed its token.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot::{Jwt, JwtKeys};
use crosstie_router::Refusal;
use jsonwebtoken::DecodingKey;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::source::{Download, Source};
use crate::unjudged;

/// The set is fetched this often even without logins, so that a key which the issuer has withdrawn
/// is not still there for the first login after a quiet spell.
const REFRESH_PERIOD: Duration = Duration::from_secs(300);
const RETRY_PERIOD: Duration = Duration::from_secs(30);
/// How long the last set does while the issuer is down.
const USABLE_FOR: Duration = Duration::from_secs(3600);
/// Anybody can name an unknown key, so this is the least time between two fetches.
const PAUSE: Duration = Duration::from_secs(2);

pub(super) struct Key {
    /// Its `kid`.
    pub(super) id: Option<String>,
    pub(super) material: DecodingKey,
}

impl Key {
    /// Whether a token with this `kid` may mean this key.
    pub(super) fn may_be(&self, kid: Option<&str>) -> bool {
        self.id.as_deref().zip(kid).is_none_or(|(id, kid)| id == kid)
    }
}

pub(super) type Set = Arc<[Key]>;

pub(super) enum Keys {
    Given(Set),
    Fetched(FetchedKeys),
}

impl Keys {
    pub(super) fn new(settings: &Jwt) -> Self {
        let material = match &settings.keys {
            JwtKeys::Set(endpoint) => {
                return Self::Fetched(FetchedKeys {
                    source: Source::new(settings, endpoint).into(),
                    cache: watch::Sender::default(),
                    refresher: OnceLock::new(),
                });
            }
            JwtKeys::Shared(secret) => DecodingKey::from_secret(secret.expose().as_bytes()),
            JwtKeys::Public(pem) => DecodingKey::from_rsa_pem(pem.as_bytes())
                .or_else(|_| DecodingKey::from_ec_pem(pem.as_bytes()))
                .or_else(|_| DecodingKey::from_ed_pem(pem.as_bytes())),
        };
        Self::Given(material.into_iter().map(|material| Key { id: None, material }).collect())
    }

    /// The keys to try on a token with this `kid`.
    pub(super) async fn with(&self, kid: Option<&str>) -> Result<Set, Refusal> {
        match self {
            Self::Given(set) if set.is_empty() => {
                Err(unjudged("the issuer's key is not RSA, P-256, P-384 or Ed25519"))
            }
            Self::Given(set) => Ok(set.clone()),
            Self::Fetched(fetched) => fetched
                .with(kid)
                .await
                .ok_or_else(|| unjudged("the issuer's keys cannot be fetched")),
        }
    }
}

pub(super) struct FetchedKeys {
    source: Arc<Source>,
    cache: watch::Sender<Cache>,
    /// Started by the first login, so that an unused issuer costs nothing.
    refresher: OnceLock<JoinHandle<()>>,
}

impl FetchedKeys {
    async fn with(&self, kid: Option<&str>) -> Option<Set> {
        let mut is_fetching = false;
        self.cache.send_if_modified(|cache| {
            let is_news = !cache.is_wanted && cache.needs_fetch(kid);
            cache.is_wanted |= is_news;
            is_fetching = cache.is_wanted;
            is_news
        });
        self.refresher
            .get_or_init(|| tokio::spawn(refresh(self.source.clone(), self.cache.clone())));

        let cached = self.cache.borrow().usable();
        if !is_fetching || cached.as_ref().is_some_and(|set| set.iter().any(|key| key.may_be(kid)))
        {
            return cached;
        }
        let mut updates = self.cache.subscribe();
        updates.wait_for(|cache| !cache.is_wanted).await.ok()?.usable()
    }
}

impl Drop for FetchedKeys {
    fn drop(&mut self) {
        if let Some(refresher) = self.refresher.get() {
            refresher.abort();
        }
    }
}

#[derive(Default)]
struct Cache {
    latest: Option<(Instant, Download)>,
    /// When the last fetch ended, however it went.
    tried: Option<Instant>,
    /// Set by a login, and cleared when a fetch ends.
    is_wanted: bool,
}

impl Cache {
    fn usable(&self) -> Option<Set> {
        let (at, download) = self.latest.as_ref()?;
        (at.elapsed() < USABLE_FOR).then(|| download.keys.clone())
    }

    fn needs_fetch(&self, kid: Option<&str>) -> bool {
        let suffices = |(at, download): &(Instant, Download)| {
            let fresh_for = download.max_age.unwrap_or(REFRESH_PERIOD).min(REFRESH_PERIOD);
            let has_key = kid.is_none() || download.keys.iter().any(|key| key.id.as_deref() == kid);
            has_key && at.elapsed() < fresh_for
        };
        !self.latest.as_ref().is_some_and(suffices)
            && self.tried.is_none_or(|at| at.elapsed() > PAUSE)
    }
}

async fn refresh(source: Arc<Source>, cache: watch::Sender<Cache>) {
    let mut requests = cache.subscribe();
    loop {
        let (download, period) = match source.fetch().await {
            Ok(download) => (Some(download), REFRESH_PERIOD),
            Err(cause) => {
                tracing::warn!(issuer = source.issuer, cause, "cannot fetch the issuer's keys");
                (None, RETRY_PERIOD)
            }
        };
        cache.send_modify(|cache| {
            let now = Instant::now();
            if let Some(download) = download {
                cache.latest = Some((now, download));
            }
            cache.tried = Some(now);
            cache.is_wanted = false;
        });
        let _ = tokio::time::timeout(period, requests.wait_for(|cache| cache.is_wanted)).await;
    }
}
