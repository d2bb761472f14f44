//! The lock-free parts. They name their atomics through `sync`, so that the tests can compile the
//! same files against loom's.

pub(crate) mod bell;
pub(crate) mod journal;
pub(crate) mod lane;
pub(crate) mod words;

pub(crate) mod sync {
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64, Ordering, fence};
    use std::time::Duration;

    use rustix::thread::futex::{self, Flags, Timespec};

    /// Sleeps while `word` is `expected`. True if the time ran out.
    pub(crate) fn sleep(word: &AtomicU32, expected: u32, time: Duration) -> bool {
        let time = Timespec::try_from(time).ok();
        futex::wait(word, Flags::empty(), expected, time.as_ref())
            == Err(rustix::io::Errno::TIMEDOUT)
    }

    pub(crate) fn wake(word: &AtomicU32, sleepers: u32) {
        // It fails only for an address that is not mapped.
        let _ = futex::wake(word, Flags::empty(), sleepers);
    }
}
