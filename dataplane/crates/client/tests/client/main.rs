//! The client against a scripted router. The suites under `tests/` run it against real ones.

mod calls;
mod events;
mod reconnection;
mod router;
mod settings;
mod values;
