//! Who may call which method, and the way from any worker to the home.
//!
//! A request is passed on as it came, so a transfer streams through with the flow control of HTTP/2.

use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use crosstie_identity::Scope;
use crosstie_proto::artifacts::artifacts_server::{self, ArtifactsServer};
use crosstie_proto::artifacts::federation_server::{self, FederationServer};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::header::{AUTHORIZATION, HeaderValue};
use hyper::{HeaderMap, Request, Response};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service as _;

use super::errors;
use super::service::Service;
use crate::gateway::{refuse, status_of};
use crate::worker::Shared;
use crate::worker::accept::Visitor;
use crate::worker::services::Routed;
use crate::worker::tenants::Caller;

/// What the gate has found, for the home. A client's own values for these are overwritten.
const TENANT: &str = "crosstie-admitted-tenant";
const MAY_PUBLISH: &str = "crosstie-admitted-publisher";
/// How often the right to a request is checked while nothing arrives.
const CHECK_EVERY: Duration = Duration::from_millis(250);

/// Each of the first four includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Right {
    Read,
    Write,
    Publish,
    Administer,
    Follow,
}

impl Right {
    fn needed_for(path: &str) -> Option<Self> {
        Some(match path.strip_prefix("/crosstie.artifacts.v1.")? {
            "Artifacts/Get" | "Artifacts/List" | "Artifacts/Describe" => Self::Read,
            "Artifacts/Put" | "Artifacts/Remove" => Self::Write,
            "Artifacts/Publish" | "Artifacts/Retract" | "Artifacts/Seal" => Self::Publish,
            "Artifacts/Verify" | "Artifacts/Export" | "Artifacts/Import" => Self::Administer,
            "Federation/Pull" | "Federation/Fetch" => Self::Follow,
            _ => return None,
        })
    }

    fn check(self, caller: &Caller) -> Result<(), Status> {
        let settings = caller.tenant().settings();
        let off = || Status::failed_precondition("the Tenant has no `spec.artifacts`");
        let spec = &settings.artifacts.as_ref().ok_or_else(off)?.own;
        let ranks = [&spec.readers, &spec.writers, &spec.publishers, &spec.administrators];
        let (lists, field, scope) = match self {
            Self::Read => (&ranks[..], "readers", Scope::ArtifactRead),
            Self::Write => (&ranks[1..], "writers", Scope::ArtifactWrite),
            Self::Publish => (&ranks[2..], "publishers", Scope::ArtifactWrite),
            Self::Administer => (&ranks[3..], "administrators", Scope::ArtifactWrite),
            Self::Follow => (&[&spec.partners][..], "partners", Scope::ArtifactRead),
        };
        let role = caller.role();
        if !lists.iter().copied().flatten().any(|listed| listed == role) {
            let message =
                format!("the role `{role}` is not among the Tenant's `artifacts.{field}`");
            return Err(Status::permission_denied(message));
        }
        caller.require(scope).map_err(status_of)
    }

    async fn lost_by(self, caller: &Caller) -> Status {
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            if let Err(status) = self.check(caller) {
                return status;
            }
        }
    }
}

/// Whether this is the name of one of the two gRPC services.
pub(crate) fn serves(service: &str) -> bool {
    [artifacts_server::SERVICE_NAME, federation_server::SERVICE_NAME].contains(&service)
}

/// A client's or a partner's request, on any worker.
pub(crate) fn client_route(request: Request<Incoming>, visitor: &Arc<Visitor>) -> Routed {
    let visitor = visitor.clone();
    Box::pin(async move { Ok(admit(request, &visitor).await.unwrap_or_else(Status::into_http)) })
}

