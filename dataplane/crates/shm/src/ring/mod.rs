//! A ring buffer of byte messages, from one sender to one receiver, with no lock.

mod end;
mod overflow;
mod receiver;
mod sender;

pub use end::Peer;
pub(crate) use overflow::{blocks, shed};
pub use receiver::Receiver;
pub use sender::Sender;

use crate::directory::{Kind, Root};
use crate::{Error, Result, Segment, View};

const TYPE: &str = "Ring";

// The root's fields. What each side writes often has cache lines of its own.
const CAPACITY: usize = 2;
const OLDEST_BLOCK: usize = 3;
const NEWEST_BLOCK: usize = 4;
const SENDER: usize = 5;
const RECEIVER: usize = 6;
const DATA_BELL: usize = 7;
const ROOM_BELL: usize = 8;
/// Set while the receiver sleeps somewhere other than on its bell.
const PARKED: usize = 9;
const HEAD: usize = 24;
const TAIL: usize = 40;
const DATA: usize = 56;

/// In a record's header, beside the length: the record holds the offset of a block with the bytes.
const IN_BLOCK: u64 = 1 << 63;

/// A ring in a segment. Each end has one holder at a time, and passes on when that one is gone.
#[derive(Clone, Copy, Debug)]
pub struct Ring(Root);

impl Segment {
    /// The ring with this name. If there is none, it is made with `capacity` bytes, rounded up to a
    /// power of two from 256. A message takes 8 bytes more than its length, rounded up to 8.
    pub fn ring(&self, name: &str, capacity: usize) -> Result<Ring> {
        let words = (capacity.clamp(256, 1 << 31).next_power_of_two()) / 8;
        self.write(|tx| match tx.find_typed(name, TYPE) {
            Err(Error::NotFound) => {
                let root = tx.create(name, TYPE, Kind::Ring, DATA + words)?;
                tx.set_index(root.at + CAPACITY, words).map(|()| Ring(root))
            }
            found => found.map(Ring),
        })
    }
}

impl Ring {
    /// Takes the sending end, unless a living attachment has it.
    pub fn sender(&self, segment: &Segment) -> Result<Sender> {
        end::End::claim(segment, self.0, SENDER).map(Sender::new)
    }

    /// Takes the receiving end, unless a living attachment has it.
    pub fn receiver(&self, segment: &Segment) -> Result<Receiver> {
        end::End::claim(segment, self.0, RECEIVER).map(Receiver::new)
    }
}

/// Drops the messages of a ring in a private copy.
pub(crate) fn empty(view: &View<'_>, root: usize) -> Result<()> {
    view.slice(root + HEAD, 1)?[0]
        .store(view.get(root + TAIL)?, std::sync::atomic::Ordering::Relaxed);
    Ok(())
}
