//! The sending end of one link.
//!
//! Events leave at once, in any order of their epochs. The promise for an epoch follows when no
//! more can be sent for it, so it has the exact number and is never repeated.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::agenda::bits;
use crate::{Link, ServerRouter};

pub(super) struct Outlet<'t> {
    pub(super) link: &'t Link,
    pub(super) peer: u32,
    /// The earliest epoch that no promise covers.
    pub(super) horizon: f64,
    seqnr: u64,
    unpromised: BinaryHeap<Reverse<u64>>,
}

impl<'t> Outlet<'t> {
    pub(super) fn new(link: &'t Link, peer: u32) -> Self {
        Self { link, peer, horizon: 0.0, seqnr: 0, unpromised: BinaryHeap::new() }
    }

    #[inline]
    pub(super) fn note_event(&mut self, epoch: f64) {
        self.unpromised.push(Reverse(bits(epoch)));
    }

    /// Promises all epochs before `earliest`, the first for which an event may yet be sent.
    pub(super) fn advance(&mut self, earliest: f64, router: &mut ServerRouter) {
        while let Some(&Reverse(key)) =
            self.unpromised.peek().filter(|next| next.0 < bits(earliest))
        {
            let mut events = 0;
            while self.unpromised.peek() == Some(&Reverse(key)) {
                self.unpromised.pop();
                events += 1;
            }
            self.promise(f64::from_bits(key), events, router);
        }
        if earliest > self.horizon {
            let last = if earliest.is_finite() { earliest.next_down() } else { earliest };
            self.promise(last, 0, router);
        }
    }

    #[inline]
    fn promise(&mut self, epoch: f64, events: u32, router: &mut ServerRouter) {
        self.seqnr += 1;
        self.horizon = epoch.next_up();
        router.put_promise(self.peer, self.link, self.seqnr, epoch, Some(events));
    }
}
