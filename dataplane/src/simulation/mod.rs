//! The transport and the metastore of each tenant's simulations.
//!
//! Servers meet on the home worker, which also holds the embedded metastore. Any other worker
//! checks who is asking, and passes the request there. ZooKeeper is reached from every worker.

mod access;
mod metastore;
mod site;
mod transport;

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

pub(crate) use access::Origin;
use crosstie_proto::simulation::metastore_server::MetastoreServer;
use crosstie_proto::simulation::transport_server::TransportServer;
use hyper::Request;
use hyper::body::Incoming;
use site::Site;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::codegen::Service as _;

use crate::worker::metrics::{escape, family};
use crate::worker::services::Routed;
use crate::worker::{Shared, lock};

type Metric = (&'static str, &'static str, fn(&Site) -> u64);

const METRICS: [Metric; 3] = [
    ("simulation_streams", "Open streams, watches and waits on queues.", Site::streams),
    ("simulation_batches_total", "Batches from this worker's clients.", |site| {
        site.batches.load(Relaxed)
    }),
    ("simulation_bytes_total", "The bytes in those batches.", |site| site.bytes.load(Relaxed)),
];

/// A site for each tenant that has, or once had, simulation switched on.
#[derive(Default)]
pub(crate) struct Simulations(Mutex<BTreeMap<String, Arc<Site>>>);

impl Simulations {
    pub(crate) async fn apply(&self, shared: &Shared) {
        let mut new = Vec::new();
        {
            let (mut sites, tenants) = (lock(&self.0), shared.tenants.all());
            sites.retain(|name, site| {
                let tenant = tenants.get(name).filter(|tenant| Arc::ptr_eq(tenant, &site.tenant));
                site.configure(tenant.and_then(|tenant| tenant.settings().simulation.clone()));
                tenant.is_some()
            });
            for (name, tenant) in tenants.iter().filter(|_| !shared.is_proxy()) {
                if tenant.settings().simulation.is_some() && !sites.contains_key(name) {
                    let site = Arc::new(Site::new(tenant.clone(), shared));
                    sites.insert(name.clone(), site.clone());
                    new.push(site);
                }
            }
        }
        for site in new {
            site.count_stored_bytes().await;
        }
    }

    pub(crate) fn metrics(&self, text: &mut String) {
        let sites = lock(&self.0);
        let labels: Vec<_> =
            sites.keys().map(|name| format!("{{tenant=\"{}\"}}", escape(name))).collect();
        for (name, help, value) in METRICS {
            let samples = labels.iter().zip(sites.values());
            family(text, name, help, samples.map(|(labels, site)| (&**labels, value(site))));
        }
    }

    fn site(&self, tenant: &str) -> Option<Arc<Site>> {
        lock(&self.0).get(tenant).cloned()
    }
}

/// A request for the service `Transport`.
pub(crate) fn transport(request: Request<Incoming>, origin: Origin) -> Routed {
    let limit = origin.message_limit(crosstie_sim::MAX_MESSAGE_BYTES);
    let mut server = TransportServer::new(transport::Service(origin))
        .accept_compressed(Gzip)
        .max_decoding_message_size(limit);
    // Most libraries say that they accept gzip, whether or not their user wants it.
    if request.headers().get("grpc-encoding").is_some_and(|encoding| encoding == "gzip") {
        server = server.send_compressed(Gzip);
    }
    server.call(request)
}

/// A request for the service `Metastore`.
pub(crate) fn metastore(request: Request<Incoming>, origin: Origin) -> Routed {
    let limit = origin.message_limit(2 * crosstie_metastore::MAX_VALUE_BYTES);
    let server = MetastoreServer::new(metastore::Service(origin)).accept_compressed(Gzip);
    server.max_decoding_message_size(limit).call(request)
}
