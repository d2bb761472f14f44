//! Keeps the copy of one peer's log up to date, and fetches its artifacts early if that is wanted.

use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::{Backoff, Jitter};
use crosstie_crds::resources::{FetchPolicy, ReplayBounds};
use crosstie_federation::store::{Progress, StoreError};
use crosstie_federation::{
    Batch, Break, Decision, Digest, DomainId, Key, Manifest, Objection, Signature,
};
use crosstie_host::grpc::describe_failure;
use crosstie_proto::artifacts::{PullRequest, PullResponse};
use tokio::time::{Instant, sleep_until, timeout};
use tonic::{Code, Status};

use crate::domain::{Domain, ENTRY_COST};
use crate::peer::{Condition, FederationPeer, Reason, Standing};
use crate::reading::Reading;
use crate::{STALL, errors};

const WAIT_SECONDS: u32 = 20;
/// With jitter, so that partners that lost a publisher together do not all return together.
const RETRY: Backoff = Backoff::exponential(Duration::from_millis(100), Duration::from_secs(15))
    .with_jitter(Jitter::Shorten);
/// The least time from one request to the next, once there is no backlog.
const PACE: Duration = Duration::from_millis(50);
/// The same after an answer with no news, which a peer should have held back.
const IDLE_PACE: Duration = Duration::from_secs(1);
const RECORDS_PER_LOOK: usize = 256;

pub(crate) async fn run(domain: Arc<Domain>, peer: Arc<FederationPeer>) {
    let Some(id) = peer.id.filter(|_| peer.is_started() && peer.client().is_ok()) else { return };
    let early = async {
        if peer.settings.fetch == FetchPolicy::Eager {
            prefetch(&domain, &peer, id).await;
        }
    };
    tokio::join!(follow(&domain, &peer, id), early);
}

/// A peer that has been stopped is still asked, slowly: it may come back as it was.
async fn follow(domain: &Arc<Domain>, peer: &Arc<FederationPeer>, id: DomainId) {
    let mut backoff = RETRY;
    while let Standing { condition, progress: Some(before) } = peer.standing() {
        let started = Instant::now();
        let may_wait = matches!(condition.reason, Reason::Synced | Reason::AwaitingBounds);
        let answer = pull(peer, &before, may_wait).await;
        let peer_there = peer.clone();
        let reason = domain.change(move |domain| absorb(domain, &peer_there, id, answer)).await;
        match reason {
            Reason::Syncing => backoff.reset(),
            // The view is complete, and the copy has no room for the rest.
            Reason::Synced if peer.standing().progress.is_some_and(|now| now.lag > 0) => {
                backoff.wait().await;
            }
            Reason::Synced | Reason::AwaitingBounds => {
                backoff.reset();
                let was_idle = may_wait && peer.copied() == before.head.logseq;
                sleep_until(started + if was_idle { IDLE_PACE } else { PACE }).await;
            }
            // Quick attempts with a wrong credential would get the principal locked out.
            Reason::Refused => {
                backoff.skip_to(2 * IDLE_PACE);
                backoff.wait().await;
            }
            _ => backoff.wait().await,
        }
    }
}

async fn pull(
    peer: &FederationPeer,
    held: &Progress,
    may_wait: bool,
) -> Result<(Manifest, Batch), Condition> {
    let request = peer.request(PullRequest {
        after: held.head.logseq,
        hash: held.head.hash.as_bytes().to_vec().into(),
        manifest_version: held.admission.manifest.as_ref().map_or(0, Manifest::version),
        wait_seconds: if may_wait { WAIT_SECONDS } else { 0 },
    });
    let mut client = peer.client().map_err(|why| Reason::InvalidSpec.with(why))?;
    let answer = timeout(STALL, client.pull(request)).await;
    let answer = answer.unwrap_or_else(|_| Err(Status::unavailable("it does not answer")));
    let PullResponse { manifest, entries, logseq, hash, latest, signature } =
        answer.map_err(refusal)?.into_inner();
    let unreadable = "the peer's manifest is malformed, or from a later release";
    let manifest =
        serde_json::from_str(&manifest).map_err(|_| Reason::ManifestInvalid.with(unreadable))?;
    let (Ok(hash), Ok(signature)) = (hash[..].try_into(), signature[..].try_into()) else {
        return Err(Reason::LogInvalid.with(Break::Unsigned));
    };
    let hash = Digest::from_bytes(hash);
    let signature = Signature::from_bytes(signature);
    Ok((manifest, Batch::new(entries.into(), logseq, hash, latest, signature)))
}

