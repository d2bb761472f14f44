//! Realms driven in memory, on virtual time.

mod cluster;
mod host;
mod matching;
mod mesh;
mod random_sessions;
mod regions;
mod simulation;
