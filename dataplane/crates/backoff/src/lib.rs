//! The pauses between the attempts of a retry loop.
//!
//! This crate is internal to Crosstie. It is not for users, and has no stable API.
//!
//! It stands apart from `crosstie-proto` so that the WAMP client can use it without gRPC. It does
//! not wrap `backon`, whose jitter takes a pause past its ceiling and whose sequence has no reset.

#![forbid(unsafe_code)]

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

/// A sequence of pauses that doubles up to a ceiling. The caller decides when to give up.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[must_use]
pub struct Backoff {
    first: Duration,
    ceiling: Duration,
    jitter: Jitter,
    /// The latest pause, before jitter. Zero until there has been one.
    latest: Duration,
}

impl Backoff {
    /// Pauses that double from `first` to `ceiling`, without jitter.
    pub const fn exponential(first: Duration, ceiling: Duration) -> Self {
        Self { first, ceiling, jitter: Jitter::None, latest: Duration::ZERO }
    }

    /// Pauses that never grow, for a loop whose attempts are cheap and whose caller is waiting.
    pub const fn constant(pause: Duration) -> Self {
        Self::exponential(pause, pause)
    }

    /// Varies each pause at random.
    pub const fn with_jitter(self, jitter: Jitter) -> Self {
        Self { jitter, ..self }
    }

    /// Takes the next pause, for a caller that does its own waiting.
    pub fn next_pause(&mut self) -> Duration {
        self.latest = self.latest.saturating_mul(2).max(self.first).min(self.ceiling);
        self.jitter.apply(self.latest)
    }

    /// Sleeps for the next pause.
    pub async fn wait(&mut self) {
        tokio::time::sleep(self.next_pause()).await;
    }

    /// Starts again from the first pause, as after a success.
    pub fn reset(&mut self) {
        self.latest = Duration::ZERO;
    }

    /// Leaves out the pauses shorter than `pause`, after a failure that a quick retry makes worse.
    /// The ceiling still holds.
    pub fn skip_to(&mut self, pause: Duration) {
        self.latest = self.latest.max(pause / 2);
    }

    /// True once a pause has been as long as the ceiling, which shows that a failure is lasting.
    pub fn has_reached_ceiling(&self) -> bool {
        self.latest >= self.ceiling
    }
}

/// Random variation of a pause, so that clients that lost a server together do not return together.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Jitter {
    /// Exactly the pause.
    None,
    /// From 50% to 100% of the pause, so never past the ceiling.
    Shorten,
    /// From 75% to 125% of the pause, so the same on average.
    Spread,
}

impl Jitter {
    /// Varies one pause.
    pub fn apply(self, pause: Duration) -> Duration {
        let shortest = match self {
            Self::None => return pause,
            Self::Shorten => pause / 2,
            Self::Spread => pause - pause / 4,
        };
        // Each `RandomState` has keys of its own. That is random enough here, and cannot fail.
        let steps = (RandomState::new().hash_one(()) % 512) as u32;
        shortest.saturating_add(pause / 1024 * steps)
    }
}

#[cfg(test)]
mod tests;
