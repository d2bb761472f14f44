//! One node's stream: snapshots out, reports in.

use std::sync::Arc;

use crosstie_proto::control::{MAX_DOMAINS, MAX_MISSING_LINKS, NodeReport, Report, Update};
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::watch;
use tonic::{Status, Streaming};

use super::control::Peer;
use super::relay;
use crate::authority::{Authority, Pod};

const MAX_REJECTION_CHARS: usize = 1024;
/// Far above any real generation, and far enough below the end of `int64` to count on from.
const MAX_GENERATION: u64 = 1 << 52;

struct Follow {
    peer: Peer,
    pod: Pod,
    public_key: String,
    reports: Streaming<Report>,
    relay: watch::Sender<Option<NodeReport>>,
    /// A slow node skips to the latest snapshot, so nothing queues.
    updates: watch::Receiver<Option<Update>>,
    authorities: watch::Receiver<Option<Arc<Authority>>>,
}

pub fn start(
    peer: Peer,
    pod: Pod,
    public_key: String,
    reports: Streaming<Report>,
) -> BoxStream<'static, Result<Update, Status>> {
    let (relay, relayed) = watch::channel(None);
    tokio::spawn(relay::run(relayed, peer.server.leader.clone(), peer.authority.clone()));
    let (mut updates, authorities) = (peer.cluster.updates(), peer.cluster.authority.subscribe());
    updates.mark_changed();
    let follow = Follow { peer, pod, public_key, reports, relay, updates, authorities };
    let updates = stream::try_unfold(follow, |mut follow| async {
        Ok(follow.next().await?.map(|update| (update, follow)))
    });
    updates.boxed()
}

impl Follow {
    async fn next(&mut self) -> Result<Option<Update>, Status> {
        loop {
            tokio::select! {
                biased;
                Ok(()) = self.updates.changed() => {
                    self.check()?;
                    if let Some(update) = self.updates.borrow_and_update().clone() {
                        return Ok(Some(update));
                    }
                }
                Ok(()) = self.authorities.changed() => self.check()?,
                report = self.reports.message() => match report? {
                    Some(report) => self.hear(report)?,
                    None => return Ok(None),
                },
            }
        }
    }

    /// Whether the stream may go on. A node's heartbeat has this asked every few seconds.
    fn check(&self) -> Result<(), Status> {
        let Peer { server, cluster, authority, .. } = &self.peer;
        if server.health.is_stale() {
            // The node then finds a replica that is current, if there is one.
            return Err(Status::unavailable("this replica has lost touch with the API server"));
        }
        if !self.authorities.borrow().as_ref().is_some_and(|now| now.signs_like(authority)) {
            return Err(Status::unauthenticated("the cluster's CA has been replaced"));
        }
        if !server.cache.has_pod(&cluster.name, &self.pod) {
            return Err(Status::permission_denied("the certificate's pod does not exist"));
        }
        Ok(())
    }

    fn hear(&mut self, mut report: Report) -> Result<(), Status> {
        self.check()?;
        if report.accepted_generation > MAX_GENERATION
            || report.missing_links.len() > MAX_MISSING_LINKS
            || report.domains.len() > MAX_DOMAINS
        {
            return Err(Status::invalid_argument("the report is out of bounds"));
        }
        report.rejection = report.rejection.chars().take(MAX_REJECTION_CHARS).collect();
        let (pod_uid, public_key) = (self.pod.uid.clone(), self.public_key.clone());
        let report = NodeReport { pod_uid, public_key, report: Some(report) };
        self.peer.cluster.report(report.clone());
        self.relay.send_replace(Some(report));
        Ok(())
    }
}
