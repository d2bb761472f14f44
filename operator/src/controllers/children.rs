//! Keeps the objects that a RouterCluster owns as they should be.

use std::sync::Arc;

use crosstie_crds::compile::Name;
use crosstie_crds::resources::RouterCluster;
use crosstie_crds::snapshot::Snapshot;
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{Secret, Service};
use kube::api::{DeleteParams, Patch, PatchParams, PostParams};
use kube::runtime::reflector::Store;
use kube::{Api, Resource, ResourceExt};
use ring::digest::{SHA256, digest};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Context, FIELD_MANAGER};
use crate::authority::{Authority, hex};
use crate::cache::{Watched, find};
use crate::error::{Error, in_time};
use crate::{fleet, workload};

/// A hash of what was last applied, which shows when a field is no longer wanted.
const APPLIED: &str = "crosstie.dev/applied";

/// Loads the cluster's CA, and makes it first if its Secret does not exist.
pub async fn authority(
    cluster: &RouterCluster,
    member: &fleet::Cluster,
    context: &Context,
) -> Result<Arc<Authority>, Error> {
    let name = member.name.sibling(&workload::authority_name(&member.name.name));
    let listed = find(&context.cache.secrets, &name);
    if let Some(loaded) = listed.and_then(|s| member.authority_at(&s.metadata.resource_version)) {
        return Ok(loaded);
    }
    let unusable = |cause: &dyn std::error::Error| Error::Authority(cause.to_string());
    let api = Api::<Secret>::namespaced(context.client.clone(), &name.namespace);
    let secret = match in_time(api.get_opt(&name.name)).await? {
        Some(secret) => owned(secret, cluster)?,
        None => {
            let (certificate, key) =
                Authority::generate(&member.name.name).map_err(|e| unusable(&e))?;
            let secret = serde_json::from_value(workload::authority(cluster, &certificate, &key));
            let secret = secret.map_err(|e| unusable(&e))?;
            let params = PostParams { field_manager: Some(FIELD_MANAGER.into()), dry_run: false };
            in_time(api.create(&params, &secret)).await?
        }
    };
    let data = secret.data.unwrap_or_default();
    let pem =
        |key| data.get(key).and_then(|bytes| str::from_utf8(&bytes.0).ok()).unwrap_or_default();
    let authority =
        Authority::load(&cluster.uid().unwrap_or_default(), pem("ca.crt"), pem("ca.key"));
    let authority = Arc::new(authority.map_err(|e| unusable(&*e))?);
    member.set_authority(secret.metadata.resource_version, authority.clone());
    Ok(authority)
}

pub async fn workers(
    cluster: &RouterCluster,
    snapshot: &Snapshot,
    context: &Context,
) -> Result<(), Error> {
    let cache = &context.cache;
    apply(workload::service_account(cluster), &cache.service_accounts, cluster, context).await?;
    apply(workload::headless_service(cluster), &cache.services, cluster, context).await?;
    let name = Name::of(&cluster.metadata);
    if let Some(service) = workload::client_service(cluster, snapshot) {
        apply(service, &cache.services, cluster, context).await?;
    } else if find(&cache.services, &name).is_some_and(|s| workload::belongs(&s.metadata, cluster))
    {
        let api = Api::<Service>::namespaced(context.client.clone(), &name.namespace);
        in_time(api.delete(&name.name, &DeleteParams::default())).await?;
    }
    let stateful_set = workload::stateful_set(cluster, &context.workers);
    apply(stateful_set, &cache.stateful_sets, cluster, context).await
}

async fn apply<K>(
    mut desired: Value,
    store: &Store<K>,
    cluster: &RouterCluster,
    context: &Context,
) -> Result<(), Error>
where
    K: Watched + Serialize + Resource<Scope = NamespaceResourceScope>,
{
    let hash = hex(&digest(&SHA256, desired.to_string().as_bytes()).as_ref()[..16]);
    desired["metadata"]["annotations"] = json!({APPLIED: hash});
    let name = Name::of(&cluster.metadata)
        .sibling(desired["metadata"]["name"].as_str().unwrap_or_default());
    if find(store, &name).is_some_and(|live| holds(&json!(*live), &desired)) {
        return Ok(());
    }
    // The cache may lag, and does not show objects that are somebody else's.
    let api = Api::<K>::namespaced(context.client.clone(), &name.namespace);
    if let Some(live) = in_time(api.get_opt(&name.name)).await?
        && holds(&json!(owned(live, cluster)?), &desired)
    {
        return Ok(());
    }
    tracing::info!(kind = %K::kind(&()), %name, "applying");
    let params = PatchParams::apply(FIELD_MANAGER).force();
    in_time(api.patch(&name.name, &params, &Patch::Apply(desired))).await.map(drop)
}

fn owned<K: Watched>(object: K, cluster: &RouterCluster) -> Result<K, Error> {
    if workload::belongs(object.meta(), cluster) {
        return Ok(object);
    }
    Err(Error::Foreign { kind: K::kind(&()).into(), name: object.name_any() })
}

/// Whether `live` has all that `desired` says. Defaults and others' additions make no difference.
fn holds(live: &Value, desired: &Value) -> bool {
    match (live, desired) {
        // Claim templates cannot change, and come back with their quantities respelled.
        (Value::Object(_), Value::Object(fields)) => fields
            .iter()
            .all(|(key, value)| key == "volumeClaimTemplates" || holds(&live[key], value)),
        (Value::Array(live), Value::Array(items)) => {
            items.iter().all(|item| live.iter().any(|other| holds(other, item)))
        }
        _ => live == desired,
    }
}
