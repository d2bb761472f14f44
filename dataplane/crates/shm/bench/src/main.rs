//! Measures crosstie-shm beside iceoryx2 and the standard library, and prints a table.

mod client;
mod local;
mod round_trip;
mod throughput;

use std::os::fd::OwnedFd;
use std::process::{Child, Command, Stdio};

use crosstie_shm::{Access, Segment};
use rustix::process::{Signal, set_parent_process_death_signal};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Each figure is the median of this many rounds, with the contenders taking turns.
const ROUNDS: usize = 9;

fn main() -> Result {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    if let ["child", role @ ..] = &arguments[..] {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        let descriptor = rustix::io::dup(std::io::stdin())?;
        return match role {
            ["echo", contender, size] => round_trip::echo(descriptor, contender, size.parse()?),
            ["work", seed] => throughput::work(descriptor, seed.parse()?),
            _ => Err("no such role".into()),
        };
    }
    let wanted = |part| arguments.is_empty() || arguments.contains(&part);
    let url = arguments.iter().find(|part| part.starts_with("http://"));
    let is_known = |part| ["local", "throughput", "round-trip"].contains(part) || Some(part) == url;
    if !arguments.iter().all(is_known) {
        return Err("usage: crosstie-shm-bench [local] [throughput] [round-trip] [GRPC_URL]".into());
    }
    println!("| Case | Crosstie | Peer | Ratio |\n|---|---|---|---|");
    if wanted("local") {
        local::run()?;
    }
    if wanted("throughput") {
        throughput::run()?;
    }
    if wanted("round-trip") {
        round_trip::run()?;
    }
    url.map_or(Ok(()), |url| client::run(url))
}

/// This program again, with the segment as its standard input.
fn spawn(segment: &Segment, role: &[&str]) -> Result<Child> {
    let descriptor: OwnedFd = segment.share(Access::Write)?;
    let mut command = Command::new(std::env::current_exe()?);
    Ok(command.arg("child").args(role).stdin(Stdio::from(descriptor)).spawn()?)
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// Prints the median nanoseconds of both, and the median of the rounds' ratios.
fn compare(
    case: &str,
    mut ours: impl FnMut() -> Result<f64>,
    peer: &str,
    mut theirs: impl FnMut() -> Result<f64>,
) -> Result {
    let rounds = (0..ROUNDS).map(|_| Ok((ours()?, theirs()?)));
    let (ours, theirs) = rounds.collect::<Result<(Vec<_>, Vec<_>)>>()?;
    let ratio = median(ours.iter().zip(&theirs).map(|(ours, theirs)| ours / theirs).collect());
    let (ours, theirs) = (median(ours), median(theirs));
    println!("| {case} | {ours:.1} ns | {peer}: {theirs:.1} ns | {ratio:.3} |");
    Ok(())
}
