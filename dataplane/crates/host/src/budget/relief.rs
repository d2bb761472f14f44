//! Making room, by ending the sessions that hold most.
//!
//! While a tenant's queues are full its clients are not read, so the bound holds at once. That pause
//! is enough for peers that are reading. This ends it for those that are not.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_router::{Holder, Realm};
use tokio::time::{Instant, sleep};

use super::{Eviction, Pool, Share};
use crate::Host;
use crate::realms::SharedRealm;
use crate::tenants::Tenant;

const LOOK_EVERY: Duration = Duration::from_millis(10);
/// How long a tenant is held up by readers that take nothing.
const PATIENCE: Duration = Duration::from_millis(100);
/// The same for readers that are slow, and for links that take nothing.
const LONG_PATIENCE: Duration = Duration::from_secs(1);
/// The same for slow readers of one message that is larger than the tenant's room.
const ONE_MESSAGE_PATIENCE: Duration = Duration::from_secs(5);
/// The most sessions that are ended before other tasks get to run.
const AT_ONCE: usize = 32;

struct Suspect {
    realm: Arc<SharedRealm>,
    holder: Holder,
}

/// Relieves the tenant's queues each time that they fill.
pub(crate) async fn watch_queues(tenant: &Tenant, host: &Weak<Host>) {
    loop {
        tenant.share.queues_filled.notified().await;
        let Some(host) = host.upgrade() else { return };
        relieve_queues(tenant, &host).await;
        tenant.share.waits_for_links.store(false, Relaxed);
    }
}

async fn relieve_queues(tenant: &Tenant, host: &Host) {
    let share = &*tenant.share;
    let began = Instant::now();
    let mut least_unread = usize::MAX;
    let mut last_progress = began;
    // Sessions that share their payloads free nothing until the last of them has gone, so each
    // round ends twice as many as the one before.
    let mut least_to_end = 1;
    let mut first_used = None;
    let mut has_had_room = false;
    let mut patience = PATIENCE;
    loop {
        let mut behind = host.suspects(tenant, |holder| holder.unread);
        let used = share.used(Pool::Queues);
        let excess = used.saturating_sub((used + share.room(Pool::Queues)) / 4 * 3);
        if excess == 0 {
            return;
        }
        has_had_room |= !share.has_full_queues() || used > first_used.unwrap_or(used);
        first_used.get_or_insert(used);
        let unread = |suspects: &[Suspect]| -> usize {
            suspects.iter().map(|suspect| suspect.holder.unread).sum()
        };
        let all_unread = unread(&behind);
        if all_unread < least_unread && least_to_end == 1 {
            // A reader shows its progress in steps, as the kernel's buffer for it empties.
            if least_unread != usize::MAX {
                patience = LONG_PATIENCE;
            }
            least_unread = all_unread;
            last_progress = Instant::now();
        }
        let links: Vec<_> = behind.extract_if(.., |suspect| suspect.holder.is_link).collect();
        let blames_clients = unread(&behind) >= used / 4;
        share.waits_for_links.store(!blames_clients, Relaxed);
        if blames_clients {
            let longest = if has_had_room { LONG_PATIENCE } else { ONE_MESSAGE_PATIENCE };
            if last_progress.elapsed() >= patience || began.elapsed() >= longest {
                let count = enough(&behind, excess).max(least_to_end);
                end_readers(share, &behind[..count.min(behind.len())]).await;
                least_to_end = count.saturating_mul(2);
            }
        } else if !share.has_full_queues() {
            return;
        } else if last_progress.elapsed() >= 2 * LONG_PATIENCE && unread(&links) >= used / 4 {
            end_readers(share, &links[..1.min(links.len())]).await;
            last_progress = Instant::now();
        } else {
            // A link that is written as fast as it is filled shows no progress in its sum.
            least_unread = all_unread;
        }
        sleep(LOOK_EVERY).await;
    }
}

/// How many of the first suspects have `excess` bytes unread between them.
fn enough(suspects: &[Suspect], excess: usize) -> usize {
    let mut freed = 0;
    let is_needed = |suspect: &&Suspect| {
        let before = freed;
        freed += suspect.holder.unread;
        before < excess
    };
    suspects.iter().take_while(is_needed).count()
}

async fn end_readers(share: &Share, suspects: &[Suspect]) {
    // Whoever is only a moment behind is not to blame, however many have to go.
    let threshold = suspects.first().map_or(0, |worst| worst.holder.unread / 16);
    for group in suspects.chunks(AT_ONCE) {
        for suspect in group.iter().filter(|suspect| suspect.holder.unread >= threshold) {
            if !suspect.realm.with(|realm| realm.shed_events(suspect.holder.session)) {
                suspect.evict(share, Eviction::Unread);
            }
        }
        tokio::task::yield_now().await;
    }
}

impl Suspect {
    fn evict(&self, share: &Share, cause: Eviction) {
        let Holder { session, held, unread, has_ended, .. } = self.holder;
        let refusal = if has_ended { cause.refusal() } else { share.count_eviction(cause) };
        tracing::debug!(held, unread, %refusal, "ending a session to make room");
        self.realm.with(|realm| realm.evict(session, refusal));
    }
}

impl Host {
    /// The tenant's sessions that have any `weight`, heaviest first.
    fn suspects(&self, tenant: &Tenant, weight: fn(&Holder) -> usize) -> Vec<Suspect> {
        let mut suspects = Vec::new();
        let realms = self.realms.all();
        for served in realms.values().filter(|served| served.settings.tenant == tenant.name()) {
            served.realm.peek(|realm| {
                realm.reclaim_payloads();
                let holders = realm.holders().filter(|holder| weight(holder) > 0);
                suspects
                    .extend(holders.map(|holder| Suspect { realm: served.realm.clone(), holder }));
            });
        }
        suspects.sort_unstable_by_key(|suspect| std::cmp::Reverse(weight(&suspect.holder)));
        suspects
    }

    /// Has every realm free its spare buffers, and trim its caches to the room that there is.
    pub fn give_back_memory(&self) {
        self.realms.all().values().for_each(|served| served.realm.with(Realm::give_back_memory));
    }

    /// Ends the `count` sessions that hold most, in the tenant that holds most. It is the last
    /// resort of a process that is about to pass its limit.
    pub fn evict_largest(&self, count: usize) {
        let bytes = |tenant: &&Arc<Tenant>| {
            [Pool::Held, Pool::Queues, Pool::Input]
                .map(|pool| tenant.share.used(pool))
                .iter()
                .sum::<usize>()
        };
        let tenants = self.tenants.all();
        // Memory that no tenant holds is not freed by ending a modest tenant's sessions.
        let is_to_blame = |tenant: &&Arc<Tenant>| bytes(tenant) >= self.budget.limit() / 16;
        let Some(tenant) = tenants.values().max_by_key(bytes).filter(is_to_blame) else { return };
        let suspects = self.suspects(tenant, |holder| holder.held + holder.unread);
        for suspect in suspects.iter().filter(|suspect| !suspect.holder.is_link).take(count) {
            suspect.evict(&tenant.share, Eviction::Memory);
        }
    }
}
