//! A resource's conditions, and writing them.
//!
//! `Ready` is always there. `Reconciling` and `Stalled` are there only while true, and never both,
//! which is how kstatus, and so Flux and Helm, tell progress from failure.

use crosstie_crds::resources::Status;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams};
use kube::runtime::events::EventType;
use kube::{Api, ResourceExt};
use serde_json::{Value, json};

use super::readiness::{NotReady, Readiness, Subject};
use super::{Context, FIELD_MANAGER, events};
use crate::cache::Watched;
use crate::error::{Error, in_time};

const READY: &str = "Ready";
const STALLED: &str = "Stalled";
const MAX_MESSAGE_CHARS: usize = 4096;

/// Brings the status of a tenant or realm up to date.
pub async fn report<K: Watched>(
    resource: &K,
    subject: &Subject<'_>,
    readiness: Readiness,
    context: &Context,
) -> Result<(), Error> {
    let status = summarise(subject, &readiness, false);
    if subject.status != Some(&status) {
        write(resource, json!(status), context).await?;
        announce(resource, subject.status, &status, context).await;
    }
    Ok(())
}

pub fn ready(status: Option<&Status>) -> Option<&Condition> {
    condition(status, READY)
}

fn condition<'a>(status: Option<&'a Status>, type_: &str) -> Option<&'a Condition> {
    status?.conditions.iter().find(|condition| condition.type_ == type_)
}

/// Equal to the current status unless something changed: a time moves only when its condition flips.
pub fn summarise(subject: &Subject, readiness: &Readiness, paused: bool) -> Status {
    let mut summary = Status::default();
    summary.observed_generation = subject.metadata.generation;
    let mut add = |type_: &str, status: &str, reason: &str, message: &str| {
        let unchanged = condition(subject.status, type_).filter(|old| old.status == status);
        summary.conditions.push(Condition {
            type_: type_.into(),
            status: status.into(),
            reason: reason.into(),
            message: message.chars().take(MAX_MESSAGE_CHARS).collect(),
            observed_generation: subject.metadata.generation,
            last_transition_time: unchanged
                .map_or_else(|| Time(Timestamp::now()), |old| old.last_transition_time.clone()),
        });
    };
    match readiness {
        Ok(()) => add(READY, "True", "Accepted", "in force on every worker"),
        Err(NotReady { reason, message, stalled }) => {
            add(READY, "False", reason, message);
            add(if *stalled { STALLED } else { "Reconciling" }, "True", reason, message);
        }
    }
    if paused {
        add("Paused", "True", "Annotated", "the operator changes nothing of this cluster");
    }
    summary
}

/// Records an Event when a resource stalls or stops being Ready by no change of its own, and when
/// it is no longer stalled. The steps that every change takes would drown those.
pub async fn announce<K: Watched>(
    resource: &K,
    before: Option<&Status>,
    after: &Status,
    context: &Context,
) {
    let Some(now) = ready(Some(after)) else { return };
    let stall = |status| condition(status, STALLED).map(|stalled| &stalled.reason);
    let fell = now.status == "False"
        && now.reason != "Progressing"
        && ready(before).is_some_and(|was| {
            was.status == "True" && was.observed_generation == now.observed_generation
        });
    let type_ = match (stall(before), stall(Some(after))) {
        (was, Some(is)) if was != Some(is) => EventType::Warning,
        (Some(_), None) => EventType::Normal,
        _ if fell => EventType::Warning,
        _ => return,
    };
    events::record(resource, type_, &now.reason, &now.message, context).await;
}

/// Merges `status` into the resource's, unless the resource has changed since it was read.
pub async fn write<K: Watched>(resource: &K, status: Value, context: &Context) -> Result<K, Error> {
    let api =
        Api::<K>::namespaced(context.client.clone(), &resource.namespace().unwrap_or_default());
    let patch =
        json!({"metadata": {"resourceVersion": resource.resource_version()}, "status": status});
    let params =
        PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
    in_time(api.patch_status(&resource.name_any(), &params, &Patch::Merge(patch))).await
}
