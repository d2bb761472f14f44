//! Keeps the pods, Services and budgets that a RouterCluster owns as they should be.

use crosstie_crds::compile::Name;
use crosstie_crds::resources::RouterCluster;

use kube::api::{DeleteParams, Patch, PatchParams, Preconditions};
use kube::runtime::reflector::Store;
use kube::{Api, ResourceExt};
use ring::digest::{SHA256, digest};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Context, FIELD_MANAGER};
use crate::authority::hex;
use crate::cache::{Watched, find};
use crate::error::{Error, in_time};
use crate::workload::{self, Set};

/// A hash of what was last applied, which shows when a field is no longer wanted.
const APPLIED: &str = "crosstie.dev/applied";

/// Whether the cache already showed every object as it should be. With `may_write`, those that
/// differ are put right. One that cannot be holds up no other.
pub async fn settle(
    cluster: &RouterCluster,
    is_rejected: bool,
    may_write: bool,
    context: &Context,
) -> Result<bool, Error> {
    let (cache, sets) = (&context.cache, Set::all(cluster));
    let mut services = vec![workload::headless_service(cluster)];
    services.extend(sets.iter().filter_map(workload::client_service));
    let budgets = sets.iter().map(workload::disruption_budget).collect();
    let pods = sets.iter().map(|set| workload::stateful_set(set, &context.workers)).collect();

    let pass = Pass { cluster, may_write, context };
    let account = vec![workload::service_account(cluster)];
    // Workers that reject a configuration stay on their old ports.
    let has_run = find(&cache.stateful_sets, &Name::of(&cluster.metadata)).is_some();
    let rejected = Pass { may_write: may_write && !(is_rejected && has_run), ..pass };
    let outcomes = [
        pass.settle(account, &cache.service_accounts).await,
        rejected.settle(services, &cache.services).await,
        pass.settle(budgets, &cache.budgets).await,
        pass.settle(pods, &cache.stateful_sets).await,
    ];
    outcomes.into_iter().try_fold(true, |all, settled| Ok(settled? && all))
}

struct Pass<'a> {
    cluster: &'a RouterCluster,
    may_write: bool,
    context: &'a Context,
}

impl Pass<'_> {
    /// `desired` is all that the cluster should have of one kind.
    async fn settle<K>(&self, desired: Vec<Value>, store: &Store<K>) -> Result<bool, Error>
    where
        K: Watched + Serialize,
    {
        let owner = Name::of(&self.cluster.metadata);
        let api = Api::<K>::namespaced(self.context.client.clone(), &owner.namespace);
        let mut surplus = store.state();
        surplus.retain(|live| {
            let metadata = live.meta();
            metadata.namespace.as_ref() == Some(&owner.namespace)
                && metadata.deletion_timestamp.is_none()
                && workload::belongs(metadata, self.cluster)
        });
        let (mut settled, mut applied) = (true, Ok(()));
        for mut object in desired {
            let hash = hex(&digest(&SHA256, object.to_string().as_bytes()).as_ref()[..16]);
            object["metadata"]["annotations"][APPLIED] = json!(hash);
            let name = owner.sibling(object["metadata"]["name"].as_str().unwrap_or_default());
            surplus.retain(|live| live.name_any() != name.name);
            if !find(store, &name).is_some_and(|live| holds(&json!(*live), &object)) {
                settled = false;
                if self.may_write {
                    applied = applied.and(self.apply(&api, &name, object).await);
                }
            }
        }
        for live in surplus.iter().filter(|_| self.may_write) {
            tracing::info!(kind = %K::kind(&()), name = %Name::of(live.meta()), "deleting");
            let same = Preconditions { uid: live.uid(), resource_version: None };
            in_time(api.delete(&live.name_any(), &DeleteParams::default().preconditions(same)))
                .await?;
        }
        applied.map(|()| settled && surplus.is_empty())
    }

    async fn apply<K>(&self, api: &Api<K>, name: &Name, desired: Value) -> Result<(), Error>
    where
        K: Watched + Serialize,
    {
        // The cache may lag, and does not show objects that are somebody else's.
        if let Some(live) = in_time(api.get_opt(&name.name)).await?
            && holds(&json!(owned(live, self.cluster)?), &desired)
        {
            return Ok(());
        }
        tracing::info!(kind = %K::kind(&()), %name, "applying");
        let params = PatchParams::apply(FIELD_MANAGER).force();
        in_time(api.patch(&name.name, &params, &Patch::Apply(desired))).await.map(drop)
    }
}

pub fn owned<K: Watched>(object: K, cluster: &RouterCluster) -> Result<K, Error> {
    if workload::belongs(object.meta(), cluster) {
        return Ok(object);
    }
    Err(Error::Foreign { kind: K::kind(&()).into(), name: object.name_any() })
}

/// Whether `live` has all that `desired` says. Defaults and others' additions make no difference.
fn holds(live: &Value, desired: &Value) -> bool {
    // Quantities come back respelled. The hash shows when these should change.
    const RESPELLED: [&str; 2] = ["volumeClaimTemplates", "resources"];
    match (live, desired) {
        (Value::Object(_) | Value::Null, Value::Object(fields)) => fields
            .iter()
            .all(|(key, value)| RESPELLED.contains(&&**key) || holds(&live[key], value)),
        (Value::Array(live), Value::Array(items)) => {
            items.iter().all(|item| live.iter().any(|other| holds(other, item)))
        }
        // The API server drops what is empty.
        (Value::Null, Value::Array(items)) => items.is_empty(),
        (Value::Null, Value::String(text)) => text.is_empty(),
        _ => live == desired,
    }
}
