//! The one layer between a gRPC request and a service. It logs the request in, checks its role and
//! scope, ends it on revocation, and forwards it to the home.
//!
//! A service cannot reach a request's body without saying who may send it: see [`GrpcRequest`].

mod access;
mod forward;
mod guard;
mod request;
mod status;

use std::convert::Infallible;

use hyper::Response;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::BoxFuture;

pub use access::Access;
pub use forward::{TenantChannel, refusal_of, unreachable_home, within};
pub use guard::trailers;
pub use request::{AdmittedRequest, GrpcRequest};
pub use status::{describe_failure, status_of, status_of_error};

/// The response to a gRPC request.
pub type GrpcResponse = Response<Body>;

/// A response to come, as tonic's generated servers return it.
pub type GrpcReply = BoxFuture<GrpcResponse, Infallible>;

/// A reply that is only a status.
pub fn refuse(status: Status) -> GrpcReply {
    Box::pin(std::future::ready(Ok(status.into_http())))
}

pub(crate) fn no_such_service() -> Status {
    Status::unimplemented("there is no such service")
}
