//! The RouterCluster controller: the CA, the nodes, the snapshot, the pods and the Services.

use std::sync::Arc;

use crosstie_crds::compile::{Kind, Name};
use crosstie_crds::resources::{RouterCluster, SnapshotRecord};
use k8s_openapi::api::apps::v1::StatefulSetStatus;
use kube::ResourceExt;
use serde_json::json;

use super::readiness::{self, Readiness, Subject, is_paused, reconciling, stalled};
use super::{Context, Controller, children, nodes, secrets, status};
use crate::cache::find;
use crate::error::Error;
use crate::fleet::{self, Audience};
use crate::plan::Plan;
use crate::workload::{self, Set};

impl Controller for RouterCluster {
    /// Every replica loads the CA and serves the recorded snapshot.
    const FOLLOWS: bool = true;

    fn begin<'a>(plan: &'a Plan, context: &Context) -> &'a [Arc<Self>] {
        let clusters = &plan.inputs.clusters;
        context.fleet.retain(|uid| clusters.iter().any(|c| c.metadata.uid.as_deref() == Some(uid)));
        clusters
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let member = context.fleet.admit(&self.uid().unwrap_or_default(), Name::of(&self.metadata));
        let (mut cluster, leads) = (self.clone(), context.leads());
        let may_write = leads && !is_paused(self);
        let outcome = converge(&mut cluster, &member, may_write, plan, context).await;
        if leads && !outcome.as_ref().is_err_and(Error::is_outdated) {
            report(&cluster, &member, &outcome, plan, context).await?;
        }
        outcome.map(drop)
    }
}

/// True if the cluster's objects were already as they should be.
async fn converge(
    cluster: &mut RouterCluster,
    member: &fleet::Cluster,
    may_write: bool,
    plan: &Plan,
    context: &Context,
) -> Result<bool, Error> {
    let pods = nodes::muster(cluster, member, context);
    let Some(authority) = secrets::authority(cluster, member, may_write, context).await? else {
        return Ok(false);
    };
    // A failure to write a Secret must not hold up a revocation, so these are reported last.
    let (mut rotated, mut kept) = (Ok(()), Ok(()));
    if may_write {
        rotated = secrets::rotate(cluster, member, &authority, &pods, context).await;
    }
    // An invalid cluster is left as it runs.
    let Some(snapshot) = plan.compiled.snapshots.get(&member.name) else { return Ok(false) };
    let digest = authority.digest(&member.hash(snapshot));
    if may_write {
        kept = secrets::keep_certificates(cluster, snapshot, plan, context).await;
        record(cluster, &digest, member.floor(), context).await?;
    }
    if let Some(record) = recorded(cluster).filter(|record| record.digest == digest) {
        member.publish(record.generation, snapshot, plan.contents(&member.name))?;
    }
    if may_write {
        nodes::record(cluster, member, &pods, context).await?;
    }
    let is_rejected = member.rejection().is_some() || uses_own_port(cluster);
    let settled = children::settle(cluster, is_rejected, may_write, context).await?;
    rotated.and(kept).map(|()| settled)
}

/// Workers are sure to reject that, but have yet to say so.
fn uses_own_port(cluster: &RouterCluster) -> bool {
    let mut ports = cluster.spec.transports.iter().filter_map(|transport| transport.port);
    ports.any(|port| [workload::ADMIN_PORT, workload::CLUSTER_PORT].contains(&port))
}

fn recorded(cluster: &RouterCluster) -> Option<&SnapshotRecord> {
    cluster.status.as_ref()?.snapshot.as_ref()
}

/// Gives the snapshot with this digest its generation. A new one is in the API before any node sees
/// it, so that no two replicas or lives of the operator can give one number to two snapshots.
async fn record(
    cluster: &mut RouterCluster,
    digest: &str,
    floor: u64,
    context: &Context,
) -> Result<(), Error> {
    let mut record = recorded(cluster).cloned().unwrap_or_default();
    if record.digest != digest || record.generation < floor {
        (record.generation, record.digest) = (record.generation.max(floor) + 1, digest.into());
        *cluster = status::write(cluster, json!({"snapshot": record}), context).await?;
    }
    Ok(())
}

async fn report(
    cluster: &RouterCluster,
    member: &fleet::Cluster,
    outcome: &Result<bool, Error>,
    plan: &Plan,
    context: &Context,
) -> Result<(), Error> {
    let current = cluster.status.clone().unwrap_or_default();
    let subject = Subject {
        metadata: &cluster.metadata,
        status: Some(&current.summary),
        verdict: plan.verdict(Kind::RouterCluster, &cluster.metadata),
        audience: Audience::All,
    };
    let sets = Set::all(cluster);
    let readiness = readiness::valid(subject.verdict)
        .and_then(|()| match outcome {
            Ok(false) if is_paused(cluster) => readiness::paused(),
            Ok(_) => Ok(()),
            Err(error @ Error::Foreign { .. }) => stalled("Conflict", error.to_string()),
            Err(error) if error.is_lasting() => stalled("ReconcileFailed", error.to_string()),
            Err(error) => reconciling("ReconcileFailed", error.to_string()),
        })
        .and_then(|()| member.rejection().map_or(Ok(()), |why| stalled("Rejected", why)))
        .and_then(|()| serving(&sets, matches!(outcome, Ok(true)), context))
        .and_then(|()| subject.accepted(context));

    let (own, _) = pods(&sets[0], context);
    let mut next = current.clone();
    next.summary = status::summarise(&subject, &readiness, is_paused(cluster));
    next.replicas = Some(own.replicas);
    next.ready_replicas = Some(own.ready_replicas.unwrap_or(0));
    next.selector = Some(workload::selector(&sets[0]));
    if next != current {
        status::write(cluster, json!(next), context).await?;
        status::announce(cluster, Some(&current.summary), &next.summary, context).await;
    }
    Ok(())
}

/// What a set's StatefulSet says, and whether that is about its latest spec.
fn pods(set: &Set, context: &Context) -> (StatefulSetStatus, bool) {
    let name = Name::of(&set.cluster.metadata).sibling(&set.name);
    let live = find(&context.cache.stateful_sets, &name)
        .filter(|live| workload::belongs(&live.metadata, set.cluster));
    let status = live.as_ref().and_then(|live| live.status.clone()).unwrap_or_default();
    let current = live.is_some_and(|live| live.metadata.generation == status.observed_generation);
    (status, current)
}

fn serving(sets: &[Set], mut settled: bool, context: &Context) -> Readiness {
    for set in sets {
        let ((pods, current), wanted) = (pods(set, context), set.replicas.into());
        // A deleted pod counts as ready for a while yet, but at once as of no revision.
        let older = pods.current_replicas.filter(|_| pods.current_revision != pods.update_revision);
        let staying = older.unwrap_or(0) + pods.updated_replicas.unwrap_or(0);
        let ready = pods.ready_replicas.unwrap_or(0).min(staying);
        if ready < wanted {
            let message = format!("{ready} of {wanted} pods of `{}` are serving", set.name);
            return reconciling("WorkersUnavailable", message);
        }
        settled &= current && pods.replicas == wanted && pods.updated_replicas == Some(wanted);
    }
    if !settled {
        return reconciling("Progressing", "its pods or Services are being changed");
    }
    Ok(())
}
