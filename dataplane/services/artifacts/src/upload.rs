//! Bytes on their way into a tenant's own store.

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use crosstie_federation::store::{StoreError, Upload};
use crosstie_federation::{Denial, DomainId, Entry, Key, Kind, Visibility};
use crosstie_host::grpc::status_of;
use crosstie_host::tenants::Claim;
use crosstie_proto::artifacts::{self as proto, PutRequest, PutResponse};
use tonic::{Status, Streaming};

use crate::domain::{Domain, ENTRY_COST, FILE_COST};
use crate::methods::{busy, next_part, turn};
use crate::reading::Reading;
use crate::{blocking, errors};

pub(crate) async fn put(
    domain: &Arc<Domain>,
    first: PutRequest,
    mut parts: Streaming<PutRequest>,
) -> Result<PutResponse, Status> {
    let kind = match proto::Kind::try_from(first.kind) {
        Ok(proto::Kind::Unspecified | proto::Kind::Artifact) => Kind::Artifact,
        Ok(proto::Kind::Per) => Kind::Per,
        Ok(proto::Kind::TgkEdge) => Kind::TgkEdge,
        Err(_) => return Err(Status::invalid_argument("`kind` is unknown")),
    };
    let expected = (!first.key.is_empty()).then(|| errors::key(&first.key)).transpose()?;
    // One that waited with parts unread could hold up the others on its connection.
    let _turn = match first.last {
        true => turn(&domain.transfers).await?,
        false => domain.transfers.clone().try_acquire_owned().map_err(|_| busy())?,
    };
    let mut metered = MeteredUpload::begin(domain, expected, first.size).await?;
    let visibility = visibility(first.publish);
    let mut data = first.data;
    let mut last = first.last;
    while !last {
        let (written, part) = tokio::try_join!(metered.write(data), next_part(&mut parts))?;
        metered = written;
        data = part.data;
        last = part.last;
    }
    let metered = metered.write(data).await?;
    let size = metered.size;
    let key = metered.finish(domain, kind, None, visibility).await?;
    Ok(PutResponse { key: key.to_string(), size })
}

fn visibility(publish: bool) -> Visibility {
    if publish { Visibility::Published } else { Visibility::Internal }
}

/// Copies into the store each of these keys that only other domains have, so that it can be published.
pub(crate) async fn adopt_foreign(
    domain: &Arc<Domain>,
    keys: &BTreeSet<Key>,
) -> Result<(), Status> {
    let keys = keys.clone();
    let foreign = domain.read(move |domain| {
        let only_foreign = |key| {
            let live: Vec<_> =
                domain.store.view(|view| view.find(key).filter(Entry::is_live).collect());
            live.first().copied().filter(|_| live.iter().all(|e| e.domain != domain.store.domain()))
        };
        keys.iter().filter_map(only_foreign).collect::<Vec<_>>()
    });
    for Entry { domain: source, record, .. } in foreign.await {
        if !domain.current()?.manifest.policy().relays {
            return Err(errors::status(StoreError::Forbidden(record.key, Denial::Relayed)));
        }
        let _turn = turn(&domain.transfers).await?;
        let mut reading = Reading::open(domain.clone(), record.key, true).await?;
        let mut metered = MeteredUpload::begin(domain, Some(record.key), reading.size()).await?;
        while let Some(piece) = reading.next().await? {
            metered = metered.write(piece).await?;
        }
        metered.finish(domain, record.kind, Some(source), Visibility::Internal).await?;
    }
    Ok(())
}

/// An upload, and its share of the quota.
struct MeteredUpload {
    upload: Upload,
    expected: Option<Key>,
    size: u64,
    room: Claim,
    /// What `room` covers, or what is already paid for by the artifact that this one mends.
    allowed: u64,
}

const OVERHEAD: u64 = FILE_COST + 2 * ENTRY_COST;

impl MeteredUpload {
    async fn begin(domain: &Arc<Domain>, expected: Option<Key>, size: u64) -> Result<Self, Status> {
        let limit = domain.current()?.manifest.policy().max_artifact_bytes;
        if size > limit {
            return Err(errors::status(StoreError::TooLarge(limit)));
        }
        let (upload, held) = domain
            .read(move |domain| {
                let own = |key| {
                    domain.store.view(|v| v.find(&key).find(|e| e.domain == domain.store.domain()))
                };
                (domain.store.upload(), expected.and_then(own).map(|entry| entry.record.size))
            })
            .await;
        let room = domain.room(if held.is_some() { 0 } else { size + OVERHEAD })?;
        let upload = upload.map_err(errors::status)?;
        let allowed = held.unwrap_or(size);
        Ok(Self { upload, expected, size: 0, room, allowed })
    }

    async fn write(mut self, data: Bytes) -> Result<Self, Status> {
        self.size += data.len() as u64;
        if self.size > self.allowed {
            self.room.resize(self.size + OVERHEAD).map_err(status_of)?;
        }
        blocking(move || self.upload.write(&data).map(|()| self)).await.map_err(errors::status)
    }

    async fn finish(
        self,
        domain: &Arc<Domain>,
        kind: Kind,
        source: Option<DomainId>,
        visibility: Visibility,
    ) -> Result<Key, Status> {
        let Self { upload, expected, room: _room, .. } = self;
        let stored = domain.change(move |domain| {
            let uploaded = upload.finish().map_err(errors::status)?;
            let key = uploaded.outline().key();
            if let Some(expected) = expected.filter(|expected| *expected != key) {
                let message = format!("INTEGRITY_ERROR: the bytes are {key}, and not {expected}");
                return Err(Status::data_loss(message));
            }
            domain.store.put(uploaded, kind, source, visibility).map_err(errors::status)
        });
        stored.await
    }
}
