//! Conservative synchronisation: a server runs an epoch only when no event can still come for it.
//!
//! All simprocs of a server share one agenda, ordered by epoch and then rank, so links within the
//! server need no promises. Each link from another server is an *inlet*, and each to one an
//! *outlet*.

mod agenda;
mod bounds;
mod controller;
mod inlet;
mod outlet;
mod reception;
mod server;
mod trace;
mod waiting;
mod watchman;

pub use agenda::Event;
pub use controller::{NodeController, Target};
pub(crate) use server::serve;
