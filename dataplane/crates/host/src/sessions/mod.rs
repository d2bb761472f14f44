//! Sessions in a realm, whatever carries their messages.

mod authorizer;
mod deferred;
mod local;
mod membership;
mod router_session;

pub use deferred::may_be_deferred;
pub use local::LocalSession;
pub use membership::{Inbound, Membership, join};
pub(crate) use router_session::RouterSessionSlot;
