//! A segment's one lock. There is no other, so there is no order to keep.
//!
//! The word is the holder's attachment number, shifted over a bit that says somebody may sleep. It
//! is taken from a holder only when the kernel says that the holder's mapping is gone.
//!
//! Whoever comes first takes it, which is fastest. A waiter that this starves raises a flag, and
//! the next release then keeps the lock for those who have slept.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use crate::layout::STARVING;
use crate::protocol::sync::{sleep, wake};
use crate::{Error, Result, Segment};

const SLEEPERS: u32 = 1;
/// No holder, but not for newcomers.
const RESERVED: u32 = SLEEPERS;
const STARVED_AFTER: Duration = Duration::from_millis(4);
/// How often a waiter asks whether the holder lives. It also makes up for a waker that was killed.
const PATIENCE: Duration = Duration::from_millis(2);

#[inline]
pub(crate) fn acquire(word: &AtomicU32, segment: &Segment, timeout: Duration) -> Result<()> {
    if replace(word, 0, segment.number() << 1) { Ok(()) } else { contend(word, segment, timeout) }
}

#[inline]
pub(crate) fn release(word: &AtomicU32, segment: &Segment) {
    let is_wanted = word.load(Ordering::Relaxed) & SLEEPERS != 0;
    let reserve = is_wanted && segment.heap()[STARVING].swap(0, Ordering::Relaxed) != 0;
    if word.swap(if reserve { RESERVED } else { 0 }, Ordering::Release) & SLEEPERS != 0 {
        wake(word, 1);
    }
}

#[inline]
fn replace(word: &AtomicU32, old: u32, new: u32) -> bool {
    word.compare_exchange(old, new, Ordering::SeqCst, Ordering::Relaxed).is_ok()
}

#[cold]
fn contend(word: &AtomicU32, segment: &Segment, timeout: Duration) -> Result<()> {
    let start = Instant::now();
    let mut mine = segment.number() << 1;
    loop {
        // Looking seldom lets a busy holder keep the cache line for many transactions.
        for pause in 3..9 {
            if word.load(Ordering::Relaxed) == 0 && replace(word, 0, mine) {
                return Ok(());
            }
            (0..1 << pause).for_each(|_| std::hint::spin_loop());
        }
        let held = word.load(Ordering::Relaxed);
        if held != 0 && replace(word, held, held | SLEEPERS) {
            mine |= SLEEPERS;
            if start.elapsed() >= STARVED_AFTER {
                segment.heap()[STARVING].store(1, Ordering::Relaxed);
            }
            let stuck = sleep(word, held | SLEEPERS, PATIENCE);
            if replace(word, RESERVED, mine) {
                return Ok(());
            }
            if stuck && !segment.is_alive(held >> 1) && replace(word, held | SLEEPERS, mine) {
                return Ok(());
            }
        }
        segment.check_current()?;
        if start.elapsed() >= timeout {
            return Err(Error::Timeout);
        }
    }
}
