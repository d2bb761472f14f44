//! Resource types.
pub mod snapshot;
