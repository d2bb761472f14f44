//! Follows the clients that write to a service through a mapping, and so tell the worker nothing:
//! passes their writes on, and clears up after those that die or stall.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use crosstie_shm::Error;
use crosstie_shm::variables::Variables;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::service::SharedService;

const PROBE_EVERY: Duration = Duration::from_millis(250);
/// After each wake-up, so that a busy writer seldom pays for one.
const REST: Duration = Duration::from_micros(500);
/// How often a watched service is checked for writes if it can have no [`WakeThread`].
const POLL_EVERY: Duration = Duration::from_millis(20);

/// The [`WakeThread`]s that the process may have.
static WAKE_THREADS: Semaphore = Semaphore::const_new(64);

/// Never returns. It sets no timer while nobody has the segment mapped for writing.
pub(crate) async fn follow(service: &Arc<SharedService>) {
    loop {
        service.writer_mapped.notified().await;
        tokio::select! {
            () = probe_until_unmapped(service) => {}
            never = announce_writes(service) => match never {},
        }
        // The last writer may have written just before it went.
        service.announce_change();
    }
}

async fn probe_until_unmapped(service: &Arc<SharedService>) {
    loop {
        sleep(PROBE_EVERY).await;
        // A client may keep its mapping after its attachment has ended. This is asked before the
        // probe, so that the last probe comes after the last writer's death.
        let is_mapped =
            service.has_local_writers() || service.current().segment.has_other_writers();
        if service.current().segment.is_busy() {
            // Taking the lock undoes a dead holder's write, which readers cannot do for themselves.
            // If the holder has stalled, the service moves.
            let probe =
                service.run(|now| now.segment.write(|tx| Variables::find(tx)?.revision(tx)));
            let _ = probe.await;
        }
        if !is_mapped {
            return;
        }
    }
}

/// Only watchers need to hear of a write at once. A checkpoint can wait for the next look.
async fn announce_writes(service: &Arc<SharedService>) -> Infallible {
    let mut seen = None;
    let mut thread = None;
    loop {
        let position = service.current().position();
        if seen.replace(position) != Some(position) {
            service.announce_change();
        }
        let is_watched = service.changed.receiver_count() > 0;
        thread = if is_watched { thread.or_else(|| WakeThread::start(service)) } else { None };
        let pause = if is_watched && thread.is_none() { POLL_EVERY } else { PROBE_EVERY };
        let _ = timeout(pause, service.watcher_joined.notified()).await;
    }
}

/// A thread that sleeps on the segment's futex, which no task can wait for. It ends soon after this
/// is dropped.
struct WakeThread {
    _stop: DropGuard,
}

impl WakeThread {
    /// `None` if the process has its limit of them, or the system refuses another thread.
    fn start(service: &Arc<SharedService>) -> Option<Self> {
        let permit = WAKE_THREADS.try_acquire().ok()?;
        let service = service.clone();
        let stop = CancellationToken::new();
        let guard = stop.clone().drop_guard();
        let wake = move || {
            let _permit = permit;
            let mut seen = u64::MAX;
            while !stop.is_cancelled() {
                match service.current().segment.wait(seen, PROBE_EVERY) {
                    Err(Error::Timeout) => {}
                    woken => {
                        seen = woken.unwrap_or(u64::MAX);
                        service.announce_change();
                        std::thread::sleep(REST);
                    }
                }
            }
        };
        std::thread::Builder::new().name("state".into()).spawn(wake).ok()?;
        Some(Self { _stop: guard })
    }
}
