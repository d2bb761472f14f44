//! Keeps the worker's segments within its container's memory limit, which the kernel would
//! otherwise enforce by killing it.

use std::sync::atomic::{AtomicU64, Ordering};

use crosstie_router::Refusal;

use crate::refusals;

const LIMITS: [&str; 2] =
    ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
/// A segment also has a last sound copy, and two more copies while it is checked and saved.
const COPIES: u64 = 4;

static RESERVED: AtomicU64 = AtomicU64::new(0);

/// A segment's share of the memory, until it is dropped.
#[derive(Default)]
pub(crate) struct Reservation(u64);

impl Reservation {
    /// Shrinking always succeeds.
    pub(crate) fn resize(&mut self, bytes: u64) -> Result<(), Refusal> {
        let read = |path| std::fs::read_to_string(path).ok()?.trim().parse::<u64>().ok();
        let room = LIMITS.into_iter().find_map(read).unwrap_or(u64::MAX) / COPIES;
        let change =
            |all: u64| Some(all - self.0 + bytes).filter(|all| bytes <= self.0 || *all <= room);
        RESERVED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, change).map_err(|_| {
            refusals::limit(format!(
                "services may take {room} bytes, a quarter of the worker's memory limit"
            ))
        })?;
        self.0 = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED.fetch_sub(self.0, Ordering::Relaxed);
    }
}
