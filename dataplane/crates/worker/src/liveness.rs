//! Telling a peer that has vanished from one that is slow, by what its kernel acknowledges.
//!
//! TCP's keepalives do not run while bytes are unacknowledged. `TCP_USER_TIMEOUT` would cover that,
//! but it also ends a live peer whose window is closed, so the worker looks for itself.

use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use crate::system::tcp_state;

/// The least time between two looks at one connection.
const LOOK_AGAIN_MS: u64 = 250;

/// Fails if the peer has answered nothing for `limit_ms`. Otherwise it gives the time until it could.
pub(crate) fn check_peer(socket: RawFd, limit_ms: u64) -> io::Result<u64> {
    let Some(state) = tcp_state(socket) else { return Ok(limit_ms) };
    if state.is_unanswered && state.ms_since_acknowledged >= limit_ms {
        return Err(io::Error::new(io::ErrorKind::TimedOut, "the peer acknowledges nothing"));
    }
    Ok(limit_ms.saturating_sub(state.ms_since_acknowledged).max(LOOK_AGAIN_MS))
}

/// Whether the peer is still taking bytes that were queued before now, so that a ping which is
/// behind them cannot have reached it.
pub(crate) fn is_catching_up(socket: RawFd, within_ms: u64) -> bool {
    tcp_state(socket).is_some_and(|state| {
        state.has_unsent && state.ms_since_sent.max(state.ms_since_acknowledged) < within_ms
    })
}

/// Returns once the peer has vanished. The socket must stay open for as long as this is polled.
pub(crate) async fn vanished(socket: RawFd, limit: Duration) -> io::Error {
    let mut wait = limit;
    loop {
        tokio::time::sleep(wait).await;
        match check_peer(socket, limit.as_millis() as u64) {
            Ok(ms) => wait = Duration::from_millis(ms),
            Err(error) => return error,
        }
    }
}
