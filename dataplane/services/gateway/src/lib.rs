//! The gRPC gateway: calls and events for gRPC clients, with reflection and the health service.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod callee;
mod caller;
mod events;
mod health;
mod methods;
mod session;
mod status;
mod values;
mod weighing;

use std::sync::{Arc, LazyLock};

use crosstie_host::Service;
use crosstie_host::grpc::{GrpcReply, GrpcRequest, GrpcResponse, refuse};
use crosstie_proto::gateway::gateway_server::{self, GatewayServer};
use hyper::Request;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service as Handler;
use tonic_health::pb::health_server::{self, HealthServer};
use tonic_reflection::server::Builder as Reflection;

use health::HealthMethods;
use methods::GatewayMethods;

const REFLECTION_V1: &str = "grpc.reflection.v1.ServerReflection";
const REFLECTION_V1_ALPHA: &str = "grpc.reflection.v1alpha.ServerReflection";

/// The gateway to a worker's realms.
#[derive(Default)]
#[non_exhaustive]
pub struct GatewayService;

#[tonic::async_trait]
impl Service for GatewayService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[
            gateway_server::SERVICE_NAME,
            health_server::SERVICE_NAME,
            REFLECTION_V1,
            REFLECTION_V1_ALPHA,
        ]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        // Built at first use, since decoding the descriptors takes memory that most workers save.
        static V1: LazyLock<Route> = LazyLock::new(|| reflect(descriptors().build_v1()));
        static V1_ALPHA: LazyLock<Route> = LazyLock::new(|| reflect(descriptors().build_v1alpha()));

        let limit = request.message_limit(values::MAX_MESSAGE_BYTES);
        // Each of the gateway's messages names its realm, so the login comes once it is decoded.
        let (request, connection) = request.only_from_client()?;
        let mut _weight = None;
        let reply = match request.uri().path().split('/').nth(1) {
            Some(REFLECTION_V1) => V1(request),
            Some(REFLECTION_V1_ALPHA) => V1_ALPHA(request),
            Some(health_server::SERVICE_NAME) => {
                HealthServer::new(HealthMethods(connection.host.clone())).call(request)
            }
            _ => {
                let (request, weight) = weighing::weighed(request, connection.clone(), limit);
                _weight = Some(weight);
                GatewayServer::new(GatewayMethods(connection))
                    .max_decoding_message_size(limit)
                    .call(request)
            }
        };
        let Ok(response) = reply.await;
        Ok(response)
    }
}

type Route = Box<dyn Fn(Request<Body>) -> GrpcReply + Send + Sync>;

fn descriptors() -> Reflection<'static> {
    Reflection::configure()
        .register_encoded_file_descriptor_set(crosstie_proto::gateway::DESCRIPTORS)
        .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
}

fn reflect<S>(built: Result<S, tonic_reflection::server::Error>) -> Route
where
    S: Handler<Request<Body>, Future = GrpcReply> + Clone + Send + Sync + 'static,
{
    Box::new(move |request| match &built {
        Ok(service) => service.clone().call(request),
        Err(error) => refuse(Status::internal(error.to_string())),
    })
}
