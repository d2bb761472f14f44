//! Where the services beside WAMP routing are plugged into the worker.

use std::convert::Infallible;
use std::sync::Arc;

use crosstie_proto::peer::identity_server::{self, IdentityServer};
use crosstie_proto::peer::node_server::{self, NodeServer};
use crosstie_proto::simulation::{metastore_server, transport_server};
use crosstie_router::Refusal;
use hyper::body::Incoming;
use hyper::{Request, Response};
use serde_json::Value;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service as _};

use super::accept::Visitor;
use super::invocation::Invocation;
use super::{Shared, tenants};
use crate::simulation::{self, Origin};

/// A gRPC request that has found its service.
pub(crate) type Routed = BoxFuture<Response<Body>, Infallible>;

#[derive(Default)]
pub(crate) struct Services {
    pub(crate) state: crate::state::State,
    pub(crate) simulations: simulation::Simulations,
    pub(crate) artifacts: crate::artifacts::Artifacts,
}

impl Services {
    /// Follows a snapshot whose tenants and realms are in force.
    pub(super) async fn apply(shared: &Arc<Shared>) {
        crate::state::State::apply(shared).await;
        shared.services.simulations.apply(shared).await;
        shared.services.artifacts.apply(shared);
    }

    pub(super) async fn shutdown(&self) {
        self.state.shutdown().await;
        self.artifacts.shutdown().await;
    }

    /// Appends to the worker's metrics.
    pub(super) fn metrics(&self, text: &mut String) {
        self.state.metrics(text);
        self.simulations.metrics(text);
        self.artifacts.metrics(text);
    }
}

fn service_of<B>(request: &Request<B>) -> &str {
    request.uri().path().split('/').nth(1).unwrap_or_default()
}

/// A client's gRPC request.
pub(crate) fn client_route(request: Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    match service_of(&request) {
        name if crate::artifacts::serves(name) => crate::artifacts::client_route(request, visitor),
        crosstie_proto::gateway::gateway_server::SERVICE_NAME => {
            crate::gateway::wamp(request, visitor)
        }
        crosstie_proto::state::state_server::SERVICE_NAME => {
            crate::state::client_route(request, visitor)
        }
        transport_server::SERVICE_NAME => {
            simulation::transport(request, Origin::Client(visitor.clone()))
        }
        metastore_server::SERVICE_NAME => {
            simulation::metastore(request, Origin::Client(visitor.clone()))
        }
        _ => unimplemented_service(),
    }
}

/// Another node's.
pub(super) fn peer_route(request: Request<Incoming>, shared: &Arc<Shared>) -> Routed {
    match service_of(&request) {
        node_server::SERVICE_NAME => {
            NodeServer::new(super::admin::PeerService(shared.clone())).call(request)
        }
        name if crate::artifacts::serves(name) => crate::artifacts::peer_route(request, shared),
        identity_server::SERVICE_NAME => {
            IdentityServer::new(tenants::PeerService(shared.clone())).call(request)
        }
        crosstie_proto::state::state_server::SERVICE_NAME => {
            crate::state::peer_route(request, shared)
        }
        transport_server::SERVICE_NAME => {
            simulation::transport(request, Origin::Worker(shared.clone()))
        }
        metastore_server::SERVICE_NAME => {
            simulation::metastore(request, Origin::Worker(shared.clone()))
        }
        _ => unimplemented_service(),
    }
}

fn unimplemented_service() -> Routed {
    crate::gateway::refuse(tonic::Status::unimplemented("there is no such service"))
}

/// A WAMP call of `crosstie.SERVICE.*`.
pub(super) async fn call(shared: Arc<Shared>, invocation: Invocation) -> Result<Value, Refusal> {
    invocation.caller.check()?;
    match invocation.procedure.split('.').nth(1) {
        Some("token" | "principal") => tenants::call(invocation).await,
        Some("state") => crate::state::call(shared, invocation).await,
        _ => Err(invocation.unknown()),
    }
}
