//! Keeps the worker's segments within its memory limit, which the kernel would otherwise enforce by
//! killing it.

use std::sync::Arc;

use crosstie_host::budget::Budget;
use crosstie_router::Refusal;

/// A segment's part of the worker's budget, until it is dropped.
pub(crate) struct Reservation {
    budget: Arc<Budget>,
    bytes: usize,
}

impl Reservation {
    pub(crate) fn new(budget: Arc<Budget>) -> Self {
        Self { budget, bytes: 0 }
    }

    pub(crate) fn budget(&self) -> &Arc<Budget> {
        &self.budget
    }

    /// Shrinking always succeeds.
    pub(crate) fn resize(&mut self, bytes: u64) -> Result<(), Refusal> {
        let bytes = usize::try_from(bytes).unwrap_or(usize::MAX);
        if bytes != self.bytes {
            self.budget.resize_segment(self.bytes, bytes)?;
            self.bytes = bytes;
        }
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let _ = self.resize(0);
    }
}
