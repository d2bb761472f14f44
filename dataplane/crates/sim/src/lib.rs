//! Discrete-event simulation that gives the same result on one thread, many processes or many
//! hosts.
//!
//! A [`Topology`] names nodes, their simprocs and the links between those. A [`Model`] gives each
//! simproc its behaviour, and a [`Run`] executes one replication of it. A *server* is one thread
//! with some of the nodes. Servers keep in step by *promises*, which say how many events a link
//! has at each epoch, and their [`ServerRouter`] sends those by the nearest transport.
//!
//! ```
//! use crosstie_sim::{Error, Event, Model, NodeController, Run, Simproc, Topology};
//!
//! struct Player;
//!
//! impl Simproc for Player {
//!     fn start(&mut self, node: &mut NodeController) -> Result<(), Error> {
//!         if node.address().node() == "ping" {
//!             node.send_event("pong/play", 1.0, &1)?;
//!         }
//!         Ok(())
//!     }
//!
//!     fn step(&mut self, node: &mut NodeController, events: &[Event]) -> Result<(), Error> {
//!         for event in events {
//!             let strokes: u32 = node.unpack(event)?;
//!             let epoch = node.now() + 1.0 + node.random().exponential(0.5);
//!             node.send_event(event.sender(), epoch, &(strokes + 1))?;
//!         }
//!         Ok(())
//!     }
//! }
//!
//! let mut plan = Topology::plan(&["play"])?;
//! plan.node("ping")?.node("pong")?;
//! plan.link("ping/play", "pong/play", 1.0)?.link("pong/play", "ping/play", 1.0)?;
//! let model = Model::new(plan.build()?, |_| Box::new(Player));
//! let run = Run::new(&model, "r1", 1000.0).seed(7);
//! assert_eq!(run.on_threads(1)?.digest(), run.on_threads(2)?.digest());
//! # Ok::<(), Error>(())
//! ```

#![forbid(unsafe_code)]

mod address;
mod book;
mod engine;
mod envelope;
mod error;
mod frame;
mod gathering;
mod model;
mod network;
mod order;
mod outcome;
mod progress;
mod random;
mod relay;
mod router;
mod run;
mod team;
mod topology;
mod transport;

pub use address::{Address, Location};
pub use book::AddressBook;
pub use crosstie_metastore as metastore;
pub use crosstie_metastore::{Cbor, Connection, Credentials, Json, Serializer};
pub use engine::{Event, NodeController, Target};
pub use envelope::{EventEnvelope, Headers, Inbox, PromiseEnvelope};
pub use error::Error;
pub use gathering::Gathering;
pub use model::{Model, Simproc};
pub use network::Network;
pub use outcome::Outcome;
pub use progress::{Progress, Stall};
pub use random::Random;
pub use relay::Relay;
pub use router::ServerRouter;
pub use run::Run;
pub use team::Team;
pub use topology::{Link, Plan, Topology};

/// The most data in one event.
pub const MAX_EVENT_BYTES: usize = 8 << 20;
/// The most that the names and values of one event's headers take, counting 8 more for each pair.
pub const MAX_HEADER_BYTES: usize = 16 << 10;
/// The largest gRPC message of the transport.
pub const MAX_MESSAGE_BYTES: usize = 9 << 20;
