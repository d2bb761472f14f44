//! The ways in which frames get from one server to another.

mod bell;
pub(crate) mod grpc;
pub(crate) mod in_process;
pub(crate) mod ipc;

use std::os::fd::BorrowedFd;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) use bell::{Bell, wait};

use crate::Error;

/// A frame is closed once it has this many bytes.
pub(crate) const FRAME_BYTES: usize = 32 << 10;

/// Events and promises queue apart, so that a large event never holds up a promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    Events,
    Promises,
}

impl Lane {
    pub(crate) const BOTH: [Self; 2] = [Self::Events, Self::Promises];
}

/// One end of a connection to one peer. Each lane keeps its order, and no method blocks.
pub(crate) trait Transport: Send {
    /// Returns false, leaving the frame as it is, if there is no room.
    fn try_send(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error>;

    /// Overwrites `frame` with the next one, if there is one.
    fn try_receive(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error>;

    /// Tells the peer that frames have been sent or taken.
    fn notify(&mut self);

    /// Why the peer has gone, if it has.
    fn departure(&mut self) -> Result<Option<String>, Error>;

    /// Whether all that has arrived has been received.
    fn is_drained(&mut self) -> Result<bool, Error>;

    /// Whether all that was sent will reach the peer even if this end goes away.
    fn is_delivered(&self) -> bool {
        true
    }

    /// Tells the peer why this end is about to go away.
    fn fail(&mut self, reason: &str);

    /// How the peer wakes this end, if it cannot ring the server's [`Bell`].
    fn doorbell(&mut self) -> Option<&mut dyn Doorbell> {
        None
    }
}

pub(crate) trait Doorbell {
    /// Whether it has been rung since this was last asked. It makes no system call.
    fn has_rung(&mut self) -> bool;

    /// Has the next ring make the descriptor readable.
    fn doze(&mut self);

    fn descriptor(&self) -> BorrowedFd<'_>;

    /// Called when the descriptor may have become readable.
    fn answer(&mut self);
}

/// No state behind these locks is left half changed by a panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
