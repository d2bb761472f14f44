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
mod relay;
mod serializer;
mod socket;
mod wamp;
mod workload;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use crate::nats::Nats;
use crate::options::{Dialect, Options};
use crate::protocol::{Protocol, Role};
use crate::wamp::Wamp;
use crate::workload::Workload;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let outcome = match (&arguments[..], Options::parse(arguments.iter().cloned())) {
        ([mode, port], _) if mode == "relay" => {
            port.parse().map_err(Into::into).and_then(relay::serve)
        }
        (_, Ok(options)) => load(&options),
        (_, Err(error)) => {
            eprintln!("crosstie-load: {error}\n\n{}", options::USAGE);
            return ExitCode::from(2);
        }
    };
    if let Err(error) = outcome {
        eprintln!("crosstie-load: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn load(options: &Options) -> Result<()> {
    // A name of its own, since the server may not have seen the previous run's callee leave.
    let name = |group: usize| format!("bench.run{:07}{group:03}", std::process::id());
    match options.dialect {
        Dialect::Bare => measure(|_, role| relay::Bare(role), options),
        Dialect::Nats(inbox) => measure(|group, _| Nats::new(inbox, name(group)), options),
        Dialect::Wamp(near) => {
            let client = |group, role: Role| {
                let serializer = match options.far_dialect {
                    Some(Dialect::Wamp(far)) if role.is_far() => far,
                    _ => near,
                };
                Wamp::new(
                    serializer,
                    format!("realm{}", 1 + group % options.realms),
                    name(group),
                    options.size,
                    options.far_dialect.is_some(),
                )
            };
            measure(client, options)
        }
    }
}

/// Nothing is in flight at either reading, so the CPU time is that of the messages counted.
fn measure<P: Protocol>(client: impl Fn(usize, Role) -> P, options: &Options) -> Result<()> {
    let cpu_time =
        || options.pids.iter().map(|pid| cpu::time_of_tree(*pid)).sum::<Result<Duration>>();
    let mut workload = Workload::connect(client, options)?;
    workload.run(options.warm_up)?;

    let before = cpu_time()?;
    let start = Instant::now();
    let (messages, mut latencies) = workload.run(options.duration)?;
    let seconds = start.elapsed().as_secs_f64();
    let cpu = cpu_time()?.checked_sub(before);
    let cpu_ns = cpu
        .ok_or("a thread of the server ended during the run, taking its CPU time along")?
        .as_nanos();

    latencies.sort();
    let [p50, p99] = [50, 99].map(|percent| {
        latencies.get(latencies.len() * percent / 100).map_or(0, Duration::as_nanos)
    });
    println!(
        r#"{{"messages": {messages}, "seconds": {seconds}, "cpu_ns": {cpu_ns}, "p50_ns": {p50}, "p99_ns": {p99}}}"#
    );
    Ok(())
}
