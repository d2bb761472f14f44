//! Bounds the copies of variables that wait for a tenant's readers.

use std::sync::Arc;
use std::time::Duration;

use crosstie_proto::state::Update;
use crosstie_router::Refusal;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::refusals;

/// A copy that is larger takes all of it.
const BUDGET_BYTES: usize = 64 << 20;
/// A copy up to this size is no more than a stream buffers anyway, and never waits.
const FREE_BYTES: usize = 64 << 10;
/// What a change takes beside its name and value.
const CHANGE_BYTES: usize = 96;

pub(crate) struct Budget(Arc<Semaphore>);

/// Updates, and the part of the budget that they take until this is dropped.
pub(crate) struct BudgetedUpdates {
    pub(crate) updates: Vec<Update>,
    pub(crate) share: Option<OwnedSemaphorePermit>,
}

impl Default for Budget {
    fn default() -> Self {
        Self(Semaphore::new(BUDGET_BYTES).into())
    }
}

impl Budget {
    /// Gives what `read` copies. A copy that has no room is dropped, and made again once there is.
    pub(crate) async fn hold<F: Future<Output = Result<Vec<Update>, Refusal>>>(
        &self,
        patience: Duration,
        read: impl Fn() -> F,
    ) -> Result<BudgetedUpdates, Refusal> {
        let mut share: Option<OwnedSemaphorePermit> = None;
        loop {
            let updates = read().await?;
            let bytes = weigh(&updates).min(BUDGET_BYTES);
            if bytes <= share.as_ref().map_or(FREE_BYTES, OwnedSemaphorePermit::num_permits) {
                return Ok(BudgetedUpdates { updates, share });
            }
            let has_waited = share.take().is_some();
            if let Ok(share) = self.0.clone().try_acquire_many_owned(bytes as u32) {
                return Ok(BudgetedUpdates { updates, share: Some(share) });
            }
            drop(updates);
            // A service that is growing must not keep its reader going round.
            let bytes = if has_waited { BUDGET_BYTES } else { bytes };
            let room = self.0.clone().acquire_many_owned(bytes as u32);
            let room = tokio::time::timeout(patience, room).await.ok().and_then(Result::ok);
            share = Some(room.ok_or_else(|| {
                let most = BUDGET_BYTES >> 20;
                refusals::limit(format!("the tenant's unread lists and resets may take {most} MiB"))
            })?);
        }
    }
}

impl BudgetedUpdates {
    /// For another worker's mirror or recovery, which no client may hold up.
    pub(crate) fn exempt(updates: Vec<Update>) -> Self {
        Self { updates, share: None }
    }
}

fn weigh(updates: &[Update]) -> usize {
    let changes = updates.iter().flat_map(|update| &update.changes);
    changes
        .map(|change| {
            let value = change.variable.as_ref().map_or(0, |variable| variable.value.len());
            CHANGE_BYTES + change.name.len() + value
        })
        .sum()
}
