//! The methods for other domains, on the home worker.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use crosstie_federation::Batch;
use crosstie_federation::store::{StoreError, Summary};
use crosstie_proto::artifacts::federation_server::Federation;
use crosstie_proto::artifacts::{FetchRequest, FetchResponse, PullRequest, PullResponse};
use tonic::{Code, Request, Response, Status};

use crate::domain::Domain;
use crate::methods::{Answer, Methods, Stream, produce, turn};
use crate::{blocking, errors};

const MAX_WAIT_SECONDS: u32 = 30;

#[tonic::async_trait]
impl Federation for Methods {
    type FetchStream = Stream<FetchResponse>;

    async fn pull(&self, request: Request<PullRequest>) -> Answer<PullResponse> {
        let PullRequest { after, hash, manifest_version, wait_seconds } = request.into_inner();
        let domain = self.supervisor.domain().await.map_err(errors::discreet)?;
        let is_known = |now: &Summary| {
            now.published.hash.as_bytes() == &hash[..] && now.manifest.version() == manifest_version
        };
        let mut summaries = domain.summary.subscribe();
        let wait = wait_seconds.min(MAX_WAIT_SECONDS);
        let news = summaries.wait_for(|now| !now.as_ref().is_some_and(is_known));
        drop(tokio::time::timeout(Duration::from_secs(wait.into()), news).await);

        let _turn = turn(&domain.partner_transfers).await?;
        let read =
            domain.read(move |domain| domain.store.published(after, Batch::MAX_ENTRIES)).await;
        let (manifest, batch) = read.map_err(|error| failure(&domain, error))?;
        Ok(Response::new(PullResponse {
            manifest: serde_json::json!(manifest).to_string(),
            logseq: batch.logseq,
            hash: Bytes::copy_from_slice(batch.hash.as_bytes()),
            latest: batch.latest,
            signature: Bytes::copy_from_slice(batch.signature.as_bytes()),
            entries: batch.entries.into(),
        }))
    }

    async fn fetch(&self, request: Request<FetchRequest>) -> Answer<Self::FetchStream> {
        let key = errors::key(&request.get_ref().key)?;
        let skip = request.get_ref().skip;
        let domain = self.supervisor.domain().await.map_err(errors::discreet)?;
        let turn = turn(&domain.partner_transfers).await?;
        let blob = domain.read(move |domain| domain.store.resolve_published(&key)).await;
        let blob = Arc::new(blob.map_err(|error| failure(&domain, error))?);
        Ok(produce(move |sink| async move {
            let _turn = turn;
            let last = blob.outline().pieces() - 1;
            let mut outline = Bytes::copy_from_slice(blob.outline().nodes());
            for index in std::iter::once(last).chain(skip..last) {
                let blob = blob.clone();
                let piece = blocking(move || blob.piece(index)).await;
                let piece = piece.map_err(|error| failure(&domain, error))?.into();
                sink.send(FetchResponse { piece, outline: std::mem::take(&mut outline) }).await?;
            }
            Ok(())
        }))
    }
}

fn failure(domain: &Domain, error: StoreError) -> Status {
    let status = errors::status(error);
    if matches!(status.code(), Code::DataLoss | Code::Internal) {
        domain.integrity_errors.fetch_add((status.code() == Code::DataLoss).into(), Relaxed);
        tracing::error!(
            tenant = domain.tenant.name(),
            cause = status.message(),
            "cannot serve a partner"
        );
    }
    errors::discreet(status)
}
