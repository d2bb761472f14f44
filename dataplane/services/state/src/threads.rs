//! One tenant's share of the threads on which work may block.
//!
//! A local client that stalls its segment ties a thread up for seconds. Without shares, a tenant with
//! many such services could take the whole pool, on which every other tenant's services depend.

use std::sync::Arc;

use crosstie_router::Refusal;
use tokio::sync::Semaphore;

const REQUEST_THREADS: usize = 16;
const SETTINGS_THREADS: usize = 4;

#[derive(Clone)]
pub(crate) struct TenantThreads {
    /// For requests, moves and checkpoints.
    pub(crate) requests: ThreadShare,
    /// For changes of the settings. The whole worker waits for those, so no request may delay them.
    pub(crate) settings: ThreadShare,
}

#[derive(Clone)]
pub(crate) struct ThreadShare(Arc<Semaphore>);

impl Default for TenantThreads {
    fn default() -> Self {
        Self {
            requests: ThreadShare(Semaphore::new(REQUEST_THREADS).into()),
            settings: ThreadShare(Semaphore::new(SETTINGS_THREADS).into()),
        }
    }
}

impl ThreadShare {
    /// Waits for room in the share, which is held until the result is dropped.
    pub(crate) async fn reserve(&self) -> impl Send + use<> {
        self.0.clone().acquire_owned().await
    }

    /// Like [`blocking`], once the share has room.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let room = self.reserve().await;
        blocking(move || {
            let _room = room;
            work()
        })
        .await
    }
}

/// Runs `work` where it may block. It is finished even if its caller stops waiting.
///
/// The pool is bounded, so `work` must not wait for a lock whose holder may be waiting for a thread.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Refusal::shutdown())
}
