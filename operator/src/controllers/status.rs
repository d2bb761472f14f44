//! The `Ready` condition, and writing it.

use crosstie_crds::compile::Verdict;
use crosstie_crds::resources::Status;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams};
use kube::core::ObjectMeta;
use kube::{Api, Resource, ResourceExt};
use serde_json::{Value, json};

use super::{Context, FIELD_MANAGER};
use crate::cache::{Watched, find};
use crate::error::{Error, in_time};
use crate::fleet::Rollout;
use crate::plan::Revision;

const READY: &str = "Ready";
const MAX_PROBLEMS_SHOWN: usize = 10;
const MAX_MESSAGE_CHARS: usize = 4096;

/// `Ok` when the resource is Ready.
pub type Readiness = Result<(), NotReady>;

pub struct NotReady {
    pub reason: &'static str,
    pub message: String,
}

pub fn not_ready(reason: &'static str, message: impl Into<String>) -> Readiness {
    Err(NotReady { reason, message: message.into() })
}

/// Brings the status of a tenant or realm up to date.
pub async fn report<K>(
    resource: &K,
    current: Option<&Status>,
    verdict: &Verdict,
    context: &Context,
) -> Result<(), Error>
where
    K: Watched + Resource<Scope = NamespaceResourceScope>,
{
    let metadata = resource.meta();
    let readiness = valid(verdict)
        .and_then(|()| served(verdict, context))
        .and_then(|()| accepted(metadata, current, verdict, context));
    let status = summarise(metadata, current, readiness);
    if current != Some(&status) {
        write(resource, json!(status), context).await?;
    }
    Ok(())
}

pub fn valid(verdict: &Verdict) -> Readiness {
    let Some(first) = verdict.problems.first() else { return Ok(()) };
    let shown = verdict.problems.iter().take(MAX_PROBLEMS_SHOWN).map(ToString::to_string);
    not_ready(first.reason.as_str(), shown.collect::<Vec<_>>().join("\n"))
}

fn served(verdict: &Verdict, context: &Context) -> Readiness {
    let workers = verdict.cluster.as_ref().and_then(|c| find(&context.cache.stateful_sets, c));
    match workers.and_then(|set| set.status.as_ref()?.ready_replicas) {
        None | Some(0) => not_ready("WorkersUnavailable", "no worker of its cluster is serving"),
        Some(_) => Ok(()),
    }
}

pub fn accepted(
    metadata: &ObjectMeta,
    current: Option<&Status>,
    verdict: &Verdict,
    context: &Context,
) -> Readiness {
    // What was accepted stays so while the operator restarts or a new worker starts.
    let was_ready = ready_condition(current).is_some_and(|ready| {
        ready.status == "True" && ready.observed_generation == metadata.generation
    });
    let cluster = verdict.cluster.as_ref().and_then(|name| context.fleet.named(name));
    match cluster.map_or(Rollout::Pending, |cluster| cluster.rollout(&Revision::of(metadata))) {
        Rollout::Accepted => Ok(()),
        _ if was_ready => Ok(()),
        Rollout::Pending => not_ready("Progressing", "waiting for every worker to accept it"),
        Rollout::Rejected(why) => not_ready("Rejected", why),
    }
}

fn ready_condition(status: Option<&Status>) -> Option<&Condition> {
    status?.conditions.iter().find(|condition| condition.type_ == READY)
}

/// Equal to `current` unless something changed: the time moves only when `Ready` flips.
pub fn summarise(metadata: &ObjectMeta, current: Option<&Status>, readiness: Readiness) -> Status {
    let (status, reason, message) = match &readiness {
        Ok(()) => ("True", "Accepted", "in force on every worker"),
        Err(NotReady { reason, message }) => ("False", *reason, &**message),
    };
    let unchanged = ready_condition(current).filter(|ready| ready.status == status);
    let mut summary = Status::default();
    summary.observed_generation = metadata.generation;
    summary.conditions = vec![Condition {
        type_: READY.into(),
        status: status.into(),
        reason: reason.into(),
        message: message.chars().take(MAX_MESSAGE_CHARS).collect(),
        observed_generation: metadata.generation,
        last_transition_time: unchanged
            .map_or_else(|| Time(Timestamp::now()), |ready| ready.last_transition_time.clone()),
    }];
    summary
}

/// Merges `status` into the resource's, unless the resource has changed since it was read.
pub async fn write<K>(resource: &K, status: Value, context: &Context) -> Result<K, Error>
where
    K: Watched + Resource<Scope = NamespaceResourceScope>,
{
    let api =
        Api::<K>::namespaced(context.client.clone(), &resource.namespace().unwrap_or_default());
    let patch =
        json!({"metadata": {"resourceVersion": resource.resource_version()}, "status": status});
    let params =
        PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
    in_time(api.patch_status(&resource.name_any(), &params, &Patch::Merge(patch))).await
}
