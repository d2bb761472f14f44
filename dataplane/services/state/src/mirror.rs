//! A read-only copy of a service's variables on another worker, which follows the home's batches.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_host::Host;
use crosstie_host::grpc::{refusal_of, unreachable_home, within};
use crosstie_host::tenants::Tenant;
use crosstie_proto::state::{self as proto, WatchRequest};
use crosstie_router::Refusal;
use crosstie_state::wire;
use futures_util::{StreamExt, TryStreamExt};
use tonic::Streaming;

use crate::generation::Generation;
use crate::peers::{self, HOME_TIME};
use crate::refusals;
use crate::registry::{self, ServiceRegistry};
use crate::service::SharedService;
use crate::supervisor::SegmentSupervisor;
use crate::threads::blocking;

const RETRY: Backoff = Backoff::constant(Duration::from_millis(200));
/// How many batches that have arrived together are applied together.
const BURST: usize = 256;

pub(crate) async fn open(
    registry: &ServiceRegistry,
    host: &Arc<Host>,
    name: &str,
    create: bool,
) -> Result<Arc<SharedService>, Refusal> {
    let mut stream = watch(host, &registry.tenant, name, 0, create).await?;
    let first =
        tokio::time::timeout(HOME_TIME, stream.message()).await.map_err(|_| unreachable_home())?;
    let first = first.map_err(refusal_of)?.ok_or_else(unreachable_home)?;
    let persistent = first.persistent;
    let mut supervisor = SegmentSupervisor::new(&registry.tenant.budget);
    let build = move || {
        supervisor.reservation.resize(first.service_bytes)?;
        let generation = Generation::holding(first.service_bytes, &wire::take_update(first));
        let generation = generation.map_err(refusals::of_segment)?;
        supervisor.bytes = generation.segment.size();
        Ok::<_, Refusal>((generation, supervisor))
    };
    let (generation, supervisor) = blocking(build).await??;
    let service = SharedService::new(name, registry, generation, supervisor, true);
    service.persistent_at_home.store(persistent, Ordering::Relaxed);
    let mirror = service.clone();
    let host = Arc::downgrade(host);
    tokio::spawn(async move {
        tokio::select! {
            _ = mirror.closed.wait() => {}
            why = follow(&mirror, host, stream) => registry::close(mirror.clone(), why).await,
        }
    });
    Ok(service)
}

/// Waits a little for the mirror to hold `revision`, so that a client reads what it has written.
pub(crate) async fn catch_up(mirror: &Arc<SharedService>, revision: u64) {
    let mut changed = mirror.subscribe();
    let caught_up = async {
        while self::revision(mirror).await.is_ok_and(|own| own < revision)
            && changed.changed().await.is_ok()
        {}
    };
    let _ = tokio::time::timeout(Duration::from_secs(2), caught_up).await;
}

async fn revision(mirror: &Arc<SharedService>) -> Result<u64, Refusal> {
    mirror.run(|now| now.segment.read(|view| now.variables.revision(view))).await
}

async fn watch(
    host: &Host,
    tenant: &Tenant,
    name: &str,
    after: u64,
    create: bool,
) -> Result<Streaming<proto::Update>, Refusal> {
    let home = host.home()?.ok_or_else(unreachable_home)?;
    let request =
        WatchRequest { service: name.into(), prefix: String::new(), after, must_exist: !create };
    within(HOME_TIME, peers::client(home.channel_for(tenant)).watch(request)).await
}

/// Returns once the service has been deleted, or this worker has stopped.
async fn follow(
    mirror: &Arc<SharedService>,
    host: Weak<Host>,
    first: Streaming<proto::Update>,
) -> Refusal {
    let mut stream = Ok(first);
    let mut backoff = RETRY;
    loop {
        let mut in_step = true;
        let end = match stream {
            Ok(stream) => copy(mirror, stream, &mut in_step).await,
            Err(refusal) => refusal,
        };
        if end.reason == refusals::NO_SUCH_SERVICE {
            return end;
        }
        backoff.wait().await;
        let Some(host) = host.upgrade() else { return Refusal::shutdown() };
        let after = if in_step { revision(mirror).await.unwrap_or(0) } else { 0 };
        stream = watch(&host, &mirror.tenant, &mirror.name, after, true).await;
    }
}

/// Clears `in_step` if it was this side that failed, as when the service has outgrown the mirror.
async fn copy(
    mirror: &Arc<SharedService>,
    stream: Streaming<proto::Update>,
    in_step: &mut bool,
) -> Refusal {
    let mut bursts = stream.map_err(refusal_of).ready_chunks(BURST);
    while let Some(burst) = bursts.next().await {
        let end = burst.iter().find_map(|each| each.as_ref().err().cloned());
        let updates = burst.into_iter().map_while(Result::ok);
        let applied = mirror.with_supervisor(|supervisor, mirror| {
            updates.into_iter().try_for_each(|update| apply(supervisor, mirror, update))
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
        mirror.announce_change();
        if let Some(end) = end {
            return end;
        }
    }
    unreachable_home()
}

fn apply(
    supervisor: &mut SegmentSupervisor,
    mirror: &SharedService,
    update: proto::Update,
) -> Result<(), Refusal> {
    mirror.persistent_at_home.store(update.persistent, Ordering::Relaxed);
    let bytes = update.service_bytes;
    let update = wire::take_update(update);
    if update.reset {
        return supervisor.reset(mirror, bytes, &update);
    }
    let now = mirror.current();
    let replayed = now.segment.write(|tx| match update.changes.is_empty() {
        true => Ok(()),
        false => now.variables.replay(tx, &update),
    });
    replayed.map_err(refusals::of_segment)
}
