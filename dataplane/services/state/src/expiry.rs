//! The task that removes a service or a mirror once it has closed, or has lingered unused.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use crate::refusals;
use crate::registry::{self, ServiceRegistry};
use crate::rules::Rules;
use crate::service::SharedService;

/// Even with `lingerSeconds: 0`, requests that follow each other closely share one service.
const MIN_LINGER: Duration = Duration::from_millis(250);

pub(crate) async fn run(registry: Weak<ServiceRegistry>, service: Arc<SharedService>) {
    loop {
        let idle_since = tokio::select! {
            _ = service.closed.wait() => None,
            since = lapse(&service) => Some(since),
        };
        let Some(registry) = registry.upgrade() else { return };
        // A request may have come while the leases were read, and taken one.
        let is_done = || idle_since.is_none() || service.idle_since() == idle_since;
        if registry.remove_if(&service, is_done) {
            registry::close(service.clone(), refusals::no_such_service(&service.name)).await;
            registry.check_persistent();
            return;
        }
        if idle_since.is_none() {
            return;
        }
    }
}

/// Waits until the service has had no user for its linger time, and holds no lease. Returns the time
/// at which its last user left.
async fn lapse(service: &Arc<SharedService>) -> Instant {
    let mut reviews = service.reviewed.subscribe();
    loop {
        tokio::select! {
            _ = reviews.changed() => {}
            since = lapse_under_current_settings(service) => return since,
        }
    }
}

async fn lapse_under_current_settings(service: &Arc<SharedService>) -> Instant {
    loop {
        let rules = Rules::of(&service.tenant, &service.name).ok();
        let Some(rules) = rules.filter(|rules| !rules.persistent && !service.is_persistent())
        else {
            return std::future::pending().await;
        };
        let Some(since) = service.idle_since() else {
            service.last_user_left.notified().await;
            continue;
        };
        if let Some(left) = rules.linger.max(MIN_LINGER).checked_sub(since.elapsed()) {
            sleep(left).await;
            continue;
        }
        // A lock would be granted twice if its service were made anew.
        let leases =
            service.run(|now| now.segment.read(|view| now.variables.lease_time_left(view)));
        match leases.await {
            Ok(left) if !left.is_zero() => {
                // A user may give the lease up early.
                let _ = timeout(left, service.last_user_left.notified()).await;
            }
            // The last user may have made it persistent since the look above.
            _ if service.is_persistent() => {}
            _ => return since,
        }
    }
}
