//! Durable files for Crosstie's services.
//!
//! This crate is internal to Crosstie. It is not for users, and has no stable API.

#![forbid(unsafe_code)]

mod atomic_file;

#[doc(hidden)]
pub use atomic_file::{Draft, replace_file, sync_parent};
