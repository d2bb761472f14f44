//! Shared-memory services.
//!
//! The home worker has each service's segment, which local clients map and write. Any other worker
//! keeps a read-only mirror of the variables, and sends writes home. Nothing in a segment is
//! trusted, and all but its lock and its sequence number are only touched from threads that may block.
//!
//! A service that nobody uses has no thread and no timer: its tasks wait to be notified.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod archive;
mod attachment;
mod background;
mod budget;
mod expiry;
mod generation;
mod grpc;
mod local_writers;
mod memory;
mod mirror;
mod opening;
mod peers;
mod refusals;
mod registry;
mod requester;
mod rules;
mod service;
mod sockets;
mod supervisor;
mod threads;
mod update_stream;
mod wamp;
mod watcher;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crosstie_host::grpc::{Access, GrpcRequest, GrpcResponse, status_of};
use crosstie_host::metrics::Definition;
use crosstie_host::tenants::Tenant;
use crosstie_host::{Host, Invocation, Report, Service, lock};
use crosstie_proto::state::state_server;
use crosstie_router::Refusal;
use futures_util::future::join_all;
use serde_json::Value;
use tonic::Status;

use registry::ServiceRegistry;
use requester::Requester;

const MAX_REQUEST_BYTES: usize = 4 << 20;
/// A batch that came to another worker as JSON may have grown on the way.
const MAX_FORWARDED_BYTES: usize = 8 * MAX_REQUEST_BYTES;

const METRICS: &[Definition<Arc<ServiceRegistry>>] = &[
    Definition {
        name: "crosstie_state_services",
        help: "Shared-memory services and mirrors.",
        read: |registry| registry.all().len() as u64,
    },
    Definition {
        name: "crosstie_state_clients",
        help: "Their attachments and watches.",
        read: |registry| registry.all().iter().map(|service| u64::from(service.clients())).sum(),
    },
    Definition {
        name: "crosstie_state_moves_total",
        help: "Moves to a fresh segment.",
        read: |registry| registry.counters.moves.load(Relaxed),
    },
    Definition {
        name: "crosstie_state_damaged_total",
        help: "Damaged segments, replaced by their last sound copy.",
        read: |registry| registry.counters.damaged.load(Relaxed),
    },
    Definition {
        name: "crosstie_state_save_failures_total",
        help: "Snapshots that could not be written.",
        read: |registry| registry.counters.save_failures.load(Relaxed),
    },
];

/// The shared-memory services of every tenant that has `spec.state`.
#[derive(Default)]
pub struct StateService {
    registries: Mutex<BTreeMap<String, Arc<ServiceRegistry>>>,
    sockets: Arc<sockets::Sockets>,
}

#[tonic::async_trait]
impl Service for StateService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[state_server::SERVICE_NAME]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        let limit = if request.is_from_peer() { MAX_FORWARDED_BYTES } else { MAX_REQUEST_BYTES };
        let limit = request.message_limit(limit);
        let request = request.log_in().await?;
        let requester = self.requester(request.access().clone()).map_err(status_of)?;
        // Roles are listed for each service, which only the message names. And an attachment must
        // not hear of its revocation before its segment has been halted.
        request.serve_unguarded(|request, _| grpc::serve(request, requester, limit)).await
    }

    fn procedure_groups(&self) -> &'static [&'static str] {
        &["state"]
    }

    async fn call(&self, host: &Arc<Host>, invocation: Invocation) -> Result<Value, Refusal> {
        let requester = self.requester(Access::of_client(host, invocation.caller.clone()))?;
        wamp::call(requester, invocation).await
    }

    /// When this returns, nobody whom the snapshot shuts out shares a segment with anybody else.
    async fn apply(&self, host: &Arc<Host>) {
        let tenants = host.tenants.all();
        let wanted = |tenant: &Tenant| tenant.settings().state.is_some() && !host.is_proxy();
        let is_gone = |name: &String, registry: &mut Arc<ServiceRegistry>| {
            !tenants.get(name).is_some_and(|now| Arc::ptr_eq(now, &registry.tenant) && wanted(now))
        };
        let gone: Vec<_> = lock(&self.registries).extract_if(.., is_gone).collect();
        join_all(gone.iter().map(|(_, registry)| registry.close(refusals::switched_off()))).await;

        for tenant in tenants.values().filter(|tenant| wanted(tenant)) {
            self.sockets.listen(host.data_dir());
            let start = || ServiceRegistry::start(tenant, host);
            lock(&self.registries).entry(tenant.name().into()).or_insert_with(start);
        }
        join_all(self.registries().iter().map(|registry| registry.review())).await;
    }

    /// Saves the persistent services, with every write that was acknowledged.
    async fn shutdown(&self) {
        let registries = self.registries();
        join_all(registries.iter().map(|registry| registry.close(Refusal::shutdown()))).await;
    }

    fn report(&self, report: &mut Report) {
        let labelled = self.registries().into_iter().map(|each| (each.tenant.labels(), each));
        report.metrics.add_all(METRICS, &Vec::from_iter(labelled));
    }
}

impl StateService {
    fn registries(&self) -> Vec<Arc<ServiceRegistry>> {
        lock(&self.registries).values().cloned().collect()
    }

    fn requester(&self, access: Access) -> Result<Requester, Refusal> {
        let registry = lock(&self.registries).get(access.tenant().name()).cloned();
        let registry = registry.ok_or_else(|| match access.caller() {
            Some(_) => refusals::switched_off(),
            // The snapshot has reached the other worker first.
            None => {
                refusals::unavailable("the home worker does not serve the tenant's state".into())
            }
        })?;
        Ok(Requester { access, registry, sockets: self.sockets.clone() })
    }
}
