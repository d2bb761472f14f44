//! A gRPC request on its way from a connection to a service's handler.

use std::sync::Arc;

use hyper::header::AUTHORIZATION;
use hyper::{HeaderMap, Request};
use tonic::Status;
use tonic::body::Body;

use super::guard::Guard;
use super::{Access, GrpcReply, GrpcResponse, forward, no_such_service, status_of};
use crate::{ClientConnection, Host};

/// A request whose sender has not been logged in yet.
pub struct GrpcRequest {
    http: Request<Body>,
    sender: Sender,
}

enum Sender {
    Client(Arc<ClientConnection>),
    /// Another node, which has proved who it is on the cluster port.
    Peer(Arc<Host>),
}

impl GrpcRequest {
    /// A request that came to a client port.
    pub fn from_client(http: Request<Body>, connection: Arc<ClientConnection>) -> Self {
        Self { http, sender: Sender::Client(connection) }
    }

    /// A request that came to the cluster port.
    pub fn from_peer(http: Request<Body>, host: Arc<Host>) -> Self {
        Self { http, sender: Sender::Peer(host) }
    }

    /// The path, which is `/SERVICE/METHOD`.
    pub fn path(&self) -> &str {
        self.http.uri().path()
    }

    /// The full name of the gRPC service.
    pub fn service_name(&self) -> &str {
        self.path().split('/').nth(1).unwrap_or_default()
    }

    /// Whether another worker sent it.
    pub fn is_from_peer(&self) -> bool {
        matches!(self.sender, Sender::Peer(_))
    }

    /// The most bytes to accept in one message: the service's own limit, and for a client also the
    /// cluster's `maxMessageBytes`.
    pub fn message_limit(&self, own_limit: usize) -> usize {
        match &self.sender {
            Sender::Client(connection) => {
                own_limit.min(connection.limits.max_message_bytes as usize)
            }
            Sender::Peer(_) => own_limit,
        }
    }

    /// Logs a client in, and charges the request to its tenant's quotas. For another worker, it
    /// finds the tenant in whose name that worker asks.
    pub async fn log_in(self) -> Result<AdmittedRequest, Status> {
        let mut http = self.http;
        let access = match &self.sender {
            Sender::Client(connection) => {
                let caller = connection.log_in_to_tenant(http.headers()).await;
                caller.map(|caller| Access::of_client(&connection.host, caller))
            }
            Sender::Peer(host) => Access::of_peer(host, &forward::tenant_name(http.headers())),
        };
        // No service needs the credential, and it must not travel on to the home.
        http.headers_mut().remove(AUTHORIZATION);
        Ok(AdmittedRequest { http, access: access.map_err(status_of)? })
    }

    /// For a service that needs no login, or whose messages name the realm to log in to. Other
    /// workers cannot reach such a service.
    pub fn only_from_client(self) -> Result<(Request<Body>, Arc<ClientConnection>), Status> {
        match self.sender {
            Sender::Client(connection) => Ok((self.http, connection)),
            Sender::Peer(_) => Err(no_such_service()),
        }
    }

    /// For a service that clients cannot reach.
    pub fn only_from_peer(self) -> Result<(Request<Body>, Arc<Host>), Status> {
        match self.sender {
            Sender::Client(_) => Err(no_such_service()),
            Sender::Peer(host) => Ok((self.http, host)),
        }
    }
}

/// A request that has been logged in, and has yet to be authorised.
pub struct AdmittedRequest {
    http: Request<Body>,
    access: Access,
}

impl AdmittedRequest {
    /// On whose behalf it runs.
    pub fn access(&self) -> &Access {
        &self.access
    }

    /// The headers, to which a service may add what the home should know of the client.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        self.http.headers_mut()
    }

    /// Runs `handler` on this worker, for as long as `permission` passes.
    ///
    /// The permission is checked at the start, at each frame in either direction, and whenever the
    /// tenant's settings change. Once it fails or the client is revoked, the request ends.
    pub async fn serve_here(
        self,
        permission: impl Fn(&Access) -> Result<(), Status> + Send + Sync + 'static,
        handler: impl FnOnce(Request<Body>, Access) -> GrpcReply,
    ) -> Result<GrpcResponse, Status> {
        let guard = Guard::new(self.access.clone(), permission)?;
        guard.run(self.http, |request| infallible(handler(request, self.access))).await
    }

    /// Like [`serve_here`](Self::serve_here), but only the home runs `handler`. Any other worker
    /// passes the request on as it came, so a transfer streams through under HTTP/2's flow control.
    pub async fn serve_at_home(
        self,
        permission: impl Fn(&Access) -> Result<(), Status> + Send + Sync + 'static,
        handler: impl FnOnce(Request<Body>, Access) -> GrpcReply,
    ) -> Result<GrpcResponse, Status> {
        let guard = Guard::new(self.access.clone(), permission)?;
        // A forwarded request is never forwarded again, so workers that disagree cannot loop.
        let home = match self.access.caller() {
            Some(_) => self.access.home().map_err(status_of)?,
            None => None,
        };
        match home {
            Some(home) => guard.run(self.http, |request| home.forward(request)).await,
            None => guard.run(self.http, |request| infallible(handler(request, self.access))).await,
        }
    }

    /// Runs `handler` with no guard, for a service whose permissions depend on what each message
    /// names. The handler must authorise by its [`Access`], and end its streams when that is revoked.
    pub async fn serve_unguarded(
        self,
        handler: impl FnOnce(Request<Body>, Access) -> GrpcReply,
    ) -> Result<GrpcResponse, Status> {
        infallible(handler(self.http, self.access)).await
    }
}

async fn infallible(reply: GrpcReply) -> Result<GrpcResponse, Status> {
    let Ok(response) = reply.await;
    Ok(response)
}
