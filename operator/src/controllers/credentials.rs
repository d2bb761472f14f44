//! The Secrets that a Tenant asks to have made up.

use std::collections::BTreeMap;

use crosstie_crds::compile::Name;
use crosstie_crds::resources::Tenant;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{Patch, PatchParams, PostParams};
use kube::core::ObjectMeta;
use kube::{Api, Resource};
use ring::rand::{SystemRandom, generate};
use serde_json::json;

use super::{Context, FIELD_MANAGER};
use crate::authority::hex;
use crate::error::{Error, in_time};
use crate::plan::Plan;

/// Makes each value that is missing. None is ever replaced, and a Secret that the tenant does not
/// own is left alone.
pub async fn make_missing(tenant: &Tenant, plan: &Plan, context: &Context) -> Result<(), Error> {
    let owner = Name::of(&tenant.metadata);
    let mut missing = BTreeMap::<&str, BTreeMap<String, String>>::new();
    for source in tenant.spec.auth.iter().flat_map(|auth| auth.generated()) {
        let live = plan.inputs.secrets.get(&owner.sibling(&source.name));
        let lacks =
            |live: &Secret| live.data.as_ref().is_none_or(|data| !data.contains_key(&source.key));
        if live.is_none_or(|live| lacks(live) && is_owned(live, tenant)) {
            let value: [u8; 24] =
                generate(&SystemRandom::new()).map_err(|_| Error::Entropy)?.expose();
            missing.entry(&source.name).or_default().insert(source.key.clone(), hex(&value));
        }
    }
    let api = Api::<Secret>::namespaced(context.client.clone(), &owner.namespace);
    let field_manager = Some(FIELD_MANAGER.to_owned());
    for (name, values) in missing {
        if let Some(live) = plan.inputs.secrets.get(&owner.sibling(name)) {
            let metadata = json!({"resourceVersion": live.metadata.resource_version});
            let patch = Patch::Merge(json!({"metadata": metadata, "stringData": values}));
            let params =
                PatchParams { field_manager: field_manager.clone(), ..PatchParams::default() };
            in_time(api.patch(name, &params, &patch)).await?;
            continue;
        }
        let owner_references = Some(tenant.controller_owner_ref(&()).into_iter().collect());
        let metadata =
            ObjectMeta { name: Some(name.into()), owner_references, ..ObjectMeta::default() };
        let secret = Secret { metadata, string_data: Some(values), ..Secret::default() };
        in_time(
            api.create(
                &PostParams { field_manager: field_manager.clone(), dry_run: false },
                &secret,
            ),
        )
        .await?;
    }
    Ok(())
}

fn is_owned(secret: &Secret, tenant: &Tenant) -> bool {
    let mut owners = secret.metadata.owner_references.iter().flatten();
    owners.any(|owner| Some(&owner.uid) == tenant.metadata.uid.as_ref())
}
