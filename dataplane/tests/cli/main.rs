//! The `crosstie` command, run as a real process.

mod check;
mod metastore;
mod serve;
mod server;
mod state;

use std::process::Command;

const QUICKSTART: &str = include_str!("../../../examples/quickstart.yaml");

fn crosstie() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crosstie"));
    command.env_remove("RUST_LOG");
    command
}
