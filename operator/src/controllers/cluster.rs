//! The RouterCluster controller: the CA, the snapshot, the pods and the Services.

use std::sync::Arc;

use crosstie_crds::compile::{Kind, Name};
use crosstie_crds::resources::{RouterCluster, SnapshotRecord};
use k8s_openapi::api::apps::v1::StatefulSet;
use kube::ResourceExt;
use serde_json::json;

use super::status::{self, Readiness, not_ready};
use super::{Context, Controller, children};
use crate::cache::find;
use crate::error::Error;
use crate::plan::Plan;
use crate::{fleet, workload};

impl Controller for RouterCluster {
    fn begin<'a>(plan: &'a Plan, context: &Context) -> &'a [Arc<Self>] {
        let clusters = &plan.inputs.clusters;
        context.fleet.retain(|uid| clusters.iter().any(|c| c.metadata.uid.as_deref() == Some(uid)));
        clusters
    }

    async fn reconcile(&self, plan: &Plan, context: &Context) -> Result<(), Error> {
        let member = context.fleet.admit(&self.uid().unwrap_or_default(), Name::of(&self.metadata));
        let mut cluster = self.clone();
        let outcome = converge(&mut cluster, &member, plan, context).await;
        if outcome.as_ref().is_err_and(Error::is_outdated) {
            return outcome;
        }

        let verdict = plan.verdict(Kind::RouterCluster, &cluster.metadata);
        let workers = find(&context.cache.stateful_sets, &member.name)
            .filter(|set| workload::belongs(&set.metadata, &cluster));
        let current = cluster.status.clone().unwrap_or_default();
        let readiness = status::valid(verdict)
            .and_then(|()| match &outcome {
                Ok(()) => Ok(()),
                Err(error @ Error::Foreign { .. }) => not_ready("Conflict", error.to_string()),
                Err(error) => not_ready("ReconcileFailed", error.to_string()),
            })
            .and_then(|()| member.rejection().map_or(Ok(()), |why| not_ready("Rejected", why)))
            .and_then(|()| serving(workers.as_deref(), cluster.spec.replicas.into()))
            .and_then(|()| {
                status::accepted(&cluster.metadata, Some(&current.summary), verdict, context)
            });

        let pods = workers.and_then(|set| set.status.clone()).unwrap_or_default();
        let mut next = current.clone();
        next.summary = status::summarise(&cluster.metadata, Some(&current.summary), readiness);
        next.replicas = Some(pods.replicas);
        next.ready_replicas = Some(pods.ready_replicas.unwrap_or(0));
        next.selector = Some(workload::selector(&cluster));
        if next != current {
            status::write(&cluster, json!(next), context).await?;
        }
        outcome
    }
}

async fn converge(
    cluster: &mut RouterCluster,
    member: &fleet::Cluster,
    plan: &Plan,
    context: &Context,
) -> Result<(), Error> {
    let authority = children::authority(cluster, member, context).await?;
    // An invalid cluster is left as it runs.
    let Some(snapshot) = plan.compiled.snapshots.get(&member.name) else { return Ok(()) };
    let generation =
        record(cluster, authority.digest(&snapshot.hash()), member.floor(), context).await?;
    member.publish(generation, snapshot, plan.contents(&member.name), cluster.spec.replicas)?;
    children::workers(cluster, snapshot, context).await
}

/// The generation of the snapshot with this digest. A new one is in the API before any worker sees
/// it, so that no restart of the operator can give one number to two snapshots.
async fn record(
    cluster: &mut RouterCluster,
    digest: String,
    floor: u64,
    context: &Context,
) -> Result<u64, Error> {
    let recorded = cluster.status.as_ref().and_then(|status| status.snapshot.clone());
    let mut record: SnapshotRecord = recorded.unwrap_or_default();
    if record.digest != digest || record.generation < floor {
        (record.generation, record.digest) = (record.generation.max(floor) + 1, digest);
        *cluster = status::write(cluster, json!({"snapshot": record}), context).await?;
    }
    Ok(record.generation)
}

fn serving(workers: Option<&StatefulSet>, wanted: i32) -> Readiness {
    let pods = workers.and_then(|set| set.status.clone()).unwrap_or_default();
    let ready = pods.ready_replicas.unwrap_or(0);
    if ready < wanted {
        return not_ready("WorkersUnavailable", format!("{ready} of {wanted} workers are serving"));
    }
    let observed = workers.is_some_and(|set| set.metadata.generation == pods.observed_generation);
    if !observed || pods.replicas != wanted || pods.updated_replicas != Some(wanted) {
        return not_ready("Progressing", "worker pods are being replaced or removed");
    }
    Ok(())
}
