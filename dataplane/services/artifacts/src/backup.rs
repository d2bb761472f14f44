//! Verifying a store, and moving its ledger out and in.

use std::io::Read;
use std::sync::Arc;

use crosstie_federation::PIECE_BYTES;
use crosstie_federation::store::{LEDGER_FILES, StoreError, Transfer};
use crosstie_host::grpc::status_of;
use crosstie_proto::artifacts::{ImportResponse, LedgerPart, VerifyResponse};
use tonic::{Status, Streaming};

use crate::domain::Domain;
use crate::methods::{Answer, Stream, next_part, produce, turn};
use crate::supervisor::StoreSupervisor;
use crate::{blocking, errors};

const PROGRESS_BYTES: u64 = 32 << 20;
const KEYS_PER_MESSAGE: usize = 10_000;
/// Two of the longest logs, with a tombstone for every record, and a little more.
const MAX_LEDGER_BYTES: u64 = 4 << 30;

pub(crate) async fn verify(domain: Arc<Domain>) -> Answer<Stream<VerifyResponse>> {
    let turn = turn(&domain.audits).await?;
    Ok(produce(move |sink| async move {
        let sender = sink.0.clone();
        let mut told = 0;
        let audit = domain.read(move |domain| {
            let _turn = turn;
            domain.store.audit(|bytes_checked, bytes| {
                if bytes_checked >= told + PROGRESS_BYTES {
                    told = bytes_checked;
                    // A reader that is behind can do without this one.
                    let _ = sender.try_send(Ok(VerifyResponse {
                        bytes_checked,
                        bytes,
                        ..Default::default()
                    }));
                }
                !sender.is_closed()
            })
        });
        let audit = audit.await.map_err(errors::status)?;
        let done =
            VerifyResponse { bytes_checked: audit.bytes, bytes: audit.bytes, ..Default::default() };
        for keys in audit.damaged.chunks(KEYS_PER_MESSAGE) {
            let damaged = keys.iter().map(ToString::to_string).collect();
            sink.send(VerifyResponse { damaged, ..done.clone() }).await?;
        }
        let artifacts = audit.artifacts;
        let log_entries = audit.entries;
        sink.send(VerifyResponse { last: true, artifacts, log_entries, ..done }).await
    }))
}

pub(crate) async fn export(domain: Arc<Domain>) -> Answer<Stream<LedgerPart>> {
    let turn = turn(&domain.transfers).await?;
    let files = domain.read(|domain| domain.store.export()).await.map_err(errors::status)?;
    tracing::info!(target: "audit", event = "ledger_exported", tenant = domain.tenant.name());
    Ok(produce(move |sink| async move {
        let _turn = turn;
        for (name, mut file) in LEDGER_FILES.into_iter().zip(files) {
            loop {
                let data;
                (file, data) = blocking(move || {
                    let mut data = Vec::new();
                    file.by_ref()
                        .take(PIECE_BYTES as u64)
                        .read_to_end(&mut data)
                        .map(|_| (file, data))
                })
                .await?;
                if data.is_empty() {
                    break;
                }
                sink.send(LedgerPart { file: name.into(), data: data.into(), last: false }).await?;
            }
        }
        sink.send(LedgerPart { last: true, ..Default::default() }).await
    }))
}

/// This needs no open store, since it is also the cure for one that cannot be opened.
pub(crate) async fn import(
    supervisor: &StoreSupervisor,
    mut parts: Streaming<LedgerPart>,
) -> Result<ImportResponse, Status> {
    let tenant = supervisor.desired.borrow().as_ref().map(|desired| desired.tenant.clone());
    let tenant = tenant.ok_or_else(|| errors::status(StoreError::Closed))?;
    // Opening clears away unfinished work, so let that be over.
    drop(supervisor.domain().await);
    let folder = supervisor.folder.clone();
    let mut transfer =
        blocking(move || Transfer::restore(&folder)).await.map_err(errors::status)?;
    let mut room = tenant.quotas.claim(0).map_err(status_of)?;
    let mut size = 0;
    let mut done = false;
    while !done {
        let LedgerPart { file, data, last } = next_part(&mut parts).await?;
        size += data.len() as u64;
        done = last;
        if size > MAX_LEDGER_BYTES || !(data.is_empty() || LEDGER_FILES.contains(&&*file)) {
            return Err(Status::invalid_argument("that is not a ledger"));
        }
        room.resize(size).map_err(status_of)?;
        if !data.is_empty() {
            let written = blocking(move || transfer.write(&file, &data).map(|()| transfer));
            transfer = written.await.map_err(errors::status)?;
        }
    }
    // Checked first, so that a refusal interrupts nobody.
    let imported = match blocking(|| transfer.check().map(|_| transfer)).await {
        Ok(transfer) => supervisor.import(transfer).await,
        Err(error) => Err(error),
    };
    match imported {
        Ok(()) => {
            tracing::info!(target: "audit", event = "ledger_imported", tenant = tenant.name())
        }
        Err(StoreError::WouldLose) => return Ok(ImportResponse { replaced: false }),
        Err(error @ StoreError::OtherDomain) => {
            return Err(Status::failed_precondition(format!(
                "cannot restore into this store: {error}"
            )));
        }
        Err(error) => return Err(errors::status(error)),
    }
    Ok(ImportResponse { replaced: true })
}
