//! The command line. Standard output is for a command's result, standard error for all else.

mod artifact;
mod check;
mod client;
mod import;
mod metastore;
mod secret;
mod serve;
mod service;
mod signals;
mod state;
mod status;
mod worker;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

/// The threads on which a worker waits for disks and segments. Further work waits for one of them.
const MAX_BLOCKING_THREADS: usize = 128;

/// What ends a command. Its text is shown to the user as it is.
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// A WAMP router for Kubernetes and single machines
#[derive(Parser)]
#[command(name = "crosstie", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How the log on standard error is written
    #[arg(long, global = true, env = "CROSSTIE_LOG_FORMAT", default_value = "text", value_parser = ["text", "json"])]
    log_format: String,
}

#[derive(Subcommand)]
enum Command {
    /// Serve manifests on this machine, and apply changes to them live
    Serve(serve::Arguments),
    /// Report every error in manifests, with its file, line and field
    Check(check::Arguments),
    #[command(flatten)]
    Client(client::Command),
    /// Read, write and watch shared-memory services
    State(state::Arguments),
    /// Say what is not ready and why, and show the mesh, realms and quotas
    Status(status::Arguments),
    /// Watch the busiest procedures and topics
    Top(status::Top),
    /// Turn another router's configuration into manifests
    #[command(subcommand)]
    Import(import::Command),
    /// Print the script that completes these commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Read and change the keys that a tenant's simulations share
    Metastore(metastore::Arguments),
    /// Store, publish and fetch content-addressed artifacts
    Artifact(artifact::Arguments),
    /// Run as a pod of a RouterCluster; the operator starts this
    Worker(worker::Arguments),
    /// Run as a further worker of `serve`
    #[command(hide = true)]
    Replica(serve::Listen),
}

pub fn main() -> ExitCode {
    let Arguments { command, log_format } = Arguments::parse();
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match log_format == "json" {
        true => log.json().flatten_event(true).init(),
        false => log.with_ansi(io::stderr().is_terminal()).init(),
    }
    let outcome = match command {
        Command::Serve(arguments) => block_on(serve::run(arguments)),
        Command::Check(arguments) => check::run(&arguments),
        Command::Status(arguments) => block_on(arguments.run()),
        Command::Top(top) => block_on(top.run()),
        Command::Import(command) => command.run(),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut <Arguments as clap::CommandFactory>::command(),
                "crosstie",
                &mut script,
            );
            print(String::from_utf8_lossy(&script));
            Ok(())
        }
        Command::Client(command) => block_on(async { Ok(command.run().await?) }),
        Command::State(arguments) => block_on(state::run(arguments)),
        Command::Metastore(arguments) => block_on(metastore::run(arguments)),
        Command::Artifact(arguments) => block_on(artifact::run(arguments)),
        Command::Worker(arguments) => block_on(worker::run(arguments)),
        Command::Replica(listen) => block_on(serve::replica::run(listen)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            let _ = writeln!(io::stderr(), "{failure}");
            ExitCode::FAILURE
        }
    }
}

fn block_on(command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command);
    // A read of standard input cannot be cancelled, and would hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// Prints a line of the result. A reader that has gone away is no reason to stop.
fn print(line: impl std::fmt::Display) {
    let _ = writeln!(io::stdout(), "{line}");
}
