//! Where the services beside WAMP routing are plugged into the worker.

use std::convert::Infallible;
use std::sync::Arc;

use crosstie_proto::peer::identity_server::{self, IdentityServer};
use crosstie_router::Refusal;
use hyper::body::Incoming;
use hyper::{Request, Response};
use serde_json::Value;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, Service as _};

use super::accept::Visitor;
use super::invocation::Invocation;
use super::{Shared, tenants};

/// A gRPC request that has found its service.
pub(crate) type Routed = BoxFuture<Response<Body>, Infallible>;

#[derive(Default)]
pub(crate) struct Services {}

impl Services {
    /// Follows a snapshot whose tenants and realms are in force.
    pub(super) async fn apply(_shared: &Arc<Shared>) {}

    pub(super) async fn shutdown(&self) {}

    /// Appends to the worker's metrics.
    pub(super) fn metrics(&self, _text: &mut String) {}
}

fn service_of<B>(request: &Request<B>) -> &str {
    request.uri().path().split('/').nth(1).unwrap_or_default()
}

/// A client's gRPC request.
pub(crate) fn client_route(request: Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    match service_of(&request) {
        crosstie_proto::gateway::gateway_server::SERVICE_NAME => {
            crate::gateway::wamp(request, visitor)
        }
        _ => unimplemented_service(),
    }
}

/// Another node's.
pub(super) fn peer_route(request: Request<Incoming>, shared: &Arc<Shared>) -> Routed {
    match service_of(&request) {
        identity_server::SERVICE_NAME => {
            IdentityServer::new(tenants::PeerService(shared.clone())).call(request)
        }
        _ => unimplemented_service(),
    }
}

fn unimplemented_service() -> Routed {
    crate::gateway::refuse(tonic::Status::unimplemented("there is no such service"))
}

/// A WAMP call of `crosstie.SERVICE.*`.
pub(super) async fn call(_shared: Arc<Shared>, invocation: Invocation) -> Result<Value, Refusal> {
    invocation.caller.check()?;
    match invocation.procedure.split('.').nth(1) {
        Some("token" | "principal") => tenants::call(invocation).await,
        _ => Err(invocation.unknown()),
    }
}
