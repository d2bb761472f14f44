//! Puts one workload on a WAMP router or a NATS server, and reports the CPU time that it cost.
//!
//! It shares no code with Crosstie, so that it is no kinder to one server than to another.
//! `tests/bench` starts the servers and runs it.

mod cpu;
mod framing;
mod nats;
mod options;
mod payload;
mod protocol;
mod serializer;
mod wamp;
mod workload;

use std::process::ExitCode;
use std::time::Instant;

use crate::nats::Nats;
use crate::options::{Dialect, Options};
use crate::protocol::Protocol;
use crate::wamp::Wamp;
use crate::workload::Workload;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let options = match Options::parse(std::env::args().skip(1)) {
        Ok(options) => options,
        Err(error) => {
            eprintln!("crosstie-load: {error}\n\n{}", options::USAGE);
            return ExitCode::from(2);
        }
    };
    // A name of its own, since the server may not have seen the previous run's callee leave.
    let name = format!("bench.run{:07}", std::process::id());
    let outcome = match options.dialect {
        Dialect::Wamp(serializer) => measure(Wamp::new(serializer, name, options.size), &options),
        Dialect::Nats(inbox) => measure(Nats::new(inbox, name), &options),
    };
    if let Err(error) = outcome {
        eprintln!("crosstie-load: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// Nothing is in flight at either reading, so the CPU time is that of the messages counted.
fn measure(protocol: impl Protocol, options: &Options) -> Result<()> {
    let mut workload = Workload::connect(protocol, options)?;
    workload.run(options.warm_up)?;

    let before = cpu::time_of_tree(options.pid)?;
    let start = Instant::now();
    let messages = workload.run(options.duration)?;
    let seconds = start.elapsed().as_secs_f64();
    let cpu = cpu::time_of_tree(options.pid)?
        .checked_sub(before)
        .ok_or("a thread of the server ended during the run, taking its CPU time along")?;

    let cpu_ns = cpu.as_nanos();
    println!(r#"{{"messages": {messages}, "seconds": {seconds}, "cpu_ns": {cpu_ns}}}"#);
    Ok(())
}
