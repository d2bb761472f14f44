//! Wake-ups that cost no system call while nobody sleeps.
//!
//! The word's lowest bit says that somebody may sleep, and the rest counts rings.

use std::time::Duration;

use super::sync::{AtomicU32, Ordering, fence, sleep, wake};

/// Wakes all sleepers. Call it after the change that they wait for. It is a full fence.
#[inline]
pub(crate) fn ring(bell: &AtomicU32) {
    fence(Ordering::SeqCst);
    let word = bell.load(Ordering::Relaxed);
    if word & 1 == 1 {
        let next = word.wrapping_add(1);
        let _ = bell.compare_exchange(word, next, Ordering::Release, Ordering::Relaxed);
        wake(bell, i32::MAX as u32);
    }
}

/// Sleeps until the next ring, unless `ready`. True if the time ran out.
pub(crate) fn wait(bell: &AtomicU32, time: Duration, ready: impl FnOnce() -> bool) -> bool {
    let word = bell.fetch_or(1, Ordering::Acquire) | 1;
    fence(Ordering::SeqCst);
    !ready() && sleep(bell, word, time)
}
