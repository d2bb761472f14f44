//! The calls of the control service.

use std::sync::Arc;

use crosstie_proto::control::control_server::Control;
use crosstie_proto::control::{EnrolRequest, EnrolResponse, Report, Update};
use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::token::Reviewer;
use crate::authority::Authority;
use crate::fleet::Cluster;

const MAX_REJECTION_CHARS: usize = 1024;
/// Far above any real generation, and far enough below the end of `int64` to count on from.
const MAX_GENERATION: u64 = 1 << 52;

/// The other end of one connection.
pub struct Peer {
    pub cluster: Arc<Cluster>,
    pub authority: Arc<Authority>,
    /// The ordinal in its client certificate, if it showed one.
    pub worker: Option<u16>,
    pub reviewer: Arc<Reviewer>,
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
        let pod = self.reviewer.worker(token, cluster).await.inspect_err(|refusal| {
            tracing::warn!(%cluster, cause = refusal.message(), "refused an enrolment");
        })?;
        let certificate = self
            .authority
            .certify(&pod, &signing_request)
            .map_err(|error| Status::invalid_argument(format!("bad signing request: {error}")))?;
        tracing::info!(%cluster, pod, "enrolled a worker");
        Ok(Response::new(EnrolResponse { certificate }))
    }

    async fn follow(
        &self,
        request: Request<Streaming<Report>>,
    ) -> Result<Response<Self::FollowStream>, Status> {
        let ordinal = self.worker.ok_or_else(|| Status::unauthenticated("enrol first"))?;
        let mut updates = self.cluster.updates();
        updates.mark_changed();
        // A slow worker skips to the latest snapshot, so nothing queues.
        let state = (self.cluster.clone(), request.into_inner(), updates);
        let stream = stream::unfold(state, move |(cluster, mut reports, mut updates)| async move {
            loop {
                tokio::select! {
                    report = reports.message() => cluster.report(ordinal, bounded(report.ok()??)?),
                    changed = updates.changed() => {
                        changed.ok()?;
                        let update = updates.borrow_and_update().clone();
                        if let Some(update) = update {
                            return Some((Ok(update), (cluster, reports, updates)));
                        }
                    }
                }
            }
        });
        Ok(Response::new(stream.boxed()))
    }
}

fn bounded(mut report: Report) -> Option<Report> {
    report.rejection = report.rejection.chars().take(MAX_REJECTION_CHARS).collect();
    (report.accepted_generation <= MAX_GENERATION).then_some(report)
}
