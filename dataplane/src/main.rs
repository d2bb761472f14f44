//! The `crosstie` command.

mod cli;
mod control;

fn main() -> std::process::ExitCode {
    cli::main()
}
