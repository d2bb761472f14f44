//! The signals that ask a server to stop.

use std::io;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};

/// SIGTERM and SIGINT, caught from the moment that this is made.
pub struct Stop {
    terminate: Signal,
    interrupt: Signal,
}

impl Stop {
    pub fn catch() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    pub async fn requested(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    /// Waits for a shutdown, unless a further signal cuts it short.
    pub async fn drain(mut self, grace: Duration, shutdown: impl Future) {
        tracing::info!(?grace, "shutting down");
        tokio::select! {
            _ = shutdown => {}
            () = self.requested() => {}
        }
    }
}
