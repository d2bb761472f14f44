//! Containers, rings and variables in shared memory that survive the death of any process.
//!
//! A [`Segment`] is a sealed memfd with its allocator, lock and journal inside it. Containers are
//! opened by name. A write is a transaction: if its process is killed, the next one to take the
//! lock undoes it. A read takes no lock: it copies out, and runs again if a write overlapped it.
//!
//! ```
//! use crosstie_shm::{Access, Segment, SharedHashMap};
//!
//! let segment = Segment::create(1 << 20)?;
//! let scores: SharedHashMap<String, u64> = segment.open("scores")?;
//! segment.write(|tx| scores.insert(tx, "ada", &3))?;
//!
//! // Another process would get the descriptor from `receive_descriptors`.
//! let other = Segment::attach(segment.share(Access::Read)?)?;
//! let scores: SharedHashMap<String, u64> = other.open("scores")?;
//! assert_eq!(other.read(|view| scores.get(view, "ada"))?, Some(3));
//! # Ok::<(), crosstie_shm::Error>(())
//! ```
//!
//! Nothing in a segment is trusted. It is only ever seen as a slice of atomic words, so every
//! offset is checked, and every walk is bounded: damage gives [`Error::Corrupt`] or a wrong value,
//! never a panic or a hang. Linux only.

mod audit;
mod cell;
mod containers;
mod directory;
mod error;
mod handover;
mod heap;
mod image;
mod layout;
mod lock;
mod memory;
mod notice;
mod protocol;
mod raw;
mod ring;
mod segment;
mod transaction;
mod value;
pub mod variables;
mod view;

pub use audit::Usage;
pub use containers::{
    Like, SharedBTreeMap, SharedBTreeSet, SharedBox, SharedDeque, SharedHashMap, SharedHashSet,
    SharedString, SharedVec,
};
pub use directory::Container;
pub use error::{Error, Result};
pub use handover::{receive_descriptors, send_descriptors};
pub use image::Image;
pub use layout::{MAX_SIZE, MIN_SIZE};
pub use ring::{Peer, Receiver, Ring, Sender};
pub use segment::{Access, Segment};
pub use transaction::Transaction;
pub use value::{Encode, Ordered, Value};
pub use view::View;
