//! One conformance suite on each backend, and what is particular to each. The suite also runs
//! through workers, in `dataplane/tests/simulation`.

mod conformance;
mod embedded;
mod server;
mod zookeeper;
