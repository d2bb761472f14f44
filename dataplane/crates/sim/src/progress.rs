//! How far a server has come, and what it waits for.

use std::fmt;
use std::io::{IsTerminal, Write, stderr};
use std::time::Duration;

use crate::{Address, Location};

/// One server's report, made once a second.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The server.
    pub server: Location,
    /// Everything before this epoch has been run.
    pub epoch: f64,
    /// The end of the run.
    pub until: f64,
    /// Events and wake-ups so far.
    pub events: u64,
    /// Since the start.
    pub elapsed: Duration,
    /// Present if the server has stood still for a second.
    pub stall: Option<Stall>,
}

/// A server that cannot go on. Its text names the link or the peer that it waits for.
#[derive(Clone, Debug)]
pub struct Stall {
    pub(crate) duration: Duration,
    pub(crate) awaited: Awaited,
}

#[derive(Clone, Debug)]
pub(crate) enum Awaited {
    Link { server: Location, sender: Address, target: Address, horizon: f64 },
    Receiver(Location),
}

impl Stall {
    /// The peer that is waited for.
    pub fn server(&self) -> &Location {
        let (Awaited::Link { server, .. } | Awaited::Receiver(server)) = &self.awaited;
        server
    }

    /// The sender and target of the link that is waited for, unless the peer is slow to receive.
    pub fn link(&self) -> Option<(&Address, &Address)> {
        match &self.awaited {
            Awaited::Link { sender, target, .. } => Some((sender, target)),
            Awaited::Receiver(_) => None,
        }
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "waited {:.1} s for ", self.duration.as_secs_f64())?;
        match &self.awaited {
            Awaited::Link { server, sender, target, horizon } => write!(
                f,
                "the link {sender} -> {target} from server {server}, which is complete only before epoch {horizon:?}"
            ),
            Awaited::Receiver(server) => write!(f, "server {server} to take what it was sent"),
        }
    }
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { server, epoch, until, events, elapsed, stall } = self;
        if let Some(stall) = stall {
            return write!(f, "server {server} has {stall}");
        }
        let (percent, rate) = (100.0 * epoch / until, *events as f64 / elapsed.as_secs_f64());
        write!(f, "server {server}: {percent:.0}%, epoch {epoch:.1}, {events} events, {rate:.0}/s")
    }
}

/// Standard error: one line that is redrawn if it is a terminal, and a line for a stall anyway.
pub(crate) struct Terminal {
    draws: bool,
    has_drawn: bool,
    stalled_reports: u64,
}

const CLEAR_LINE: &str = "\r\x1b[K";

impl Terminal {
    pub(crate) fn new(draws: bool) -> Self {
        Self { draws: draws && stderr().is_terminal(), has_drawn: false, stalled_reports: 0 }
    }

    pub(crate) fn show(&mut self, progress: &Progress) {
        self.stalled_reports = if progress.stall.is_some() { self.stalled_reports + 1 } else { 0 };
        let clear = if stderr().is_terminal() { CLEAR_LINE } else { "" };
        let text = match self.stalled_reports {
            0 if self.draws => format!("{clear}{progress}"),
            reports if reports % 10 == 2 => format!("{clear}{progress}\n"),
            _ => return,
        };
        self.has_drawn = self.draws;
        // A run does not fail for want of a reader.
        let _ = stderr().write_all(text.as_bytes());
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if self.has_drawn {
            let _ = stderr().write_all(CLEAR_LINE.as_bytes());
        }
    }
}
