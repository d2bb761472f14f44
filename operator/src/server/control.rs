//! The calls of the control service, and who may make each.

use std::sync::Arc;

use crosstie_proto::control::control_server::Control;
use crosstie_proto::control::{
    EnrolRequest, EnrolResponse, NodeReport, RelayResponse, Report, Update,
};
use futures_util::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use super::{Server, follow};
use crate::authority::{Authority, Holder};
use crate::fleet::Cluster;

/// The other end of one connection.
#[derive(Clone)]
pub struct Peer {
    pub server: Arc<Server>,
    pub cluster: Arc<Cluster>,
    pub authority: Arc<Authority>,
    /// Whose client certificate it showed, if any.
    pub holder: Option<Holder>,
}

#[tonic::async_trait]
impl Control for Peer {
    type FollowStream = BoxStream<'static, Result<Update, Status>>;

    async fn enrol(
        &self,
        request: Request<EnrolRequest>,
    ) -> Result<Response<EnrolResponse>, Status> {
        let EnrolRequest { token, signing_request } = request.into_inner();
        let cluster = &self.cluster.name;
        let pod = self.server.reviewer.pod(token, cluster).await.inspect_err(|refusal| {
            tracing::warn!(%cluster, cause = refusal.message(), "refused an enrolment");
        })?;
        let certificate = self
            .authority
            .certify(&pod, &signing_request)
            .map_err(|error| Status::invalid_argument(format!("bad signing request: {error}")))?;
        tracing::info!(%cluster, pod = pod.name, "enrolled a node");
        Ok(Response::new(EnrolResponse { certificate }))
    }

    async fn follow(
        &self,
        request: Request<Streaming<Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let Some(Holder::Node { pod, public_key }) = self.holder.clone() else {
            return Err(Status::unauthenticated("enrol first"));
        };
        Ok(Response::new(follow::start(self.clone(), pod, public_key, request.into_inner())))
    }

    async fn relay(&self, request: Request<NodeReport>) -> Result<Response<RelayResponse>, Status> {
        if self.holder != Some(Holder::Replica) {
            return Err(Status::permission_denied("only the operator may speak for a node"));
        }
        self.cluster.report(request.into_inner());
        Ok(Response::new(RelayResponse {}))
    }
}