fn refusal(status: Status) -> Condition {
    let cause = describe_failure(&status);
    match status.code() {
        Code::Unauthenticated
        | Code::PermissionDenied
        | Code::NotFound
        | Code::FailedPrecondition
        | Code::InvalidArgument => Reason::Refused.with(format!("the peer refuses: {cause}")),
        _ => Reason::Unreachable.with(format!("cannot reach the peer: {cause}")),
    }
}

/// Stores what a peer answered, and notes how it now stands.
fn absorb(
    domain: &Domain,
    peer: &FederationPeer,
    id: DomainId,
    answer: Result<(Manifest, Batch), Condition>,
) -> Reason {
    let absorbed = answer.and_then(|(manifest, batch)| {
        let room = domain.room(batch.entries.len() as u64 / 64 * ENTRY_COST);
        let _room = room.map_err(|status| Reason::LimitReached.with(status.message()))?;
        Ok(domain.store.absorb(id, &manifest, &batch))
    });
    let settled = if absorbed.is_err() { domain.store.settle(id) } else { Ok(()) };
    let progress = settled.and_then(|()| domain.store.progress(id));
    let condition = match (absorbed, &progress) {
        (Err(condition), _) => condition,
        (Ok(_), Err(error)) => Reason::StoreFailed.with(error),
        (Ok(Err(StoreError::LogFull(_))), Ok(progress)) if progress.complete => {
            Reason::Synced.with("")
        }
        (Ok(Err(error)), Ok(progress)) => fault(error, progress.admission.decision),
        (Ok(Ok(())), Ok(progress)) if progress.lag > 0 => {
            Reason::Syncing.with("copying the peer's log")
        }
        (Ok(Ok(())), Ok(progress))
            if !progress.complete && peer.settings.bounds != ReplayBounds::default() =>
        {
            Reason::AwaitingBounds.with("the peer's log has not reached `spec.bounds`")
        }
        (Ok(Ok(())), Ok(_)) => Reason::Synced.with(""),
    };
    let Condition { reason, message: cause } = condition.clone();
    if peer.set_standing(condition, progress.ok()) {
        let tenant = domain.tenant.name();
        let domain = &peer.settings.name;
        match reason {
            Reason::Synced | Reason::Syncing => {
                tracing::info!(tenant, domain, ?reason, "following a domain")
            }
            _ => tracing::warn!(tenant, domain, ?reason, cause, "a domain is not ready"),
        }
    }
    reason
}

fn fault(error: StoreError, decision: Decision) -> Condition {
    const RESET: &str = "; to accept that, change `spec.reset`";
    match (error, decision) {
        (StoreError::Ingest(_), Decision::Rejected(objection)) => match objection {
            Objection::KeyChanged(_) => Reason::KeyChanged.with(objection),
            Objection::PolicyChanged(_) => Reason::PolicyChanged.with(objection),
            Objection::Superseded(_) => Reason::ManifestInvalid.with(format!("{objection}{RESET}")),
            _ => Reason::ManifestInvalid.with(objection),
        },
        (StoreError::Break(found), _) => match found {
            Break::Gap { .. } => Reason::LogGap.with(found),
            Break::Rewound { .. } => Reason::LogRewound.with(format!("{found}{RESET}")),
            Break::Forked { .. } => Reason::LogForked.with(format!("{found}{RESET}")),
            _ => Reason::LogInvalid.with(found),
        },
        (error @ StoreError::LogFull(_), _) => {
            Reason::LimitReached.with(format!("{error}; see `spec.maxRecords`"))
        }
        (error, _) => Reason::StoreFailed.with(errors::status(error).message()),
    }
}

/// Goes through the log once, and fetches each live artifact that the cache has room for.
async fn prefetch(domain: &Arc<Domain>, peer: &FederationPeer, id: DomainId) {
    let mut done = 0;
    let mut changes = domain.summary.subscribe();
    loop {
        changes.mark_unchanged();
        let shown = peer.standing().progress.map_or(0, |progress| progress.log_prefix);
        let look = domain.read(move |domain| domain.store.unfetched(id, done, RECORDS_PER_LOOK));
        let (looked_to, records) = look.await;
        for record in records {
            let mut backoff = RETRY;
            while domain.read(move |domain| domain.store.has_room_for(record.size)).await
                && let Err(failure) = fetch(domain, record.key).await
                && (failure.code() == Code::Unavailable || peer.objection().is_some())
            {
                backoff.wait().await;
            }
        }
        let before = std::mem::replace(&mut done, looked_to.min(shown));
        if done <= before && changes.changed().await.is_err() {
            return;
        }
    }
}

async fn fetch(domain: &Arc<Domain>, key: Key) -> Result<(), Status> {
    let mut reading = Reading::open(domain.clone(), key, true).await?;
    while !reading.only_passes_through() && reading.next().await?.is_some() {}
    Ok(())
}
