//! Emptying a worker without failing the calls that it has in hand.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crosstie_host::realms::SharedRealm;
use crosstie_router::{Realm, Refusal, SessionKey};
use tokio::time::{Instant, timeout_at};

use crate::WorkerState;

/// Sessions are let go one by one, so that their reconnections do not all land at once. This is
/// the longest gap between two; with many sessions it shrinks to fit half the grace time.
const MAX_GAP: Duration = Duration::from_millis(20);
const POLL: Duration = Duration::from_millis(10);
/// The part of the grace time that is kept for the last GOODBYEs to be written and answered.
const LAST_WORDS: Duration = Duration::from_secs(1);

pub(super) async fn drain(worker: &WorkerState, grace: Duration) {
    let end = Instant::now() + grace;
    worker.shards.refuse_new_sessions();
    let mut sessions = Vec::new();
    for served in worker.host.realms.all().values() {
        let own = served.realm.peek(|realm| realm.sessions().collect::<Vec<_>>());
        sessions.extend(own.into_iter().map(|session| (served.realm.clone(), session)));
    }
    // Peers that have all their bytes get a moment to close; those still reading get all the time.
    let patience = match worker.proxy() {
        Some(proxy) => {
            let _ = timeout_at(end, proxy.retire_clients(grace)).await;
            end
        }
        None => {
            retire(sessions, grace).await;
            Instant::now() + LAST_WORDS
        }
    };
    let realms = worker.host.realms.all();
    realms.values().for_each(|served| served.realm.with(Realm::flush_links));
    while Instant::now() < end {
        let written = worker.connections.open() == 0
            || (Instant::now() >= patience && !worker.shards.has_unsent());
        if written
            && realms.values().all(|served| served.realm.peek(|realm| realm.links_are_flushed()))
        {
            return;
        }
        tokio::time::sleep(POLL).await;
    }
}

/// Says GOODBYE to each session once its calls are over, and to the rest shortly before `grace` is.
pub(super) async fn retire(sessions: Vec<(Arc<SharedRealm>, SessionKey)>, grace: Duration) {
    let start = Instant::now();
    let cut_off = start + grace - LAST_WORDS.min(grace / 4);
    let mut waiting = VecDeque::from(sessions);
    let gap = MAX_GAP.min(grace / 2 / waiting.len().max(1) as u32);
    let mut retiring = Vec::new();
    let mut due = start;
    while !(waiting.is_empty() && retiring.is_empty()) {
        let now = Instant::now();
        while let Some(next) = waiting.pop_front_if(|_| due <= now) {
            retiring.push(next);
            due += gap;
        }
        retiring.retain(|(realm, session)| {
            realm.with(|realm| {
                let done = realm.retire(*session) || now >= cut_off;
                if done {
                    realm.dismiss(*session, Refusal::shutdown());
                }
                !done
            })
        });
        tokio::time::sleep(POLL).await;
    }
}
