//! One realm in fixed memory, with no I/O, clock or entropy of its own.
//!
//! [`Host`] takes connections from HELLO to their end, for the WebAssembly module and for the
//! firmware. [`Device`] puts a host on the serial ports of a [`Board`], beside an [`Application`].

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

mod device;
mod host;
pub mod settings;
mod sizes;

pub use crosstie::{router, wamp};
pub use device::{Application, Board, Device, Status};
pub use host::Host;
pub use sizes::Sizes;
