//! How far a long transfer has come, on standard error.

use std::io::{self, IsTerminal, Write};
use std::time::Instant;

/// Anything smaller is over before a report would help.
const LARGE: u64 = 32 << 20;
const MIB: f64 = (1 << 20) as f64;

pub(super) struct Progress {
    label: String,
    started: Instant,
    /// The step that was last shown.
    shown: u64,
    in_place: bool,
}

impl Progress {
    pub(super) fn new(label: impl ToString) -> Self {
        let in_place = io::stderr().is_terminal();
        Self { label: label.to_string(), started: Instant::now(), shown: 0, in_place }
    }

    /// A terminal's line is rewritten for each percent, and a log gets one for each tenth. A total
    /// of zero is one that is not known.
    pub(super) fn show(&mut self, done: u64, total: u64) {
        let stride = if total == 0 { LARGE } else { total / if self.in_place { 100 } else { 10 } };
        if done.max(total) < LARGE || done / stride == self.shown {
            return;
        }
        self.shown = done / stride;
        let (label, moved) = (&self.label, done as f64 / MIB);
        let rate = moved / self.started.elapsed().as_secs_f64();
        let of = if total == 0 { String::new() } else { format!(" of {:.0}", total as f64 / MIB) };
        let (before, after) = if self.in_place { ("\r", "\x1b[K") } else { ("", "\n") };
        let line = format!("{before}{label}: {moved:.0}{of} MiB, {rate:.0} MiB/s{after}");
        let _ = io::stderr().write_all(line.as_bytes());
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.in_place && self.shown > 0 {
            let _ = writeln!(io::stderr());
        }
    }
}
