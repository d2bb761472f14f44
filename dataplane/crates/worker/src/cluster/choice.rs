//! Which worker a proxy gives a client to. No client waits for a worker that is down or hung.

use std::collections::HashSet;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use crosstie_crds::snapshot::{Node, NodeRole};
use crosstie_host::lock;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::sleep;

use super::Cluster;
use super::request::{Client, Purpose};
use super::tls::NodeChannel;

/// A worker that has not taken a client in this time is passed over, and the next is asked as well.
const HEDGE_AFTER: Duration = Duration::from_millis(250);
/// The pause between two tries of a worker that is down.
const PROBE_EVERY: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct WorkerChoice {
    /// Which worker is tried first for the next client.
    turn: AtomicUsize,
    /// The workers that are tried last, by name. A task probes each until it answers.
    down: Mutex<HashSet<String>>,
}

impl Cluster {
    /// Asks the workers of the realm's group until one takes the client.
    pub(super) async fn find_worker(
        self: &Arc<Self>,
        client: &Client,
        group: String,
    ) -> Result<NodeChannel, Refusal> {
        let mut untried = self.candidates(group).into_iter();
        let mut dials = FuturesUnordered::new();
        loop {
            let latest = untried.next();
            dials.extend(latest.clone().map(|worker| async move {
                let purpose = Purpose::Client(client.clone().into());
                (self.dial(&worker, &client.proxy_realm, purpose).await, worker)
            }));
            tokio::select! {
                dialled = dials.next() => match dialled {
                    Some((Ok(channel), _)) => return Ok(channel),
                    Some((Err(error), worker)) => {
                        tracing::debug!(worker = worker.name, %error, "a worker did not take a client");
                        if !is_an_answer(&error) {
                            self.mark_down(worker.name);
                        }
                    }
                    None => return Err(Refusal::new(reason::UNAVAILABLE, "no worker of the realm is available")),
                },
                () = sleep(HEDGE_AFTER), if untried.len() > 0 => {
                    latest.into_iter().for_each(|worker| self.mark_down(worker.name));
                }
            }
        }
    }

    /// The workers that are up, starting with another for each client, and then those that are down.
    fn candidates(&self, group: String) -> Vec<Node> {
        let role = NodeRole::Worker { group };
        let others = self.others.borrow().clone();
        let down = lock(&self.choice.down);
        let workers = others.values().filter(|node| node.role == role).cloned();
        let (mut up, down): (Vec<_>, Vec<_>) = workers.partition(|node| !down.contains(&node.name));
        let turn = self.choice.turn.fetch_add(1, Ordering::Relaxed).checked_rem(up.len());
        up.rotate_left(turn.unwrap_or(0));
        up.extend(down);
        up
    }

    fn mark_down(self: &Arc<Self>, name: String) {
        if lock(&self.choice.down).insert(name.clone()) {
            tracing::info!(worker = name, "a worker is slow or down; new clients go to the others");
            tokio::spawn(probe(Arc::downgrade(self), name));
        }
    }
}

/// Whether the worker was there to refuse.
fn is_an_answer(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::PermissionDenied
}

async fn probe(cluster: Weak<Cluster>, name: String) {
    while let Some(cluster) = cluster.upgrade() {
        let worker = cluster.others.borrow().get(&name).cloned();
        let is_settled = match worker {
            Some(worker) => {
                let dialled = cluster.dial(&worker, "", Purpose::Services).await;
                dialled.err().is_none_or(|error| is_an_answer(&error))
            }
            None => true,
        };
        if is_settled {
            lock(&cluster.choice.down).remove(&name);
            return;
        }
        sleep(PROBE_EVERY).await;
    }
}
