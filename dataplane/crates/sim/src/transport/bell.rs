//! Waking a server. Ringing costs a system call only when it really sleeps.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, Instant};

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

use super::Doorbell;
use crate::Error;

const QUIET: u32 = 0;
const RUNG: u32 = 1;
const ASLEEP: u32 = 2;

/// Servers in step answer each other sooner than the kernel wakes one.
const SPIN: Duration = Duration::from_micros(100);

/// How the other threads of its process wake a server.
pub(crate) struct Bell {
    state: AtomicU32,
    descriptor: OwnedFd,
}

impl Bell {
    pub(crate) fn new() -> Result<Self, Error> {
        let descriptor = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK);
        let descriptor = descriptor.map_err(Error::system("make an eventfd"))?;
        Ok(Self { state: AtomicU32::new(QUIET), descriptor })
    }

    pub(crate) fn ring(&self) {
        if self.state.swap(RUNG, SeqCst) == ASLEEP {
            // It fails only if the counter is full, and then the server is woken anyway.
            let _ = rustix::io::write(&self.descriptor, &1_u64.to_ne_bytes());
        }
    }
}

/// Returns once any bell has been rung since the last return, or after `timeout`.
pub(crate) fn wait(bell: &Bell, doorbells: &mut [&mut dyn Doorbell], timeout: Duration) {
    let has_rung = |doorbells: &mut [&mut dyn Doorbell]| {
        let own = bell.state.load(Relaxed) == RUNG;
        doorbells.iter_mut().fold(own, |any, doorbell| doorbell.has_rung() | any)
    };
    let (start, mut is_rung) = (Instant::now(), has_rung(doorbells));
    while !is_rung && start.elapsed() < SPIN.min(timeout) {
        // With more servers than cores, the one that is waited for may need this core.
        std::thread::yield_now();
        is_rung = has_rung(doorbells);
    }
    if !is_rung && bell.state.compare_exchange(QUIET, ASLEEP, SeqCst, SeqCst).is_ok() {
        doorbells.iter_mut().for_each(|doorbell| doorbell.doze());
        if !has_rung(doorbells) {
            let all = doorbells.iter().map(|doorbell| doorbell.descriptor());
            let watch = |descriptor| PollFd::from_borrowed_fd(descriptor, PollFlags::IN);
            let mut all: Vec<_> = all.chain([bell.descriptor.as_fd()]).map(watch).collect();
            // A signal only ends the wait early.
            let _ = poll(&mut all, Timespec::try_from(timeout).ok().as_ref());
            let _ = rustix::io::read(&bell.descriptor, &mut [0; 8]);
            doorbells.iter_mut().for_each(|doorbell| doorbell.answer());
        }
    }
    bell.state.swap(QUIET, SeqCst);
}
