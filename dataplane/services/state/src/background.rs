//! The task that looks after a service at its home. It sleeps until the service changes, or a local
//! client maps it for writing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::local_writers;
use crate::service::SharedService;

const CHECKPOINT_EVERY: Duration = Duration::from_secs(1);

pub(crate) async fn run(service: Arc<SharedService>) {
    tokio::select! {
        _ = service.closed.wait() => {}
        () = local_writers::follow(&service) => {}
        () = checkpoints(&service) => {}
    }
}

async fn checkpoints(service: &Arc<SharedService>) {
    let mut failing = false;
    let mut took = Duration::ZERO;
    loop {
        // Writers wait while a segment is copied, so a large one is copied less often.
        tokio::time::sleep(CHECKPOINT_EVERY.max(4 * took)).await;
        service.checkpoint_due.notified().await;
        let checkpoint = service.with_supervisor(|supervisor, service| {
            let start = Instant::now();
            let outcome = supervisor.checkpoint(service, false);
            Ok((outcome, start.elapsed()))
        });
        let Ok((outcome, elapsed)) = checkpoint.await else { return };
        if let Err(refusal) = &outcome {
            service.checkpoint_due.notify_one();
            if !failing && service.closed.get().is_none() {
                tracing::error!(
                    tenant = service.tenant.name(),
                    service = service.name,
                    "{}",
                    refusal.message
                );
            }
        }
        failing = outcome.is_err();
        took = elapsed;
    }
}
