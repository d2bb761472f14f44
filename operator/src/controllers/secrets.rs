//! The Secrets that a RouterCluster owns: its CA, and its last good certificates.

use std::collections::BTreeMap;
use std::sync::Arc;

use crosstie_crds::compile::{Name, last_tls_data, last_tls_name};
use crosstie_crds::resources::RouterCluster;
use crosstie_crds::snapshot::Snapshot;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{Patch, PatchParams, PostParams};
use kube::runtime::events::EventType;
use kube::{Api, ResourceExt};
use serde_json::{Map, Value, json};
use time::OffsetDateTime;

use super::children::owned;
use super::{Context, FIELD_MANAGER, events};
use crate::authority::{self, Authority, Pod, Step, TRUSTED};
use crate::cache::find;
use crate::error::{Error, in_time};
use crate::plan::Plan;
use crate::{fleet, workload};

type Data = BTreeMap<String, String>;

/// Loads the cluster's CA. If there is none, it is made only with `may_write`.
pub async fn authority(
    cluster: &RouterCluster,
    member: &fleet::Cluster,
    may_write: bool,
    context: &Context,
) -> Result<Option<Arc<Authority>>, Error> {
    let name = authority_name(member);
    let listed = find(&context.cache.secrets, &name);
    let version = listed.as_ref().map(|secret| &secret.metadata.resource_version);
    let loaded = member.authority.borrow().clone().filter(|ca| Some(&ca.version) == version);
    if loaded.is_some() || listed.is_none() && !may_write {
        return Ok(loaded);
    }
    let secret = match in_time(api(&name, context).get_opt(&name.name)).await? {
        Some(secret) => owned(secret, cluster)?,
        None if !may_write => return Ok(None),
        None => {
            let material = authority::first(&member.name.name).map_err(unusable)?;
            create(cluster, &name, material, context).await?
        }
    };
    let (uid, material) = (cluster.uid().unwrap_or_default(), text(&secret));
    let authority = Authority::load(&uid, secret.metadata.resource_version, material);
    let authority = Some(Arc::new(authority.map_err(unusable)?));
    member.authority.send_replace(authority.clone());
    Ok(authority)
}

/// Takes the next step of the CA's rotation, if one is due.
pub async fn rotate(
    cluster: &RouterCluster,
    member: &fleet::Cluster,
    authority: &Authority,
    pods: &[Pod],
    context: &Context,
) -> Result<(), Error> {
    let all_trust = pods.iter().all(|pod| member.trusts(pod, &authority.material[TRUSTED]));
    let due = authority.rotate(&member.name.name, OffsetDateTime::now_utc(), all_trust);
    let Some((step, material)) = due.map_err(unusable)? else { return Ok(()) };
    let name = authority_name(member);
    update(&name, &authority.version, &authority.material, material, context).await?;
    let (reason, note) = match step {
        Step::Announce => ("AuthorityAnnounced", "the pods are being given the next CA to trust"),
        Step::Switch => ("AuthorityRotated", "the next CA has replaced the previous one"),
    };
    events::record(cluster, EventType::Normal, reason, note, context).await;
    Ok(())
}

/// Keeps the snapshot's certificates for when their own Secrets become unusable.
pub async fn keep_certificates(
    cluster: &RouterCluster,
    snapshot: &Snapshot,
    plan: &Plan,
    context: &Context,
) -> Result<(), Error> {
    let (name, wanted) = (last_tls_name(&Name::of(&cluster.metadata)), last_tls_data(snapshot));
    let live = plan.inputs.secrets.get(&name).map(|live| owned(Secret::clone(live), cluster));
    match live {
        None | Some(Err(_)) if wanted.is_empty() => Ok(()),
        None => create(cluster, &name, wanted, context).await.map(drop),
        Some(Err(foreign)) => Err(foreign),
        Some(Ok(live)) if text(&live) == wanted => Ok(()),
        Some(Ok(live)) => {
            update(&name, &live.metadata.resource_version, &text(&live), wanted, context).await
        }
    }
}

fn authority_name(member: &fleet::Cluster) -> Name {
    member.name.sibling(&workload::authority_name(&member.name.name))
}

fn unusable(cause: impl ToString) -> Error {
    Error::Authority(cause.to_string())
}

fn api(name: &Name, context: &Context) -> Api<Secret> {
    Api::namespaced(context.client.clone(), &name.namespace)
}

fn text(secret: &Secret) -> Data {
    let entries = secret.data.iter().flatten();
    entries.map(|(key, value)| (key.clone(), String::from_utf8_lossy(&value.0).into())).collect()
}

async fn create(
    cluster: &RouterCluster,
    name: &Name,
    data: Data,
    context: &Context,
) -> Result<Secret, Error> {
    let metadata = workload::metadata(cluster, &name.name);
    let secret = Secret { metadata, string_data: Some(data), ..Secret::default() };
    let params = PostParams { field_manager: Some(FIELD_MANAGER.into()), dry_run: false };
    in_time(api(name, context).create(&params, &secret)).await
}

/// Replaces the data, unless the Secret has changed since `version`.
async fn update(
    name: &Name,
    version: &Option<String>,
    old: &Data,
    new: Data,
    context: &Context,
) -> Result<(), Error> {
    let mut data: Map<_, _> = old.keys().map(|key| (key.clone(), Value::Null)).collect();
    data.extend(new.into_iter().map(|(key, text)| (key, json!(ByteString(text.into())))));
    let patch = Patch::Merge(json!({"metadata": {"resourceVersion": version}, "data": data}));
    let params =
        PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
    in_time(api(name, context).patch(&name.name, &params, &patch)).await.map(drop)
}
