//! Crosstie: a WAMP router for Kubernetes, single machines and microcontrollers.
//!
//! Without default features this crate is `no_std`, and is only [`wamp`], [`router`] and [`auth`].
//! The `server` feature adds the [`worker`], which puts them on real sockets.

#![cfg_attr(not(feature = "server"), no_std)]

pub use crosstie_auth as auth;
pub use crosstie_router as router;
pub use crosstie_wamp as wamp;

#[cfg(feature = "server")]
mod services;
#[cfg(feature = "server")]
pub mod worker;

#[cfg(feature = "server")]
#[doc(hidden)]
pub use services::services;
