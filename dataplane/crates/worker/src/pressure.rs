//! Holding the process to its memory limit, by what the system says that it has taken.
//!
//! The budget counts what peers make the worker hold. This catches the rest: memory that has been
//! freed but not returned, and the buffers of libraries.

use std::sync::Arc;
use std::time::Duration;

use crosstie_host::Host;
use crosstie_host::budget::{Pool, resident_bytes};

use crate::system::release_free_memory;

/// Above this percentage of the limit, free memory is returned, and the process is watched closely.
const TIGHT: usize = 75;
/// Above this, tenants get nothing beyond their reserves, and strangers must log in promptly.
const CRITICAL: usize = 88;
/// Above this, the sessions that hold most are ended.
const DESPERATE: usize = 93;
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// How fast a process can take memory, at the very most.
const BYTES_PER_MS: usize = 1 << 20;
const LOOK_CLOSELY_EVERY: Duration = Duration::from_millis(50);

/// Runs until it is dropped. Returning memory blocks, so it must not share a thread with probes.
pub(crate) async fn watch(host: Arc<Host>) {
    let mut to_end = 1;
    let mut was_critical = false;
    // What the process held after memory was last returned.
    let mut floor = 0;
    loop {
        host.budget.recount();
        let limit = host.budget.limit();
        let mark = |percent: usize| limit / 100 * percent;
        let mut resident = resident_bytes().unwrap_or(0);
        floor = resident.min(floor);
        if resident > mark(CRITICAL) || resident > mark(TIGHT).max(floor + mark(3)) {
            let host = host.clone();
            let give_back = move || {
                host.give_back_memory();
                release_free_memory();
            };
            let _ = tokio::task::spawn_blocking(give_back).await;
            resident = resident_bytes().unwrap_or(0);
            floor = resident;
        }
        let is_critical = resident > mark(CRITICAL);
        host.budget.set_critical(is_critical);
        if is_critical {
            host.budget.strangers().want(Pool::Connections);
        }
        if is_critical && !was_critical {
            tracing::warn!(resident, limit, "the worker is close to its memory limit");
        }
        was_critical = is_critical || was_critical && resident > mark(TIGHT);
        if resident > mark(DESPERATE) {
            host.evict_largest(to_end);
            to_end = (to_end * 2).min(1024);
        } else {
            to_end = 1;
        }
        let headroom =
            Duration::from_millis((mark(TIGHT).saturating_sub(resident) / BYTES_PER_MS) as u64);
        tokio::time::sleep(headroom.clamp(LOOK_CLOSELY_EVERY, LOOK_EVERY)).await;
    }
}
