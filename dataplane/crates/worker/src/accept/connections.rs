//! Counting connections against the worker's limit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::Descriptors;

/// This many connections past the limit are told why they are refused. Any more are just closed.
const MAX_BEING_REFUSED: usize = 1024;

pub(crate) struct Connections {
    pub(crate) descriptors: Descriptors,
    open: AtomicUsize,
    being_refused: AtomicUsize,
    refused: AtomicU64,
}

impl Connections {
    pub(crate) fn new(descriptors: Descriptors) -> Arc<Self> {
        Arc::new(Self { descriptors, open: 0.into(), being_refused: 0.into(), refused: 0.into() })
    }

    pub(crate) fn enter(self: &Arc<Self>, limit: usize) -> Option<Permit> {
        let take = |count: &AtomicUsize, limit| {
            count.fetch_update(Relaxed, Relaxed, |now| (now < limit).then_some(now + 1)).is_ok()
        };
        let admitted = take(&self.open, limit.min(self.descriptors.connections()));
        self.refused.fetch_add(u64::from(!admitted), Relaxed);
        (admitted || take(&self.being_refused, self.descriptors.side_room(MAX_BEING_REFUSED)))
            .then(|| Permit { connections: self.clone(), admitted })
    }

    pub(crate) fn open(&self) -> usize {
        self.open.load(Relaxed)
    }

    pub(crate) fn refused(&self) -> u64 {
        self.refused.load(Relaxed)
    }
}

/// One connection's place in the count.
pub(crate) struct Permit {
    connections: Arc<Connections>,
    admitted: bool,
}

impl Permit {
    /// Whether the connection is within the limit. If not, it may only be told so.
    pub(crate) fn is_admitted(&self) -> bool {
        self.admitted
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Connections { open, being_refused, .. } = &*self.connections;
        if self.admitted { open } else { being_refused }.fetch_sub(1, Relaxed);
    }
}
