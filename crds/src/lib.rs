//! Crosstie's configuration language.
//!
//! [`manifest`] reads [`resources`] from files, as the API server would. [`compile()`] turns them
//! into a [`snapshot`] per cluster, which is streamed and stored in an [`Envelope`].
//!
//! ```
//! use crosstie_crds::manifest::{Manifests, Source};
//!
//! let source = Source::new("quickstart.yaml", include_str!("../../examples/quickstart.yaml"));
//! let manifests = Manifests::parse(&[source])?;
//! let snapshot = manifests.compile()?.snapshots.into_values().next().unwrap();
//! assert_eq!(snapshot.realms[0].name, "realm1");
//! # Ok::<(), crosstie_crds::manifest::Errors>(())
//! ```

#![forbid(unsafe_code)]

pub mod compile;
mod envelope;
pub mod manifest;
pub mod resources;
pub mod snapshot;
mod spelling;

pub use compile::compile;
pub use envelope::{Envelope, EnvelopeError};
