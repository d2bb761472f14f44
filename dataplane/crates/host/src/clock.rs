//! The clock and the entropy that realms are given.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use crosstie_router::Now;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// The time, on both clocks.
#[inline]
pub fn now() -> Now {
    let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Now { monotonic_ms: millis(START.elapsed()), unix_ms: millis(unix) }
}

/// A monotonic time of [`now`], for Tokio's timers.
pub fn instant(monotonic_ms: u64) -> tokio::time::Instant {
    const FAR: Duration = Duration::from_secs(86_400 * 365 * 30);
    (*START + Duration::from_millis(monotonic_ms).min(FAR)).into()
}

#[inline]
fn millis(duration: Duration) -> u64 {
    duration.as_secs() * 1000 + u64::from(duration.subsec_millis())
}

/// A random number. It is not fit for a secret.
pub fn seed() -> u64 {
    // The standard hasher is keyed from the system's entropy, and this cannot fail.
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}
