//! A bound on requests that are short to send but long to answer, such as listing every session.
//! They run under the realm's lock, so without it one client could stop all routing.

use crate::{Realm, Refusal};

/// Entries that may be looked at in each millisecond, on average: about a fifth of a core.
const ENTRIES_PER_MS: u64 = 4000;
/// How far the realm may run ahead of that rate.
const BURST_ENTRIES: u64 = 8_000_000;

#[derive(Debug, Default)]
pub(crate) struct Effort {
    /// When the work done so far will have been paid for, counted in entries.
    paid_at: u64,
    total: u64,
}

impl Effort {
    /// The entries looked at so far.
    #[inline]
    pub(crate) fn total(&self) -> u64 {
        self.total
    }
}

impl Realm {
    pub(crate) fn check_effort(&self) -> Result<(), Refusal> {
        if self.effort.paid_at
            > self.now.monotonic_ms.saturating_mul(ENTRIES_PER_MS).saturating_add(BURST_ENTRIES)
        {
            return Err(Refusal::limit(
                "the realm is busy with searches and listings; try again shortly",
            ));
        }
        Ok(())
    }

    pub(crate) fn spend_effort(&mut self, entries: usize) {
        self.effort.total = self.effort.total.wrapping_add(entries as u64);
        let now = self.now.monotonic_ms.saturating_mul(ENTRIES_PER_MS);
        self.effort.paid_at = self.effort.paid_at.max(now).saturating_add(entries as u64);
    }
}
