//! Content-addressed artifacts that domains publish to each other.
//!
//! A [`Registry`] admits foreign domains and takes their [`Record`]s. A [`View`] of it depends only
//! on which records it holds, never on how they arrived, and resolves a [`Key`] without changing
//! anything. None of that does I/O or reads a clock; [`store`] puts it on a disk.
//!
//! ```
//! use crosstie_federation::{Held, Key, Kind, Record, Registry, RootKey, Unresolved, View};
//!
//! let own = RootKey::from_seed([1; 32]).public().domain();
//! let mut registry = Registry::new(own);
//! let key = Key::of(b"model weights");
//! registry.ingest(own, &[Record::new(Kind::Artifact, key, 13, 1)])?;
//! let mut view = View::build(&registry);
//! assert_eq!(view.resolve(&key, |_| Held::Intact("the bytes")), Ok("the bytes"));
//!
//! registry.ingest(own, &[Record::new(Kind::Tombstone, key, 0, 2)])?;
//! view.refresh(&registry);
//! assert_eq!(view.resolve(&key, |_| Held::Intact("the bytes")), Err(Unresolved::NotFound));
//! # Ok::<(), crosstie_federation::IngestError>(())
//! ```

#![forbid(unsafe_code)]

mod admission;
mod chain;
mod domain;
mod filter;
mod hex;
mod key;
mod manifest;
mod pieces;
mod record;
mod registry;
pub mod store;
mod view;

pub use admission::{Admission, Decision, Objection, Terms};
pub use chain::{Batch, Break, Head};
pub use domain::{DomainId, PublicKey, RootKey, Signature};
pub use filter::{Denial, Filter};
pub use hex::SyntaxError;
pub use key::{Digest, Key};
pub use manifest::{Manifest, Policy, PolicyHash};
pub use pieces::{MAX_ARTIFACT_BYTES, Mismatch, Outline, Outliner, PIECE_BYTES};
pub use record::{Bounds, Kind, Record, Visibility};
pub use registry::{IngestError, Registry};
pub use view::{Entry, Held, Place, Standing, Tally, Unresolved, View};
