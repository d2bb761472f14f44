//! The bounded queue from the session to one subscription, registration or call.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::mpsc;

use crate::Error;

/// How long a full queue may hold up the session. Waiting lets a reader that keeps up take any
/// burst; giving up frees a reader that itself waits for the session.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
struct Shared {
    dropped: AtomicU64,
    end: OnceLock<Error>,
}

pub(crate) fn bounded<T>(length: usize) -> (Producer<T>, Consumer<T>) {
    let (items, receiver) = mpsc::channel(length);
    let shared = Arc::<Shared>::default();
    let producer = Producer { items, shared: shared.clone(), lagging: false };
    (producer, Consumer { items: receiver, shared, ended: false })
}

#[derive(Debug)]
pub(crate) struct Producer<T> {
    items: mpsc::Sender<T>,
    shared: Arc<Shared>,
    /// Set until the queue is half empty again, so that a slow reader costs one wait and not one
    /// for each item.
    lagging: bool,
}

impl<T> Producer<T> {
    /// Queues `item`, and says whether there was room.
    pub(crate) async fn offer(&mut self, item: T) -> bool {
        self.lagging &= self.items.capacity() * 2 < self.items.max_capacity();
        self.lagging = self.lagging || self.items.send_timeout(item, PATIENCE).await.is_err();
        if self.lagging {
            self.shared.dropped.fetch_add(1, Ordering::Relaxed);
        }
        !self.lagging
    }

    /// Ends the queue with an error, which is read after the items.
    pub(crate) fn fail(self, error: Error) {
        self.shared.end.get_or_init(|| error);
    }
}

#[derive(Debug)]
pub(crate) struct Consumer<T> {
    items: mpsc::Receiver<T>,
    shared: Arc<Shared>,
    ended: bool,
}

impl<T> Consumer<T> {
    pub(crate) async fn next(&mut self) -> Option<Result<T, Error>> {
        match self.items.recv().await {
            Some(item) => Some(Ok(item)),
            None if std::mem::replace(&mut self.ended, true) => None,
            None => self.shared.end.get().cloned().map(Err),
        }
    }

    /// How many items were dropped since this was last asked.
    pub(crate) fn take_dropped(&self) -> u64 {
        self.shared.dropped.swap(0, Ordering::Relaxed)
    }
}
