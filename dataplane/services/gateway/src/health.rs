//! The standard gRPC health service.

use std::sync::Arc;
use std::time::Duration;

use crosstie_host::Host;
use crosstie_proto::gateway::gateway_server::SERVICE_NAME;
use futures_util::stream;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::Health;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::methods::{Answer, Stream};

/// How often a health watch looks for a change.
const HEALTH_PERIOD: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(crate) struct HealthMethods(pub(crate) Arc<Host>);

impl HealthMethods {
    fn health(&self, service: &str) -> ServingStatus {
        match service {
            "" | SERVICE_NAME if self.0.is_ready() => ServingStatus::Serving,
            "" | SERVICE_NAME => ServingStatus::NotServing,
            _ => ServingStatus::ServiceUnknown,
        }
    }
}

#[tonic::async_trait]
impl Health for HealthMethods {
    type WatchStream = Stream<HealthCheckResponse>;

    async fn check(&self, request: Request<HealthCheckRequest>) -> Answer<HealthCheckResponse> {
        match self.health(&request.get_ref().service) {
            ServingStatus::ServiceUnknown => Err(Status::not_found("there is no such service")),
            status => Ok(Response::new(HealthCheckResponse { status: status.into() })),
        }
    }

    async fn watch(&self, request: Request<HealthCheckRequest>) -> Answer<Self::WatchStream> {
        let start = (self.clone(), request.into_inner().service, ServingStatus::Unknown);
        Ok(Response::new(Box::pin(stream::unfold(start, async |(this, service, last)| {
            while this.health(&service) == last {
                tokio::time::sleep(HEALTH_PERIOD).await;
            }
            let status = this.health(&service);
            Some((Ok(HealthCheckResponse { status: status.into() }), (this, service, status)))
        }))))
    }
}
