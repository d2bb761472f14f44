//! Requests to another worker, in the name of a whole tenant.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD as BASE64;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use hyper::header::HeaderValue;
use hyper::{HeaderMap, Request};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::transport::Channel;

use super::{GrpcResponse, describe_failure};
use crate::PeerWorker;
use crate::tenants::Tenant;

/// The header that names the tenant of a request between workers.
const TENANT: &str = "crosstie-tenant";
/// A worker of version 0.1 has artifacts read the name from this header instead, and state from
/// the next. All three are sent and read, so that a cluster works in mid-upgrade.
const ARTIFACTS_TENANT: &str = "crosstie-admitted-tenant";
const STATE_TENANT: &str = "crosstie-tenant-bin";

/// A channel to another worker whose every request names one tenant. Generated gRPC clients take it
/// in place of a plain channel.
#[derive(Clone)]
pub struct TenantChannel {
    channel: Channel,
    tenant: HeaderValue,
    tenant_in_base64: HeaderValue,
}

impl PeerWorker {
    /// A channel for requests in the name of `tenant`.
    pub fn channel_for(&self, tenant: &Tenant) -> TenantChannel {
        // Kubernetes names always fit a header. An empty value would be refused as no tenant.
        let value = |text: &str| text.parse().unwrap_or(HeaderValue::from_static(""));
        TenantChannel {
            channel: self.channel.clone(),
            tenant: value(tenant.name()),
            tenant_in_base64: value(&BASE64.encode(tenant.name())),
        }
    }
}

impl TenantChannel {
    /// Passes a client's request on as it came.
    pub(super) async fn forward(mut self, request: Request<Body>) -> Result<GrpcResponse, Status> {
        let response = async {
            poll_fn(|context| self.poll_ready(context)).await?;
            self.call(request).await
        };
        response.await.map_err(|error| {
            let cause = describe_failure(&Status::from_error(error.into()));
            Status::unavailable(format!("the home worker cannot be reached: {cause}"))
        })
    }
}

impl Service<Request<Body>> for TenantChannel {
    type Response = GrpcResponse;
    type Error = tonic::transport::Error;
    type Future = <Channel as Service<Request<Body>>>::Future;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        // These replace whatever a client has put there.
        let headers = request.headers_mut();
        headers.insert(TENANT, self.tenant.clone());
        headers.insert(ARTIFACTS_TENANT, self.tenant.clone());
        headers.insert(STATE_TENANT, self.tenant_in_base64.clone());
        self.channel.call(request)
    }
}

/// The tenant that another worker names.
///
/// The order matters. A worker of version 0.1 forwards an artifact request with the client's other
/// headers left in it, and only [`ARTIFACTS_TENANT`] is its own word.
pub(super) fn tenant_name(headers: &HeaderMap) -> String {
    let plain = |name| Some(headers.get(name)?.as_bytes().to_vec());
    let encoded = |name| BASE64.decode(plain(name)?).ok();
    let name = plain(ARTIFACTS_TENANT).or_else(|| encoded(STATE_TENANT)).or_else(|| plain(TENANT));
    String::from_utf8_lossy(&name.unwrap_or_default()).into_owned()
}

/// Waits up to `time` for another worker's answer.
pub async fn within<T>(
    time: Duration,
    call: impl Future<Output = Result<tonic::Response<T>, Status>>,
) -> Result<T, Refusal> {
    let response = tokio::time::timeout(time, call).await.map_err(|_| unreachable_home())?;
    response.map(tonic::Response::into_inner).map_err(refusal_of)
}

/// The refusal from which another worker made `status`, unless it is the connection that failed.
pub fn refusal_of(status: Status) -> Refusal {
    match status.message().split_once(": ") {
        Some((uri, message)) if uri.starts_with("wamp.") || uri.starts_with("crosstie.") => {
            Refusal::new(uri.to_owned(), message.to_owned())
        }
        _ => unreachable_home(),
    }
}

/// The refusal of a request to which the home gave no answer.
pub fn unreachable_home() -> Refusal {
    let message = "the home worker cannot be reached; a write may or may not have arrived";
    Refusal::new(reason::UNAVAILABLE, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(headers: &[(&'static str, &str)]) -> String {
        let headers = headers.iter().map(|(name, value)| (name.parse(), value.parse()));
        tenant_name(&headers.map(|(name, value)| (name.unwrap(), value.unwrap())).collect())
    }

    #[test]
    fn each_header_of_version_0_1_names_the_tenant() {
        assert_eq!(named(&[(ARTIFACTS_TENANT, "ns/a")]), "ns/a");
        assert_eq!(named(&[(STATE_TENANT, &BASE64.encode("ns/a"))]), "ns/a");
        assert_eq!(named(&[(TENANT, "ns/a")]), "ns/a");
        assert_eq!(named(&[]), "");
    }

    #[test]
    fn a_clients_own_headers_never_outrank_the_forwarding_workers() {
        let other = BASE64.encode("ns/other");
        let headers = [(TENANT, "ns/other"), (STATE_TENANT, &other), (ARTIFACTS_TENANT, "ns/a")];
        assert_eq!(named(&headers), "ns/a");
    }
}
