//! Reporting progress, and noticing a stall.

use std::time::{Duration, Instant};

use crate::progress::{Awaited, Terminal};
use crate::{Error, Location, Progress, Run, Stall};

const LOOK_PERIOD: Duration = Duration::from_millis(20);
const REPORT_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Watchman<'a, S> {
    run: &'a Run<'a, S>,
    progress: Progress,
    terminal: Terminal,
    start: Instant,
    looked: Instant,
    reported: Instant,
    moved: Instant,
}

impl<'a, S> Watchman<'a, S> {
    /// Of the servers that may share a terminal, only the one that `is_first` draws progress.
    pub(super) fn new(run: &'a Run<'a, S>, server: Location, is_first: bool) -> Self {
        let (now, terminal) = (Instant::now(), Terminal::new(is_first));
        let progress = Progress {
            server,
            epoch: 0.0,
            until: run.until,
            events: 0,
            elapsed: Duration::ZERO,
            stall: None,
        };
        Self { run, progress, terminal, start: now, looked: now, reported: now, moved: now }
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        now - self.looked >= LOOK_PERIOD
    }

    pub(super) fn look(
        &mut self,
        epoch: f64,
        events: u64,
        awaited: impl FnOnce() -> Option<Awaited>,
    ) -> Result<(), Error> {
        let (now, progress) = (Instant::now(), &mut self.progress);
        if (epoch, events) != (progress.epoch, progress.events) {
            (progress.epoch, progress.events, self.moved) = (epoch, events, now);
        }
        self.looked = now;
        let duration = now - self.moved;
        let stall = awaited().map(|awaited| Stall { duration, awaited });
        let is_over = self.run.stall_timeout.is_some_and(|timeout| duration > timeout);
        if let Some(stall) = stall.as_ref().filter(|_| is_over) {
            return Err(Error::Stalled(Box::new(stall.clone())));
        }
        if now - self.reported >= REPORT_PERIOD {
            progress.stall = stall.filter(|_| duration >= REPORT_PERIOD);
            (progress.elapsed, self.reported) = (now - self.start, now);
            match &self.run.observer {
                Some(observer) => observer(progress),
                None => self.terminal.show(progress),
            }
        }
        Ok(())
    }
}
