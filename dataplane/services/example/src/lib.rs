//! The smallest service: one counter for each tenant, kept in the home worker's memory.
//!
//! It is not part of the product. It shows what a service must write itself, and its test shows what
//! it gets from the host: logins, quotas, revocation, forwarding, the status and metrics.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crosstie_host::grpc::{Access, GrpcRequest, GrpcResponse, status_of};
use crosstie_host::{Host, Report, Service, lock};
use crosstie_identity::Scope;
use futures_util::stream::{self, BoxStream};
use proto::counter_server::{self, Counter, CounterServer};
use proto::{Amount, WatchRequest};
use tokio::sync::watch;
use tonic::codegen::Service as _;
use tonic::{Request, Response, Status};

/// The service's protocol.
pub mod proto {
    tonic::include_proto!("crosstie.example.v1");
}

/// A real service would read its roles from a field of the Tenant.
const ROLES: [&str; 1] = ["counter"];

/// The counters, by tenant.
#[derive(Default)]
pub struct CounterService {
    counters: Mutex<BTreeMap<String, watch::Sender<u64>>>,
}

#[tonic::async_trait]
impl Service for CounterService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[counter_server::SERVICE_NAME]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        let permission = |access: &Access| {
            access.require(ROLES, "the counter's roles", Scope::VariableWrite).map_err(status_of)
        };
        let handler = |request, access: Access| {
            let mut counters = lock(&self.counters);
            let counter = counters.entry(access.tenant().name().into()).or_default();
            CounterServer::new(Methods(counter.clone())).call(request)
        };
        request.log_in().await?.serve_at_home(permission, handler).await
    }

    async fn apply(&self, host: &Arc<Host>) {
        lock(&self.counters).retain(|tenant, _| host.tenants.get(tenant).is_some());
    }

    fn report(&self, report: &mut Report) {
        let mut samples = Vec::new();
        for (tenant, counter) in lock(&self.counters).iter() {
            let value = *counter.borrow();
            samples.push((vec![("tenant", tenant.clone())], value));
            if value == u64::MAX {
                report.problems.push(format!("the counter of {tenant} is full"));
            }
        }
        report.metrics.add("crosstie_example_count", "The tenant's counter.", samples);
    }
}

/// The methods, for one tenant's counter.
struct Methods(watch::Sender<u64>);

#[tonic::async_trait]
impl Counter for Methods {
    type WatchStream = BoxStream<'static, Result<Amount, Status>>;

    async fn add(&self, request: Request<Amount>) -> Result<Response<Amount>, Status> {
        let mut sum = Amount::default();
        self.0.send_modify(|value| {
            *value = value.saturating_add(request.get_ref().value);
            sum.value = *value;
        });
        Ok(Response::new(sum))
    }

    async fn watch(&self, _: Request<WatchRequest>) -> Result<Response<Self::WatchStream>, Status> {
        let mut values = self.0.subscribe();
        values.mark_changed();
        Ok(Response::new(Box::pin(stream::unfold(values, async |mut values| {
            values.changed().await.ok()?;
            let value = *values.borrow_and_update();
            Some((Ok(Amount { value }), values))
        }))))
    }
}
