//! Between the threads of one process: frames change hands, and are not copied.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::{Bell, Lane, Transport, lock};
use crate::Error;

/// A lane takes no further frame while it holds this much.
const LANE_BYTES: usize = 1 << 20;

pub(crate) struct InProcess {
    outgoing: Arc<Mutex<Direction>>,
    incoming: Arc<Mutex<Direction>>,
    peer: Arc<Bell>,
}

#[derive(Default)]
struct Direction {
    frames: [VecDeque<Vec<u8>>; 2],
    bytes: [usize; 2],
    departure: Option<String>,
}

/// The ends for the servers with these bells.
pub(crate) fn pair(first: Arc<Bell>, second: Arc<Bell>) -> (InProcess, InProcess) {
    let (there, back) = <(Arc<_>, Arc<_>)>::default();
    (
        InProcess { outgoing: Arc::clone(&there), incoming: Arc::clone(&back), peer: second },
        InProcess { outgoing: back, incoming: there, peer: first },
    )
}

impl Transport for InProcess {
    fn try_send(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        let mut outgoing = lock(&self.outgoing);
        if outgoing.bytes[lane as usize] >= LANE_BYTES {
            return Ok(false);
        }
        outgoing.bytes[lane as usize] += frame.len();
        outgoing.frames[lane as usize].push_back(std::mem::take(frame));
        Ok(true)
    }

    fn try_receive(&mut self, lane: Lane, frame: &mut Vec<u8>) -> Result<bool, Error> {
        let mut incoming = lock(&self.incoming);
        let Some(next) = incoming.frames[lane as usize].pop_front() else { return Ok(false) };
        incoming.bytes[lane as usize] -= next.len();
        drop(incoming);
        *frame = next;
        Ok(true)
    }

    fn notify(&mut self) {
        self.peer.ring();
    }

    fn departure(&mut self) -> Result<Option<String>, Error> {
        Ok(lock(&self.incoming).departure.clone())
    }

    fn is_drained(&mut self) -> Result<bool, Error> {
        Ok(lock(&self.incoming).bytes == [0, 0])
    }

    fn fail(&mut self, reason: &str) {
        lock(&self.outgoing).departure.get_or_insert_with(|| reason.into());
    }
}

impl Drop for InProcess {
    fn drop(&mut self) {
        self.fail("its thread has ended");
        self.notify();
    }
}
