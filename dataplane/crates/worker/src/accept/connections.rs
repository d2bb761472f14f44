//! Counting connections against the worker's limit.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// This many connections past the limit are told why they are refused. Any more are just closed.
const MAX_BEING_REFUSED: usize = 1024;

#[derive(Default)]
pub(crate) struct Connections {
    open: AtomicUsize,
    being_refused: AtomicUsize,
    refused: AtomicU64,
}

impl Connections {
    pub(crate) fn enter(self: &Arc<Self>, limit: usize) -> Option<Permit> {
        let take = |count: &AtomicUsize, limit| {
            count.fetch_update(Relaxed, Relaxed, |now| (now < limit).then_some(now + 1)).is_ok()
        };
        let admitted = take(&self.open, limit);
        self.refused.fetch_add(u64::from(!admitted), Relaxed);
        (admitted || take(&self.being_refused, MAX_BEING_REFUSED))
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

/// The usual soft limit of 1,024 descriptors is far below the limit on connections.
pub(crate) fn raise_descriptor_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
