//! An artifact's pieces in order: from the store, the cache, or whichever peer gives the right ones.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use crosstie_federation::store::{Blob, Download, StoreError};
use crosstie_federation::{Entry, Key, Outline, Place, Unresolved};
use tonic::{Code, Status};

use crate::domain::Domain;
use crate::fetch::{self, Failures, Fetch};
use crate::{blocking, errors};

/// The pauses before a fetch that has broken off is taken up again.
const PAUSES: [Duration; 4] =
    [Duration::ZERO, Duration::from_millis(250), Duration::from_secs(1), Duration::from_secs(4)];

pub(crate) struct Reading {
    domain: Arc<Domain>,
    outline: Arc<Outline>,
    source: Source,
    may_fetch: bool,
    failures: Failures,
    next: u64,
    /// Without it, fetched pieces only pass through.
    download: Option<Download>,
}

enum Source {
    Disk(Arc<Blob>),
    Peer(Box<Fetch>),
}

impl Reading {
    pub(crate) async fn open(
        domain: Arc<Domain>,
        key: Key,
        may_fetch: bool,
    ) -> Result<Self, Status> {
        let mut failures = Failures::default();
        let source = Source::find(&domain, key, 0, may_fetch, &mut failures).await?;
        let (outline, download) = match &source {
            Source::Disk(blob) => (Arc::new(blob.outline().clone()), None),
            Source::Peer(fetch) => {
                let outline = fetch.outline.clone();
                let download = domain.read(move |domain| domain.store.download(&outline)).await;
                (fetch.outline.clone(), download.map_err(uncached).ok().flatten())
            }
        };
        Ok(Self { domain, outline, source, may_fetch, failures, next: 0, download })
    }

    pub(crate) fn size(&self) -> u64 {
        self.outline.size()
    }

    /// Whether it is being fetched, and will not be kept.
    pub(crate) fn only_passes_through(&self) -> bool {
        matches!(self.source, Source::Peer(_)) && self.download.is_none()
    }

    /// The next piece, which has been checked against the key.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        if self.next == self.outline.pieces() {
            return Ok(None);
        }
        let piece = self.piece().await?;
        self.next += 1;
        if let Some(mut download) = self.download.take() {
            let copy = piece.clone();
            let written = blocking(move || download.write(&copy).map(|()| download)).await;
            self.download = written.map_err(uncached).ok();
        }
        if let Some(download) = self.download.take_if(|_| self.next == self.outline.pieces()) {
            let outline = self.outline.clone();
            self.domain.change(move |_| download.finish(&outline)).await.unwrap_or_else(uncached);
        }
        Ok(Some(piece))
    }

    async fn piece(&mut self) -> Result<Bytes, Status> {
        let key = self.outline.key();
        let index = self.next;
        let mut pauses = PAUSES.iter();
        loop {
            let mut failure = match &mut self.source {
                Source::Peer(fetch) => match fetch.piece(&self.domain, index).await {
                    Ok(piece) => return Ok(piece),
                    Err(failure) => self.failures.note(fetch.origin(), failure),
                },
                Source::Disk(blob) => {
                    let blob = blob.clone();
                    match blocking(move || blob.piece(index)).await {
                        Ok(piece) => return Ok(piece.into()),
                        Err(error) => evict_damaged(&self.domain, key, error).await?,
                    }
                }
            };
            self.source = loop {
                // Any other failure rules its source out, so there is nothing to wait for.
                if failure.code() == Code::Unavailable {
                    tokio::time::sleep(*pauses.next().ok_or(failure)?).await;
                }
                match Source::find(&self.domain, key, index, self.may_fetch, &mut self.failures)
                    .await
                {
                    Err(again) if again.code() == Code::Unavailable => failure = again,
                    found => break found?,
                }
            };
        }
    }
}

impl Source {
    async fn find(
        domain: &Arc<Domain>,
        key: Key,
        from: u64,
        may_fetch: bool,
        failures: &mut Failures,
    ) -> Result<Self, Status> {
        let resolve = || domain.read(move |domain| domain.store.resolve(&key));
        let resolved = match resolve().await {
            Err(error @ StoreError::Unresolved(Unresolved::Damaged(_))) => {
                let damage = evict_damaged(domain, key, error).await?;
                if !may_fetch {
                    return Err(damage);
                }
                resolve().await
            }
            resolved => resolved,
        };
        let claims: Vec<Entry> = match resolved {
            Ok(blob) => return Ok(Self::Disk(Arc::new(blob))),
            Err(StoreError::Unresolved(Unresolved::RemoteNoBytes(claims))) if may_fetch => claims,
            Err(error) => return Err(errors::status(error)),
        };
        fetch::from_any(domain, claims, from, failures)
            .await
            .map(|fetch| Self::Peer(Box::new(fetch)))
    }
}

/// `Ok` if the fault was in the cache, which no longer has those bytes.
async fn evict_damaged(
    domain: &Arc<Domain>,
    key: Key,
    error: StoreError,
) -> Result<Status, Status> {
    let StoreError::Unresolved(Unresolved::Damaged(place)) = error else {
        return Err(errors::status(error));
    };
    domain.integrity_errors.fetch_add(1, Relaxed);
    tracing::error!(tenant = domain.tenant.name(), %key, ?place, "an artifact is damaged");
    if place == Place::Store {
        return Err(errors::status(error));
    }
    domain.change(move |domain| domain.store.evict(&key)).await.map_err(errors::status)?;
    Ok(errors::status(error))
}

fn uncached(error: StoreError) {
    tracing::warn!(%error, "cannot cache a fetched artifact");
}
