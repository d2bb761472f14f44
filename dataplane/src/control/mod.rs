//! A worker's side of the control plane: enrolling with the operator, following its snapshots, and
//! keeping what is needed to serve without it.

mod data_dir;
mod follower;
mod operator;
mod stored_key;

pub use data_dir::{DataDir, anchor_sockets};
pub use follower::Follower;
pub use operator::Operator;
