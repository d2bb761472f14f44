//! Shared-memory services.
//!
//! The home worker has each service's segment, which local clients map and write. Any other worker
//! keeps a read-only mirror of the variables, and sends writes home. Nothing in a segment is
//! trusted, and it is only touched from threads that may block.

mod archive;
mod attachment;
mod budget;
mod custody;
mod generation;
mod grpc;
mod keeper;
mod memory;
mod mirror;
mod opening;
mod outlet;
mod peers;
mod refusals;
mod rules;
mod service;
mod session;
mod shelf;
mod sockets;
mod wamp;
mod watcher;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use crosstie_router::Refusal;
use futures_util::future::join_all;

pub(crate) use grpc::{client_route, peer_route};
pub(crate) use wamp::call;

use crate::worker::metrics::{escape, family};
use crate::worker::tenants::Tenant;
use crate::worker::{Shared, lock};
use shelf::Shelf;

/// The services of every tenant that has `spec.state`.
#[derive(Default)]
pub(crate) struct State {
    shelves: Mutex<BTreeMap<String, Arc<Shelf>>>,
    sockets: Arc<sockets::Sockets>,
}

impl State {
    /// When it returns, nobody whom the snapshot shuts out shares a segment with anybody else.
    pub(crate) async fn apply(shared: &Arc<Shared>) {
        let (state, tenants) = (&shared.services.state, shared.tenants.all());
        let wanted = |tenant: &Tenant| tenant.settings().state.is_some() && !shared.is_proxy();
        let is_gone = |name: &String, shelf: &mut Arc<Shelf>| {
            !tenants.get(name).is_some_and(|now| Arc::ptr_eq(now, &shelf.tenant) && wanted(now))
        };
        let gone: Vec<_> = lock(&state.shelves).extract_if(.., is_gone).collect();
        join_all(gone.iter().map(|(_, shelf)| shelf.close(refusals::switched_off()))).await;

        for tenant in tenants.values().filter(|tenant| wanted(tenant)) {
            state.sockets.listen(shared.data_dir.as_deref());
            let mut shelves = lock(&state.shelves);
            shelves.entry(tenant.name().into()).or_insert_with(|| Shelf::start(tenant, shared));
        }
        join_all(state.shelves().iter().map(|shelf| shelf.review())).await;
    }

    /// Saves the persistent services, with every write that was acknowledged.
    pub(crate) async fn shutdown(&self) {
        join_all(self.shelves().iter().map(|shelf| shelf.close(Refusal::shutdown()))).await;
    }

    pub(crate) fn metrics(&self, text: &mut String) {
        type Metric = (&'static str, &'static str, fn(&Shelf) -> u64);
        const METRICS: [Metric; 5] = [
            ("services", "Shared-memory services and mirrors.", |shelf| shelf.all().len() as u64),
            ("clients", "Their attachments and watches.", |shelf| {
                shelf.all().iter().map(|service| u64::from(service.clients())).sum()
            }),
            ("moves_total", "Moves to a fresh segment.", |shelf| {
                shelf.tally.moves.load(Ordering::Relaxed)
            }),
            ("damaged_total", "Damaged segments, replaced by their last sound copy.", |shelf| {
                shelf.tally.damaged.load(Ordering::Relaxed)
            }),
            ("save_failures_total", "Snapshots that could not be written.", |shelf| {
                shelf.tally.save_failures.load(Ordering::Relaxed)
            }),
        ];
        let shelves = self.shelves();
        let label = |shelf: &Arc<Shelf>| format!("{{tenant=\"{}\"}}", escape(shelf.tenant.name()));
        let labels: Vec<_> = shelves.iter().map(label).collect();
        for (name, help, value) in METRICS {
            let samples =
                labels.iter().zip(&shelves).map(|(labels, shelf)| (&**labels, value(shelf)));
            family(text, &format!("state_{name}"), help, samples);
        }
    }

    fn shelves(&self) -> Vec<Arc<Shelf>> {
        lock(&self.shelves).values().cloned().collect()
    }

    fn shelf(&self, tenant: &str) -> Result<Arc<Shelf>, Refusal> {
        lock(&self.shelves).get(tenant).cloned().ok_or_else(refusals::switched_off)
    }
}

/// Runs `work` where it may block. It is finished even if its caller stops waiting.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Refusal> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Refusal::shutdown())
}
