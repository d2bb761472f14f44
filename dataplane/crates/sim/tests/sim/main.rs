//! The engine and its transports. Servers of other processes and hosts are threads here, on the
//! real rings and streams; `tests/clients/test_simulation.py` has real processes.

mod failures;
mod flow;
mod hosts;
mod models;
mod placements;
mod promises;
mod sending;
mod stage;
mod topologies;
mod worker;
