//! Each tenant's artifacts, and the domains that it follows.
//!
//! The stores are on the home worker. The host of any worker checks who is asking, and passes the
//! request on if it is not the home itself.
//!
//! This crate is internal to Crosstie. It is not for users, and any release may change it.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod access;
mod backup;
mod domain;
mod errors;
mod fetch;
mod follower;
mod listing;
mod methods;
mod partners;
mod peer;
mod reading;
mod report;
mod supervisor;
mod upload;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crosstie_host::grpc::{Access, GrpcReply, GrpcRequest, GrpcResponse, refuse};
use crosstie_host::{Host, Report, Service, lock};
use crosstie_proto::artifacts::artifacts_server::{self, ArtifactsServer};
use crosstie_proto::artifacts::federation_server::{self, FederationServer};
use crosstie_proto::control::DomainReport;
use futures_util::future::join_all;
use hyper::Request;
use hyper::header::HeaderValue;
use tempfile::TempDir;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service as _;

use access::Right;
use methods::Methods;
use supervisor::{DesiredStore, StoreSupervisor};

/// Tells the home whether the client may publish. A client's own value is overwritten.
const MAY_PUBLISH: &str = "crosstie-admitted-publisher";

/// How long a client or a peer may leave a transfer waiting.
const STALL: Duration = Duration::from_secs(60);

/// How long a snapshot waits for new stores, so that a worker which says it is ready usually has them.
/// A large one goes on opening in the background, and its requests wait for that.
const OPENING_PATIENCE: Duration = Duration::from_millis(250);

/// The artifact stores of every tenant that has `spec.artifacts`.
#[derive(Default)]
pub struct ArtifactService {
    /// By tenant. One that is no longer wanted stays until it has closed its store.
    supervisors: Mutex<BTreeMap<String, Arc<StoreSupervisor>>>,
    /// Stands in for a data directory.
    temporary: Mutex<Option<TempDir>>,
}

#[tonic::async_trait]
impl Service for ArtifactService {
    fn grpc_names(&self) -> &'static [&'static str] {
        &[artifacts_server::SERVICE_NAME, federation_server::SERVICE_NAME]
    }

    async fn serve_grpc(self: Arc<Self>, request: GrpcRequest) -> Result<GrpcResponse, Status> {
        let mut right = Right::needed_for(request.path())?;
        let mut request = request.log_in().await?;
        if request.access().caller().is_some() {
            let may_publish = Right::Publish.check(request.access()).is_ok();
            request.headers_mut().insert(MAY_PUBLISH, HeaderValue::from(u16::from(may_publish)));
            // The home goes by that header, so a write lasts only while it is true.
            if right == Right::Write && may_publish {
                right = Right::Publish;
            }
        }
        let permission = move |access: &Access| right.check(access);
        request.serve_at_home(permission, |request, access| self.serve(request, &access)).await
    }

    async fn apply(&self, host: &Arc<Host>) {
        let started = self.follow_tenants(host);
        let opened = join_all(started.iter().map(|supervisor| supervisor.domain()));
        let _ = tokio::time::timeout(OPENING_PATIENCE, opened).await;
    }

    async fn shutdown(&self) {
        let supervisors = std::mem::take(&mut *lock(&self.supervisors));
        for supervisor in supervisors.values() {
            supervisor.stop().await;
        }
        lock(&self.temporary).take();
    }

    fn report(&self, report: &mut Report) {
        self.add_metrics(&mut report.metrics);
    }

    fn domains(&self) -> HashMap<String, DomainReport> {
        self.domain_reports()
    }
}

impl ArtifactService {
    /// Tells each tenant's supervisor what is now wanted. No data is deleted for a tenant that is gone.
    /// Returns the supervisors that are new.
    fn follow_tenants(&self, host: &Arc<Host>) -> Vec<Arc<StoreSupervisor>> {
        let is_home = host.is_home();
        let tenants = host.tenants.all();
        let mut desired: BTreeMap<_, _> = (tenants.iter().filter(|_| is_home))
            .filter_map(|(name, tenant)| {
                let settings = Arc::new(tenant.settings().artifacts.clone()?);
                Some((name.clone(), DesiredStore { tenant: tenant.clone(), settings }))
            })
            .collect();
        let mut supervisors = lock(&self.supervisors);
        supervisors.retain(|name, supervisor| supervisor.want(desired.remove(name)));
        let mut started = Vec::new();
        for (name, desired) in desired {
            match self.root(host) {
                Ok(root) => {
                    let supervisor = StoreSupervisor::start(root.join(&name), desired, host);
                    started.push(supervisor.clone());
                    supervisors.insert(name, supervisor);
                }
                Err(error) => tracing::error!(tenant = name, %error, "no folder for artifacts"),
            }
        }
        started
    }

    fn root(&self, host: &Host) -> io::Result<PathBuf> {
        let mut temporary = lock(&self.temporary);
        let data = match (host.data_dir(), &mut *temporary) {
            (Some(data), _) => data,
            (None, Some(folder)) => folder.path(),
            (None, none) => {
                tracing::warn!(
                    "artifacts last only until this process ends; --data-dir keeps them"
                );
                none.insert(TempDir::with_prefix("crosstie-")?).path()
            }
        };
        Ok(data.join("artifacts"))
    }

    /// Serves an authorised request, on the home.
    fn serve(&self, request: Request<Body>, access: &Access) -> GrpcReply {
        let Some(supervisor) = lock(&self.supervisors).get(access.tenant().name()).cloned() else {
            let why = "the home worker does not have this tenant's artifacts yet";
            return refuse(Status::unavailable(why));
        };
        let may_publish = request.headers().get(MAY_PUBLISH).is_some_and(|value| value == "1");
        let methods = Methods { supervisor, may_publish };
        match request.uri().path().split('/').nth(1) {
            Some(federation_server::SERVICE_NAME) => FederationServer::new(methods).call(request),
            _ => ArtifactsServer::new(methods).call(request),
        }
    }
}

/// Runs work that waits for a disk. It goes on to its end even if the caller does not.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}
