//! Eight processes that all write to one hash map, by the wall clock.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use crosstie_shm::{Segment, SharedHashMap};

use crate::{Result, median, spawn};

const PROCESSES: usize = 8;
const WRITES: u64 = 500_000;

pub fn run() -> Result {
    let rate = median((0..3).map(|_| round()).collect::<Result<_>>()?);
    println!(
        "| {PROCESSES} processes, each write allocating 64 bytes | {rate:.1} million a second | | |"
    );
    Ok(())
}

fn round() -> Result<f64> {
    let segment = Segment::create(64 << 20)?;
    let start = Instant::now();
    let children = (0..PROCESSES).map(|seed| spawn(&segment, &["work", &seed.to_string()]));
    for mut child in children.collect::<Result<Vec<_>>>()? {
        child.wait()?.success().then_some(()).ok_or("a process failed")?;
    }
    let elapsed = start.elapsed().as_secs_f64();
    segment.read(|view| view.audit())?;
    Ok(segment.sequence() as f64 / elapsed / 1e6)
}

pub fn work(descriptor: OwnedFd, seed: u64) -> Result {
    let segment = Segment::attach(descriptor)?.with_timeout(Duration::from_secs(60));
    let map: SharedHashMap<u64, Vec<u8>> = segment.open("map")?;
    for step in 0..WRITES {
        let key = (step * 77 + seed * 131) % 1024;
        segment.write(|tx| map.insert(tx, &key, [7; 64].as_slice()))?;
    }
    Ok(())
}
