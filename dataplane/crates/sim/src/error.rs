//! What can go wrong: in a model, in its placement, or with a peer.

use crate::{Address, Location, Stall};

/// Why a model is refused or a run fails.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not `node/simproc`.
    #[error("`{0}` is not an address: write `node/simproc` or `self/simproc`")]
    MalformedAddress(String),
    /// The topology has no such node.
    #[error("there is no node `{0}`")]
    UnknownNode(String),
    /// The topology has no such layer.
    #[error("there is no simproc `{0}`")]
    UnknownSimproc(String),
    /// The topology has no link from the sender to the target.
    #[error("there is no link from {0} to {1}: add one to the topology")]
    UnknownLink(Address, Address),
    /// The address book does not place the node.
    #[error("the address book of replication `{replication}` does not place node `{node}`")]
    #[allow(missing_docs)]
    Unplaced { replication: String, node: String },
    /// These simprocs, of which the last is the first, are linked without any lookahead.
    #[error("the cycle {} has no lookahead: give one of its links some", arrows(.0))]
    Cycle(Vec<Address>),
    /// A name, link or setting cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// An event or wake-up comes too soon.
    #[error("{what} cannot be at epoch {epoch:?}: the earliest is {earliest:?}")]
    #[allow(missing_docs)]
    TooEarly { what: String, epoch: f64, earliest: f64 },
    /// An event, or all that are waiting, take too much room.
    #[error("{0}")]
    TooLarge(String),
    /// The serializer could not write or read an event's data.
    #[error("the event's data does not suit the serializer: {0}")]
    Serialization(String),
    /// A simproc's own failure.
    #[error("{0}")]
    Model(String),
    /// Where and when a simproc returned an error.
    #[error("{address} failed at epoch {epoch:?}: {cause}")]
    #[allow(missing_docs)]
    Simproc { address: Address, epoch: f64, cause: Box<Error> },
    /// A peer broke the rules of promises, or sent what cannot be read.
    #[error("server {server} broke the protocol: {fault}")]
    #[allow(missing_docs)]
    Protocol { server: Location, fault: String },
    /// A peer failed, died, or stayed away for too long.
    #[error("server {server} is gone: {reason}")]
    #[allow(missing_docs)]
    PeerGone { server: Location, reason: String },
    /// The worker refused this server, or stayed out of reach for too long.
    #[error("the worker {0}")]
    Worker(String),
    /// The run stood still for its stall timeout.
    #[error("the run has {0}")]
    Stalled(Box<Stall>),
    /// The address book or an outcome could not be stored or read.
    #[error(transparent)]
    Metastore(#[from] crosstie_metastore::Error),
    /// The operating system refused.
    #[error("cannot {action}: {cause}")]
    #[allow(missing_docs)]
    System { action: &'static str, cause: String },
}

impl Error {
    pub(crate) fn system<E: ToString>(action: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self::System { action, cause: cause.to_string() }
    }
}

fn arrows(cycle: &[Address]) -> String {
    cycle.iter().map(Address::as_str).collect::<Vec<_>>().join(" -> ")
}
