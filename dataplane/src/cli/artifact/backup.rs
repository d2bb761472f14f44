//! `verify`, `backup` and `restore`.

use std::path::Path;

use crosstie_federation::store::{Archive, Audit, LEDGER_FILES, StoreError, Transfer};
use crosstie_federation::{Key, Kind};
use crosstie_proto::artifacts::{
    self as proto, ExportRequest, LedgerPart, PutRequest, VerifyRequest,
};
use tonic::{Code, Status};

use super::progress::Progress;
use super::transfer::{piece, pipe, receive, send};
use super::{Client, Failure, print, remark};

/// A backup starts again if an artifact is removed under it, and keeps what it has copied.
const ATTEMPTS: usize = 8;
const CUT_SHORT: &str = "the router's answer was cut short";

pub(super) fn verify_folder(folder: &Path) -> Result<(), Failure> {
    conclude(&audit_folder(&Archive::open(folder)?)?)
}

pub(super) async fn verify(client: &mut Client) -> Result<(), Failure> {
    conclude(&audit_store(client).await?)
}

fn audit_folder(archive: &Archive) -> Result<Audit, StoreError> {
    let mut progress = Progress::new("verifying");
    archive.audit(|done, total| {
        progress.show(done, total);
        true
    })
}

async fn audit_store(client: &mut Client) -> Result<Audit, Failure> {
    let mut parts = client.verify(VerifyRequest {}).await?.into_inner();
    let (mut audit, mut progress) = (Audit::default(), Progress::new("verifying"));
    loop {
        let part = parts.message().await?.ok_or(CUT_SHORT)?;
        progress.show(part.bytes_checked, part.bytes);
        for key in &part.damaged {
            audit.damaged.push(key.parse()?);
        }
        if part.last {
            (audit.entries, audit.artifacts, audit.bytes) =
                (part.log_entries, part.artifacts, part.bytes);
            return Ok(audit);
        }
    }
}

fn conclude(Audit { entries, artifacts, bytes, damaged, .. }: &Audit) -> Result<(), Failure> {
    remark(format_args!(
        "checked {entries} log entries, and {artifacts} artifacts of {bytes} bytes"
    ));
    list(damaged, "are damaged or lost; put them again, or restore a backup")
}

fn list(keys: &[Key], fault: &str) -> Result<(), Failure> {
    keys.iter().for_each(print);
    match keys.len() {
        0 => Ok(()),
        count => Err(format!("INTEGRITY_ERROR: {count} of the artifacts {fault}").into()),
    }
}

/// The folder's ledger is replaced last, so a backup that breaks off leaves the one before it whole.
pub(super) async fn save(client: &mut Client, folder: &Path) -> Result<(), Failure> {
    let refused = |error| format!("cannot back up to {}: {error}", folder.display());
    'attempt: for _ in 0..ATTEMPTS {
        let mut transfer = Transfer::begin(folder).map_err(refused)?;
        let mut parts = client.export(ExportRequest {}).await?.into_inner();
        while let LedgerPart { file, data, last: false } =
            parts.message().await?.ok_or(CUT_SHORT)?
        {
            transfer.write(&file, &data).map_err(refused)?;
        }
        let (audit, mut lost) = (audit_folder(&transfer.check().map_err(refused)?)?, Vec::new());
        for &key in &audit.damaged {
            let mut upload = transfer.upload()?;
            let Err(failure) = receive(client, key, true, |piece| Ok(upload.write(piece)?)).await
            else {
                transfer.keep(upload.finish()?)?;
                continue;
            };
            match failure.downcast_ref().map(Status::code) {
                Some(Code::NotFound | Code::FailedPrecondition) => continue 'attempt,
                Some(Code::DataLoss) => lost.push(key),
                _ => return Err(failure),
            }
        }
        transfer.install().map_err(refused)?;
        let (copied, artifacts) = (audit.damaged.len() - lost.len(), audit.artifacts);
        remark(format_args!(
            "copied {copied} of the {artifacts} artifacts to {}",
            folder.display()
        ));
        return list(&lost, "are damaged in the store, and so are not in the backup");
    }
    Err("artifacts were removed during every attempt at a backup".into())
}

/// Running it again goes on from where it broke off.
pub(super) async fn restore(client: &mut Client, folder: &Path) -> Result<(), Failure> {
    let archive = Archive::open(folder)?;
    if !import(client, &archive).await? {
        remark(format_args!(
            "the store keeps its own logs, which have records that the backup lacks"
        ));
    }
    let (damaged, mut lost) = (audit_store(client).await?.damaged, Vec::new());
    for key in &damaged {
        let (Some(record), Ok(blob)) = (archive.holdings().get(key), archive.blob(key)) else {
            lost.push(*key);
            continue;
        };
        let kind = match record.kind {
            Kind::Per => proto::Kind::Per,
            Kind::TgkEdge => proto::Kind::TgkEdge,
            _ => proto::Kind::Artifact,
        };
        let first = PutRequest {
            kind: kind.into(),
            size: record.size,
            key: key.to_string(),
            ..Default::default()
        };
        let mut pieces = (0..blob.outline().pieces()).map(|index| blob.piece(index));
        let next = || Ok(pieces.next().transpose()?.unwrap_or_default());
        match send(client, first, Progress::new(&key.to_string()[..19]), next).await {
            Err(failure) if failure.is::<StoreError>() => lost.push(*key),
            sent => drop(sent?),
        }
    }
    remark(format_args!(
        "restored {} artifacts of {}",
        damaged.len() - lost.len(),
        archive.root_key()
    ));
    list(&lost, "are still damaged, since the backup has no good copy")
}

async fn import(client: &mut Client, archive: &Archive) -> Result<bool, Failure> {
    let (sender, parts) = pipe();
    let feed = async move {
        for (name, mut file) in LEDGER_FILES.into_iter().zip(archive.export()?) {
            while let Some(data) = Some(piece(&mut file)?).filter(|data| !data.is_empty()) {
                // If the router has stopped listening, its answer says why.
                let _ = sender
                    .send(LedgerPart { file: name.into(), data: data.into(), last: false })
                    .await;
            }
        }
        let _ = sender.send(LedgerPart { last: true, ..Default::default() }).await;
        Ok::<_, Failure>(())
    };
    let (answer, ()) = tokio::try_join!(biased; async { Ok(client.import(parts).await?) }, feed)?;
    Ok(answer.into_inner().replaced)
}
