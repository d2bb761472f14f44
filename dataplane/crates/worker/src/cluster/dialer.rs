//! Keeping every realm linked to one peer.
//!
//! Both ends dial, so that a worker which has just started need not wait to be found. The one with
//! the higher name holds back a little. If two links cross all the same, the later replaces the
//! earlier, and the replay makes up for the change.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::{Backoff, Jitter};
use crosstie_crds::snapshot;
use crosstie_host::realms::ServedRealm;
use crosstie_router::LinkState;
use futures_util::{StreamExt, stream};

use super::request::Purpose;
use super::versions::{self, Offer};
use super::{Cluster, listener};
use crate::WorkerState;

const LOOK_EVERY: Duration = Duration::from_millis(200);
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
const HOLD_BACK: Duration = Duration::from_millis(300);
const AT_ONCE: usize = 8;

pub(super) async fn keep_linked(name: String, cluster: Arc<Cluster>, worker: Arc<WorkerState>) {
    let mut others = cluster.others.subscribe();
    let mut retry = Backoff::exponential(FIRST_RETRY, LONGEST_RETRY).with_jitter(Jitter::Spread);
    let mut last_error = String::new();
    loop {
        let Some(peer) = others.borrow_and_update().get(&name).cloned() else { return };
        let pause = match cluster.link_all(&peer, &worker).await {
            Ok(()) => {
                retry.reset();
                last_error = String::new();
                Jitter::Spread.apply(LOOK_EVERY)
            }
            Err(error) => {
                // A peer that is a moment behind on its snapshot is not worth a warning.
                if retry.has_reached_ceiling() && last_error != error.to_string() {
                    tracing::warn!(peer = name, address = peer.address, %error, "cannot link to a worker");
                    last_error = error.to_string();
                }
                retry.next_pause()
            }
        };
        if tokio::time::timeout(pause, others.changed()).await.is_ok() {
            retry.reset();
        }
    }
}

fn is_down(served: &ServedRealm, peer: &str) -> bool {
    served.realm.peek(|realm| realm.peers().any(|each| each == (peer, LinkState::Down)))
}

impl Cluster {
    async fn link_all(&self, peer: &snapshot::Node, worker: &WorkerState) -> io::Result<()> {
        let realms = worker.host.realms.all();
        let mut unlinked: Vec<ServedRealm> =
            realms.values().filter(|served| is_down(served, &peer.name)).cloned().collect();
        if !unlinked.is_empty() && self.node.name > peer.name {
            tokio::time::sleep(HOLD_BACK).await;
            unlinked.reverse();
        }
        let mut attempts = stream::iter(unlinked)
            .map(|served| self.link(served, peer, worker))
            .buffer_unordered(AT_ONCE);
        let mut outcome = Ok(());
        while let Some(attempt) = attempts.next().await {
            match attempt {
                Ok(()) => {}
                Err(refused) if refused.kind() == io::ErrorKind::PermissionDenied => {
                    outcome = Err(refused)
                }
                Err(unreachable) => return Err(unreachable),
            }
        }
        outcome
    }

    async fn link(
        &self,
        served: ServedRealm,
        peer: &snapshot::Node,
        worker: &WorkerState,
    ) -> io::Result<()> {
        if !is_down(&served, &peer.name) {
            return Ok(());
        }
        let purpose = Purpose::Link {
            versions: Offer::of(versions::SPOKEN),
            tenant: served.settings.tenant.clone(),
        };
        let channel = self.dial(peer, &served.settings.name, purpose).await?;
        listener::start_link(channel, served.realm, peer.name.clone(), worker)
    }
}
