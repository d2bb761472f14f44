//! A read-only copy of a service's variables on another worker, which follows the home's batches.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_proto::state::{self as proto, WatchRequest};
use crosstie_router::Refusal;
use crosstie_state::wire;
use futures_util::{StreamExt, TryStreamExt};
use tonic::Streaming;

use super::custody::Custody;
use super::generation::Generation;
use super::peers::{self, HOME_TIME, Link};
use super::service::Service;
use super::shelf::{self, Shelf};
use super::{blocking, refusals};
use crate::worker::Shared;

const RETRY_EVERY: Duration = Duration::from_millis(200);
/// How many batches that have arrived together are applied together.
const BURST: usize = 256;

pub(super) async fn open(
    shelf: &Shelf,
    shared: &Arc<Shared>,
    name: &str,
    create: bool,
) -> Result<Arc<Service>, Refusal> {
    let mut stream = watch(shared, shelf.tenant.name(), name, 0, create).await?;
    let first = tokio::time::timeout(HOME_TIME, stream.message())
        .await
        .map_err(|_| peers::unreachable())?;
    let first = first.map_err(peers::refusal)?.ok_or_else(peers::unreachable)?;
    let persistent = first.persistent;
    let build = move || {
        let mut custody = Custody::default();
        custody.reservation.resize(first.service_bytes)?;
        let generation = Generation::holding(first.service_bytes, &wire::take_update(first));
        let generation = generation.map_err(refusals::of_segment)?;
        custody.bytes = generation.segment.size();
        Ok::<_, Refusal>((generation, custody))
    };
    let (generation, custody) = blocking(build).await??;
    let service = Service::new(name, &shelf.tenant, &shelf.tally, generation, custody, true);
    service.persistent_at_home.store(persistent, Ordering::Relaxed);
    let (mirror, shared) = (service.clone(), Arc::downgrade(shared));
    tokio::spawn(async move {
        tokio::select! {
            _ = mirror.closed.wait() => {}
            why = follow(&mirror, shared, stream) => shelf::close(mirror.clone(), why).await,
        }
    });
    Ok(service)
}

/// Waits a little for the mirror to hold `revision`, so that a client reads what it has written.
pub(super) async fn catch_up(mirror: &Arc<Service>, revision: u64) {
    let mut changed = mirror.subscribe();
    let caught_up = async {
        while self::revision(mirror).await.is_ok_and(|own| own < revision)
            && changed.changed().await.is_ok()
        {}
    };
    let _ = tokio::time::timeout(Duration::from_secs(2), caught_up).await;
}

async fn revision(mirror: &Arc<Service>) -> Result<u64, Refusal> {
    mirror.run(|now| now.segment.read(|view| now.variables.revision(view))).await
}

async fn watch(
    shared: &Shared,
    tenant: &str,
    name: &str,
    after: u64,
    create: bool,
) -> Result<Streaming<proto::Update>, Refusal> {
    let link = Link::new(&shared.home()?.ok_or_else(peers::unreachable)?, tenant);
    let (service, prefix) = (name.into(), String::new());
    let request = link.request(WatchRequest { service, prefix, after, must_exist: !create });
    peers::answer(HOME_TIME, link.rpc().watch(request)).await
}

/// Returns once the service has been deleted, or this worker has stopped.
async fn follow(
    mirror: &Arc<Service>,
    shared: Weak<Shared>,
    first: Streaming<proto::Update>,
) -> Refusal {
    let mut stream = Ok(first);
    loop {
        let mut in_step = true;
        let end = match stream {
            Ok(stream) => copy(mirror, stream, &mut in_step).await,
            Err(refusal) => refusal,
        };
        if end.reason == refusals::NO_SUCH_SERVICE {
            return end;
        }
        tokio::time::sleep(RETRY_EVERY).await;
        let Some(shared) = shared.upgrade() else { return Refusal::shutdown() };
        let after = if in_step { revision(mirror).await.unwrap_or(0) } else { 0 };
        stream = watch(&shared, mirror.tenant.name(), &mirror.name, after, true).await;
    }
}

/// Clears `in_step` if it was this side that failed, as when the service has outgrown the mirror.
async fn copy(
    mirror: &Arc<Service>,
    stream: Streaming<proto::Update>,
    in_step: &mut bool,
) -> Refusal {
    let mut bursts = stream.map_err(peers::refusal).ready_chunks(BURST);
    while let Some(burst) = bursts.next().await {
        let end = burst.iter().find_map(|each| each.as_ref().err().cloned());
        let updates = burst.into_iter().map_while(Result::ok);
        let applied = mirror.with_custody(|custody, mirror| {
            updates.into_iter().try_for_each(|update| apply(custody, mirror, update))
        });
        if let Err(refusal) = applied.await {
            tracing::warn!(
                tenant = mirror.tenant.name(),
                service = mirror.name,
                "a mirror is behind: {}",
                refusal.message
            );
            *in_step = false;
            return refusal;
        }
        mirror.changed.send_replace(());
        if let Some(end) = end {
            return end;
        }
    }
    peers::unreachable()
}

fn apply(custody: &mut Custody, mirror: &Service, update: proto::Update) -> Result<(), Refusal> {
    mirror.persistent_at_home.store(update.persistent, Ordering::Relaxed);
    let (bytes, update) = (update.service_bytes, wire::take_update(update));
    if update.reset {
        return custody.reset(mirror, bytes, &update);
    }
    let now = mirror.current();
    let replayed = now.segment.write(|tx| match update.changes.is_empty() {
        true => Ok(()),
        false => now.variables.replay(tx, &update),
    });
    replayed.map_err(refusals::of_segment)
}
