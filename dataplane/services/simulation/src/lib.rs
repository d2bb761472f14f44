//! The transport and the metastore of each tenant's simulations.
//!
//! Servers meet on the home worker, which also holds the embedded metastore. Any other worker
//! checks who is asking, and passes the request there. ZooKeeper is reached from every worker.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod access;
mod metastore;
mod tenant;
mod transport;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crosstie_host::grpc::{Access, GrpcReply, GrpcRequest, GrpcResponse};
use crosstie_host::metrics::Definition;
use crosstie_host::{Host, Report, Service, lock};
use crosstie_proto::simulation::metastore_server::{self, MetastoreServer};
use crosstie_proto::simulation::transport_server::{self, TransportServer};
use tonic::Status;
use tonic::body::Body;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::codegen::Service as _;
use tonic::codegen::http::Request;

use access::RequestContext;
use metastore::MetastoreMethods;
use tenant::TenantSimulation;
use transport::TransportMethods;

const METRICS: &[Definition<Arc<TenantSimulation>>] = &[
    Definition {
        name: "crosstie_simulation_streams",
        help: "Open streams, watches and waits on queues.",
        read: |simulation| simulation.streams(),
    },
    Definition {
        name: "crosstie_simulation_batches_total",
        help: "Batches from this worker's clients.",
        read: |simulation| simulation.batches.load(Relaxed),
    },
    Definition {
        name: "crosstie_simulation_bytes_total",
        help: "The bytes in those batches.",
        read: |simulation| simulation.bytes.load(Relaxed),
    },
];

/// The simulations of each tenant that has, or once had, them switched on.
#[derive(Default)]
pub struct SimulationService {
    tenants: Mutex<BTreeMap<String, Arc<TenantSimulation>>>,
}

#[tonic::async_trait]
impl Service for SimulationService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[transport_server::SERVICE_NAME, metastore_server::SERVICE_NAME]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        let scope = access::scope_of(request.path())?;
        let is_transport = request.service_name() == transport_server::SERVICE_NAME;
        let limit = request.message_limit(match is_transport {
            true => crosstie_sim::MAX_MESSAGE_BYTES,
            false => 2 * crosstie_metastore::MAX_VALUE_BYTES,
        });
        let request = request.log_in().await?;
        let context = self.context(request.access())?;
        let settings = context.settings.clone();
        let permission = move |access: &Access| access::check(access, scope, &settings);
        // Not at the home: ZooKeeper is reached from here, and a stream is metered where it enters.
        let serve = if is_transport { serve_transport } else { serve_metastore };
        request.serve_here(permission, |request, _| serve(request, context, limit)).await
    }

    async fn apply(&self, host: &Arc<Host>) {
        for simulation in self.follow_tenants(host) {
            simulation.count_stored_bytes().await;
        }
    }

    fn report(&self, report: &mut Report) {
        let tenants = lock(&self.tenants);
        let labelled = tenants.values().map(|each| (each.tenant.labels(), each.clone()));
        report.metrics.add_all(METRICS, &Vec::from_iter(labelled));
    }
}

impl SimulationService {
    /// Returns the tenants that are new.
    fn follow_tenants(&self, host: &Host) -> Vec<Arc<TenantSimulation>> {
        let all = host.tenants.all();
        let mut tenants = lock(&self.tenants);
        tenants.retain(|name, simulation| {
            // A tenant that was removed and made again is another, with quotas of its own.
            let tenant = all.get(name).filter(|tenant| Arc::ptr_eq(tenant, &simulation.tenant));
            let settings = tenant.map(|tenant| tenant.settings());
            simulation.configure(settings.as_ref().and_then(|tenant| tenant.simulation.as_ref()));
            tenant.is_some()
        });
        let mut new = Vec::new();
        for (name, tenant) in all.iter().filter(|_| !host.is_proxy()) {
            if tenant.settings().simulation.is_some() && !tenants.contains_key(name) {
                let simulation = Arc::new(TenantSimulation::new(tenant.clone(), host));
                tenants.insert(name.clone(), simulation.clone());
                new.push(simulation);
            }
        }
        new
    }

    fn context(&self, access: &Access) -> Result<RequestContext, Status> {
        let simulation = lock(&self.tenants).get(access.tenant().name()).cloned();
        let settings = access.tenant().settings().simulation.clone();
        let (simulation, settings) =
            simulation.zip(settings).ok_or_else(|| access::switched_off(access))?;
        Ok(RequestContext { access: access.clone(), simulation, settings: settings.into() })
    }
}

fn serve_transport(request: Request<Body>, context: RequestContext, limit: usize) -> GrpcReply {
    let mut server = TransportServer::new(TransportMethods(context))
        .accept_compressed(Gzip)
        .max_decoding_message_size(limit);
    // Most libraries say that they accept gzip, whether or not their user wants it.
    if request.headers().get("grpc-encoding").is_some_and(|encoding| encoding == "gzip") {
        server = server.send_compressed(Gzip);
    }
    server.call(request)
}

fn serve_metastore(request: Request<Body>, context: RequestContext, limit: usize) -> GrpcReply {
    let server = MetastoreServer::new(MetastoreMethods(context)).accept_compressed(Gzip);
    server.max_decoding_message_size(limit).call(request)
}
