//! What is done for a tenant in the background: expiry, revocation, purging and the bound on queues.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_identity::store::Request;
use crosstie_identity::{Revocations, now_ms};
use crosstie_router::Refusal;
use tokio::time::sleep;

use super::{Caller, Tenant};
use crate::{Host, budget};

/// About the longest that a session outlasts its credential.
const PERIOD: Duration = Duration::from_millis(250);
/// The pause after a store has not answered.
const PAUSE: Duration = Duration::from_secs(2);
const PURGE_EVERY: Duration = Duration::from_secs(60);

pub(super) async fn run(tenant: Arc<Tenant>, host: Weak<Host>) {
    // Revocations are followed in a loop of their own, so that a store that hangs delays no expiry.
    let (stored_callers, watched) = tokio::sync::watch::channel(Vec::new());
    let local = async {
        loop {
            sleep(PERIOD).await;
            if tenant.has_revocable_callers.swap(false, Ordering::SeqCst) {
                stored_callers.send_replace(expire(&tenant));
            }
            if let Some(host) = tenant.quotas.queued_limit().and_then(|_| host.upgrade()) {
                bound_queues(&tenant, &host);
            }
        }
    };
    tokio::join!(
        local,
        follow_revocations(&tenant, watched),
        purge(&tenant),
        budget::watch_queues(&tenant, &host)
    );
}

type Watched = Vec<Weak<super::caller::CallerState>>;

/// Ends the callers that have expired. Returns those that go on, and that the store could revoke.
fn expire(tenant: &Tenant) -> Watched {
    let mut callers = tenant.callers();
    callers.retain(|caller| caller.check().map_err(|refusal| caller.end(refusal)).is_ok());
    callers
        .retain(|caller| caller.grant().is_stored() || caller.grant().terms.expires_ms.is_some());
    tenant.has_revocable_callers.fetch_or(!callers.is_empty(), Ordering::SeqCst);
    let stored = callers.iter().filter(|caller| caller.grant().is_stored());
    stored.map(|caller| Arc::downgrade(&caller.0)).collect()
}

async fn follow_revocations(tenant: &Tenant, mut watched: tokio::sync::watch::Receiver<Watched>) {
    let mut position = Revocations::default();
    while watched.changed().await.is_ok() {
        let callers = watched.borrow_and_update().clone();
        let mut next = position.clone();
        match recheck(tenant, callers, &mut next).await {
            Ok(()) => position = next,
            Err(_) => sleep(PAUSE).await,
        }
    }
}

async fn recheck(
    tenant: &Tenant,
    callers: Watched,
    position: &mut Revocations,
) -> Result<(), Refusal> {
    if callers.is_empty() {
        return Ok(());
    }
    let gate = tenant.gate();
    let revoked = gate.poll(position).await?;
    for caller in callers.iter().filter_map(Weak::upgrade).map(Caller) {
        if caller.0.is_unchecked.load(Ordering::Relaxed) || revoked.concerns(caller.grant()) {
            gate.recheck(caller.grant()).await?.unwrap_or_else(|refusal| caller.end(refusal));
            caller.0.is_unchecked.store(false, Ordering::Relaxed);
        }
    }
    Ok(())
}

async fn purge(tenant: &Tenant) {
    loop {
        let _ = tenant.memory.answer(Request::Purge, now_ms());
        let _ = tenant.gate().purge().await;
        sleep(PURGE_EVERY).await;
    }
}

/// Dismisses the sessions that are furthest behind, until the rest are within the quota.
fn bound_queues(tenant: &Tenant, host: &Host) {
    let realms = host.realms.all();
    let mut backlogs = Vec::new();
    for served in realms.values().filter(|served| served.settings.tenant == tenant.name) {
        let own = |realm: &mut crosstie_router::Realm| {
            let clients = realm.backlogs().map(|(session, bytes)| (bytes as u64, served, session));
            backlogs.extend(clients);
        };
        served.realm.peek(own);
    }
    backlogs.sort_by_key(|(bytes, ..)| *bytes);
    let mut total: u64 = backlogs.iter().map(|(bytes, ..)| bytes).sum();
    let limit = tenant.quotas.queued_limit().unwrap_or(u64::MAX);
    while let Some((bytes, served, session)) = backlogs.pop_if(|_| total > limit) {
        let why = "the tenant has its quota of queued bytes, and this session is furthest behind";
        let refusal = Refusal::new(crosstie_router::reason::SLOW_CONSUMER, why);
        served.realm.with(|realm| realm.dismiss(session, refusal));
        tenant.quotas.count_refusal();
        total -= bytes;
    }
}
