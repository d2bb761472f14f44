//! Ending a request, in both directions, as soon as its sender loses the right to it.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use hyper::body::Frame;
use hyper::{HeaderMap, Request};
use tonic::Status;
use tonic::body::Body;

use super::{Access, GrpcResponse, status_of};

type Permission = dyn Fn(&Access) -> Result<(), Status> + Send + Sync;

pub(super) struct Guard {
    access: Access,
    permission: Box<Permission>,
    /// Why the right was lost. It is kept, since the right may come back while a request that has
    /// been cut short is still ending.
    refusal: OnceLock<Status>,
}

impl Guard {
    /// Fails unless the permission holds now.
    pub(super) fn new(
        access: Access,
        permission: impl Fn(&Access) -> Result<(), Status> + Send + Sync + 'static,
    ) -> Result<Arc<Self>, Status> {
        let guard = Self { access, permission: Box::new(permission), refusal: OnceLock::new() };
        guard.check()?;
        Ok(Arc::new(guard))
    }

    pub(super) async fn run<F: Future<Output = Result<GrpcResponse, Status>>>(
        self: Arc<Self>,
        request: Request<Body>,
        serve: impl FnOnce(Request<Body>) -> F,
    ) -> Result<GrpcResponse, Status> {
        // A client that does not read its response can still write, so the request is guarded too.
        let request = request.map(|body| Body::new(GuardedBody::new(body, self.clone())));
        let response = tokio::select! {
            response = serve(request) => response,
            status = self.lost() => Err(status),
        };
        // To a handler or the home, a request that was cut looks like a broken connection.
        let response = self.refusal.get().cloned().map_or(response, Err)?;
        // A response that is only a status must end with its headers.
        if response.headers().contains_key(Status::GRPC_STATUS) {
            return Ok(response.map(|_| Body::empty()));
        }
        Ok(response.map(|body| Body::new(ResponseBody(Some(GuardedBody::new(body, self))))))
    }

    fn check(&self) -> Result<(), Status> {
        if let Some(refusal) = self.refusal.get() {
            return Err(refusal.clone());
        }
        let holds = self.access.check().map_err(status_of);
        holds.and_then(|()| (self.permission)(&self.access)).map_err(|status| self.refuse(status))
    }

    fn refuse(&self, status: Status) -> Status {
        self.refusal.get_or_init(|| status).clone()
    }

    /// Waits until the right is lost.
    async fn lost(&self) -> Status {
        let mut changes = self.access.tenant().changes();
        loop {
            if let Err(status) = self.check() {
                return status;
            }
            tokio::select! {
                refusal = self.access.revoked() => return self.refuse(status_of(refusal)),
                // The tenant has the sender, and `access` has the tenant, so this cannot fail.
                _ = changes.changed() => {}
            }
        }
    }
}

/// A body that fails once the right is lost, whether or not a frame is waiting.
struct GuardedBody {
    body: Body,
    guard: Arc<Guard>,
    /// Absent once the body has failed.
    lost: Option<BoxFuture<'static, Status>>,
}

impl GuardedBody {
    fn new(body: Body, guard: Arc<Guard>) -> Self {
        let watched = guard.clone();
        Self { body, guard, lost: Some(Box::pin(async move { watched.lost().await })) }
    }
}

impl hyper::body::Body for GuardedBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let this = &mut *self;
        let Some(lost) = &mut this.lost else { return Poll::Ready(None) };
        let frame = match Pin::new(&mut this.body).poll_frame(context) {
            Poll::Ready(None) => return Poll::Ready(None),
            // Checked after the frame has come, so that nothing made since a revocation gets out.
            Poll::Ready(Some(frame)) => this.guard.check().and(frame),
            Poll::Pending => Err(ready!(lost.as_mut().poll(context))),
        };
        if frame.is_err() {
            this.lost = None;
        }
        Poll::Ready(Some(frame))
    }
}

/// A response that says in its trailers why it failed, where a failed body would only reset the
/// stream. The inner body is dropped then, which frees what the handler holds.
struct ResponseBody(Option<GuardedBody>);

impl hyper::body::Body for ResponseBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let Some(body) = &mut self.0 else { return Poll::Ready(None) };
        let frame = match ready!(Pin::new(&mut *body).poll_frame(context)) {
            None => return Poll::Ready(None),
            Some(Ok(frame)) => frame,
            Some(Err(_)) => {
                // A handler's errors are trailers already, so only a forwarded body fails by itself.
                let refusal = body.guard.refusal.get().cloned();
                self.0 = None;
                trailers(
                    &refusal.unwrap_or_else(|| Status::unavailable("the home worker was lost")),
                )
            }
        };
        Poll::Ready(Some(Ok(frame)))
    }
}

/// The frame that ends a response with this status.
pub fn trailers(status: &Status) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    // Any message can be written, since it is percent-encoded.
    let _ = status.add_header(&mut trailers);
    Frame::trailers(trailers)
}
