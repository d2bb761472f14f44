//! What goes on for a service at its home while nobody asks: passing local writes on to watchers,
//! clearing up after dead and stalled clients, and checkpoints.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crosstie_shm::Error;
use crosstie_shm::variables::Variables;

use crate::service::SharedService;

const PROBE_EVERY: Duration = Duration::from_millis(250);
const CHECKPOINT_EVERY: Duration = Duration::from_secs(1);
/// After each wake-up, so that a busy writer seldom pays for one.
const REST: Duration = Duration::from_micros(500);

pub(crate) fn start(service: &Arc<SharedService>) -> std::io::Result<()> {
    let watched = Arc::downgrade(service);
    let thread = std::thread::Builder::new().name("state".into()).spawn(move || watch(&watched))?;
    let _ = service.watch_thread.set(thread.thread().clone());
    tokio::spawn(checkpoints(Arc::downgrade(service)));
    Ok(())
}

fn open(service: &Weak<SharedService>) -> Option<Arc<SharedService>> {
    service.upgrade().filter(|service| service.closed.get().is_none())
}

fn watch(service: &Weak<SharedService>) {
    let mut seen = u64::MAX;
    let mut probed = Instant::now();
    while let Some(service) = open(service) {
        let generation = service.current();
        if service.changed.receiver_count() == 0 {
            std::thread::park_timeout(PROBE_EVERY);
        } else {
            match generation.segment.wait(seen, PROBE_EVERY) {
                Err(Error::Timeout) => {}
                woken => {
                    seen = woken.unwrap_or(u64::MAX);
                    service.changed.send_replace(());
                    std::thread::sleep(REST);
                }
            }
        }
        if probed.elapsed() >= PROBE_EVERY {
            // Taking the lock undoes a dead holder's write, which readers cannot do for themselves.
            if let Err(error) = generation.segment.write(|tx| Variables::find(tx)?.revision(tx)) {
                let _ = service.recover(&generation, error);
            }
            probed = Instant::now();
        }
    }
}

async fn checkpoints(service: Weak<SharedService>) {
    let mut failing = false;
    let mut took = Duration::ZERO;
    loop {
        // Writers wait while a segment is copied, so a large one is copied less often.
        tokio::time::sleep(CHECKPOINT_EVERY.max(4 * took)).await;
        let Some(service) = open(&service) else { return };
        let start = Instant::now();
        let outcome = service
            .with_supervisor(|supervisor, service| supervisor.checkpoint(service, false))
            .await;
        if let (Err(refusal), false, None) = (&outcome, failing, service.closed.get()) {
            tracing::error!(
                tenant = service.tenant.name(),
                service = service.name,
                "{}",
                refusal.message
            );
        }
        failing = outcome.is_err();
        took = start.elapsed();
    }
}
