//! What a run leaves behind.

use std::collections::BTreeMap;

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};

/// The traces and results of the simprocs that a run had: all of them, or those of one process.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Outcome {
    /// By address.
    pub(crate) simprocs: BTreeMap<String, Summary>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) events: u64,
    pub(crate) checksum: u64,
    pub(crate) results: BTreeMap<String, f64>,
    pub(crate) trace: String,
}

impl Outcome {
    /// Events and wake-ups that were run.
    pub fn events(&self) -> u64 {
        self.simprocs.values().fold(0, |sum, simproc| sum.saturating_add(simproc.events))
    }

    /// One of the figures that a simproc gave from [`Simproc::results`](crate::Simproc::results).
    pub fn result(&self, address: &str, name: &str) -> Option<f64> {
        self.simprocs.get(address)?.results.get(name).copied()
    }

    /// Every figure, after its simproc's address and its name.
    pub fn results(&self) -> impl Iterator<Item = (&str, &str, f64)> {
        self.simprocs.iter().flat_map(|(address, simproc)| {
            simproc.results.iter().map(|(name, &value)| (address.as_str(), name.as_str(), value))
        })
    }

    /// A line for each event and wake-up, by simproc and then as it got them. It is empty unless
    /// the run [kept it](crate::Run::keep_trace).
    pub fn trace(&self) -> String {
        self.simprocs.values().map(|simproc| simproc.trace.as_str()).collect()
    }

    /// Stands for the trace, kept or not: SHA-256, in hex, over a 64-bit checksum for each simproc.
    pub fn digest(&self) -> String {
        let mut hash = Context::new(&SHA256);
        for (address, Summary { events, checksum, .. }) in &self.simprocs {
            hash.update(format!("{address} {events} {checksum}\n").as_bytes());
        }
        hex(hash.finish().as_ref())
    }

    /// Adds another process's part of the same run.
    pub fn merge(&mut self, mut other: Self) {
        self.simprocs.append(&mut other.simprocs);
    }

    pub(crate) fn without_trace(&self) -> Self {
        let strip = |(address, simproc): (&String, &Summary)| {
            let (results, trace) = (simproc.results.clone(), String::new());
            (address.clone(), Summary { results, trace, ..*simproc })
        };
        Self { simprocs: self.simprocs.iter().map(strip).collect() }
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]).collect()
}
