//! Observations: a publication's payload, held once until its last subscriber has flushed it.

use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec::Vec;

use super::{LARGE_BUFFER, Spares};
use crate::memory::ByteCount;

/// A counted payload. It may cross threads, and its last holder need not tell the pool.
#[derive(Clone, Debug)]
pub(crate) struct Observation(Arc<Vec<u8>>);

impl Observation {
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// The pool keeps one count on each lent observation, and takes back those that it alone holds.
#[derive(Debug, Default)]
pub(crate) struct Observations {
    lent: VecDeque<Arc<Vec<u8>>>,
    lent_bytes: ByteCount,
    spare: Spares<Arc<Vec<u8>>>,
}

impl Observations {
    /// Copies `bytes` into an observation, unless `limit` of them are in use.
    pub(crate) fn observe(&mut self, bytes: &[u8], limit: usize) -> Option<Observation> {
        // They come back roughly in order. Those that a slow subscriber holds go to the back.
        let mut still_held = 0;
        while still_held < self.lent.len().min(2) {
            still_held += usize::from(!self.reclaim_oldest());
        }
        if self.lent.len() >= limit {
            return None;
        }
        self.lent.try_reserve(1).ok()?;
        let mut shared = self.spare.take().unwrap_or_default();
        let buffer = Arc::get_mut(&mut shared)?;
        // Queues are bounded by the bytes in them, so a far larger buffer may not hide behind these.
        if buffer.capacity() > 4 * bytes.len() {
            *buffer = Vec::new();
        }
        buffer.try_reserve_exact(bytes.len()).ok()?;
        buffer.extend_from_slice(bytes);
        self.lent_bytes.add(buffer.capacity());
        self.lent.push_back(shared.clone());
        Some(Observation(shared))
    }

    fn reclaim_oldest(&mut self) -> bool {
        let Some(mut oldest) = self.lent.pop_front() else { return false };
        let returned = Arc::get_mut(&mut oldest).map(super::recycle).is_some();
        if returned {
            self.lent_bytes.remove(oldest.capacity());
            self.spare.put(oldest)
        } else {
            self.lent.push_back(oldest)
        }
        returned
    }

    /// The bytes of those that are lent, or that have come back and have not been looked at since.
    #[inline]
    pub(crate) fn lent_bytes(&self) -> usize {
        self.lent_bytes.get()
    }

    pub(crate) fn in_use(&self) -> usize {
        self.lent.iter().filter(|shared| Arc::strong_count(shared) > 1).count()
    }

    pub(crate) fn reclaim_all(&mut self) {
        for _ in 0..self.lent.len() {
            self.reclaim_oldest();
        }
    }

    pub(crate) fn trim(&mut self) {
        self.reclaim_all();
        self.spare.trim(|buffer| buffer.capacity() > LARGE_BUFFER);
    }
}
