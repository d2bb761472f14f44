//! Remembering signatures, so that a request that was overheard cannot be sent again.

use std::collections::{BTreeSet, HashMap};
use std::sync::Mutex;

use crosstie_crds::snapshot::Signing;
use crosstie_host::lock;
use hyper::StatusCode;
use jiff::{SignedDuration, Timestamp};
use ring::digest::{SHA256, digest};

use crate::request::Denial;
use crate::signature::{SignedQuery, skew};

/// How many signatures are remembered for each secret.
const CAPACITY: usize = 100_000;

/// The signatures that a worker has accepted. They are kept by secret and not by path, because a
/// signature does not cover the path. It outlives changes of the configuration.
#[derive(Default)]
pub(crate) struct Replays(Mutex<HashMap<Vec<u8>, Window>>);

impl Replays {
    /// Admits each verified claim once.
    pub(crate) fn admit(
        &self,
        claim: &SignedQuery,
        signing: &Signing,
        now: Timestamp,
    ) -> Result<(), Denial> {
        let secret = digest(&SHA256, signing.secret.expose().as_bytes()).as_ref().to_vec();
        let mut windows = lock(&self.0);
        if !windows.contains_key(&secret) {
            // Secrets that were rotated away are dropped here.
            windows.retain(|_, window| {
                window.forget(now, CAPACITY);
                !window.seen.is_empty()
            });
        }
        let window = windows.entry(secret).or_default();
        window.skew = window.skew.max(skew(signing));
        let fresh = window.insert(claim.timestamp, claim.signature);
        window.forget(now, CAPACITY);
        let why = "the request was sent before, or is too old to tell; sign it anew";
        if fresh { Ok(()) } else { Err(Denial::new(StatusCode::UNAUTHORIZED, why)) }
    }
}

#[derive(Default)]
struct Window {
    seen: BTreeSet<(Timestamp, [u8; 32])>,
    /// The latest timestamp that was forgotten. Nothing up to it is admitted, so running out of
    /// room refuses old requests and never admits a replay.
    floor: Option<Timestamp>,
    skew: SignedDuration,
}

impl Window {
    fn insert(&mut self, timestamp: Timestamp, signature: [u8; 32]) -> bool {
        Some(timestamp) > self.floor && self.seen.insert((timestamp, signature))
    }

    fn forget(&mut self, now: Timestamp, capacity: usize) {
        while let Some(&(oldest, _)) = self.seen.first()
            && (self.seen.len() > capacity || now.duration_since(oldest) > self.skew)
        {
            self.seen.pop_first();
            self.floor = Some(oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_forgotten_for_age_or_for_room_is_still_refused() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let mut window = Window { skew: SignedDuration::from_secs(10), ..Window::default() };
        assert!((1..=4).all(|second| window.insert(at(second), [0; 32])));
        window.forget(at(4), 2);
        assert_eq!(window.seen.len(), 2);
        assert!((1..=4).all(|second| !window.insert(at(second), [0; 32])));
        assert!(window.insert(at(3), [1; 32]));

        window.forget(at(15), 2);
        assert!(window.seen.is_empty());
        assert!(!window.insert(at(4), [0; 32]));
    }
}