async fn admit(
    mut request: Request<Incoming>,
    visitor: &Visitor,
) -> Result<Response<Body>, Status> {
    let right = Right::needed_for(request.uri().path());
    let right = right.ok_or_else(|| Status::unimplemented("there is no such method"))?;
    let caller = visitor.caller(request.headers()).await.map_err(status_of)?;
    right.check(&caller)?;
    let (headers, tenant) = (request.headers_mut(), caller.tenant().name().parse());
    headers.remove(AUTHORIZATION);
    headers.insert(TENANT, tenant.map_err(|_| Status::internal("the tenant's name is not ASCII"))?);
    let may_publish = Right::Publish.check(&caller).is_ok();
    headers.insert(MAY_PUBLISH, HeaderValue::from(u16::from(may_publish)));
    // The home goes by that header, so a write lasts only while it is true.
    let relied_on = if right == Right::Write && may_publish { Right::Publish } else { right };
    let refused = Arc::new(OnceLock::new());
    let request = request.map(|body| screen(body, caller.clone(), relied_on, refused.clone()));
    let response = tokio::select! {
        response = forward(request, &visitor.shared) => response,
        refusal = caller.ended() => Err(status_of(refusal)),
        status = relied_on.lost_by(&caller) => Err(status),
    };
    let response = refused.get().cloned().map_or(response, Err)?;
    // A response that is only a status must end with its headers.
    if response.headers().contains_key(Status::GRPC_STATUS) {
        return Ok(response.map(|_| Body::empty()));
    }
    Ok(response.map(|body| guard(body, caller, right)))
}

/// Breaks a request off at the first frame to which its caller has no right, and notes why.
fn screen(body: Incoming, caller: Caller, right: Right, refused: Arc<OnceLock<Status>>) -> Body {
    let frames = BodyStream::new(body).map(move |frame| {
        right.check(&caller).map_err(|status| refused.get_or_init(|| status).clone())?;
        frame.map_err(|error| Status::from_error(error.into()))
    });
    Body::new(StreamBody::new(frames))
}

async fn forward(request: Request<Body>, shared: &Arc<Shared>) -> Result<Response<Body>, Status> {
    let Some(mut home) = shared.home().map_err(status_of)? else {
        let Ok(response) = serve(request, shared).await;
        return Ok(response);
    };
    let sent = async {
        poll_fn(|context| home.channel.poll_ready(context)).await?;
        home.channel.call(request).await
    };
    sent.await.map_err(|error| {
        let cause = errors::cause(&Status::from_error(error.into()));
        Status::unavailable(format!("the home worker cannot be reached: {cause}"))
    })
}

/// Ends a response as soon as its caller loses the right to it.
fn guard(body: Body, caller: Caller, right: Right) -> Body {
    let frames = stream::unfold(Some((body, caller)), move |state| async move {
        let (mut body, caller) = state?;
        let frame = tokio::select! {
            frame = body.frame() => frame?.map_err(|_| Status::unavailable("the home worker was lost")),
            refusal = caller.ended() => Err(status_of(refusal)),
        };
        Some(match right.check(&caller).and(frame) {
            Ok(frame) => (Ok::<_, Infallible>(frame), Some((body, caller))),
            Err(status) => (Ok(ending(&status)), None),
        })
    });
    Body::new(StreamBody::new(frames))
}

fn ending(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    // Any message can be written, since it is percent-encoded.
    let _ = status.add_header(&mut trailers);
    Frame::trailers(trailers)
}

/// A request that a worker has admitted, on the home.
pub(crate) fn peer_route(request: Request<Incoming>, shared: &Arc<Shared>) -> Routed {
    serve(request.map(Body::new), shared)
}

fn serve(request: Request<Body>, shared: &Arc<Shared>) -> Routed {
    let header = |name| request.headers().get(name).and_then(|value| value.to_str().ok());
    let keeper = match shared.services.artifacts.keeper(header(TENANT).unwrap_or_default()) {
        Ok(keeper) => keeper,
        Err(status) => return refuse(status),
    };
    let service = Service { keeper, may_publish: header(MAY_PUBLISH) == Some("1") };
    match request.uri().path().split('/').nth(1) {
        Some(federation_server::SERVICE_NAME) => FederationServer::new(service).call(request),
        _ => ArtifactsServer::new(service).call(request),
    }
}
