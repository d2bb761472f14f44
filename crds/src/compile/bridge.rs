//! An ApplicationRealm's HTTP bridges.

use std::collections::BTreeSet;

use super::realm::Claims;
use super::reference::Fault;
use super::{Inputs, Name, Reason, Verdict, secrets, syntax};
use crate::resources::{ApplicationRealmSpec, SigningSpec};
use crate::snapshot::{HttpBridge, Secret, Signing};
use crate::spelling::suggest;

/// The bridges that have no problem.
pub(super) fn compile(
    resource: &Name,
    realm: &ApplicationRealmSpec,
    inputs: &Inputs,
    claims: &mut Claims,
    verdict: &mut Verdict,
) -> Vec<HttpBridge> {
    let mut paths = BTreeSet::new();
    let mut bridges = Vec::new();
    for (index, spec) in realm.http_bridges.iter().enumerate() {
        let at = |field| format!("spec.httpBridges[{index}].{field}");
        let earlier_problems = verdict.problems.len();
        let (path, role) = (&spec.path, &spec.role);

        verdict.check(at("path"), syntax::url_path(path));
        // Paths can be edited, so age alone would let an old realm take another team's requests.
        let own = format!("/{}/", resource.namespace);
        let is_guest = verdict.cluster.as_ref().is_some_and(|c| c.namespace != resource.namespace);
        if is_guest && !path.starts_with(&own) {
            let message = format!("must begin with `{own}`, outside the cluster's namespace");
            verdict.invalid(at("path"), message);
            continue;
        }
        let holder = claims.bridge_paths.entry(path.clone()).or_insert_with(|| resource.clone());
        if holder != resource {
            let message = format!("ApplicationRealm `{holder}` already has the path `{path}`");
            verdict.report(Reason::Conflict, at("path"), message);
        } else if !paths.insert(path) {
            verdict.invalid(at("path"), format!("another bridge has the path `{path}`"));
        }
        if role.is_none() && spec.signing.is_some() {
            verdict.invalid(at("role"), "signed requests need a `role`");
        }
        if let Some(role) = role
            && !realm.roles.iter().any(|known| known.name == *role)
        {
            let hint = suggest(role, realm.roles.iter().map(|known| &*known.name));
            verdict.invalid(at("role"), format!("this realm has no role `{role}`{hint}"));
        }
        match spec.signing.as_ref().map(|spec| signing(resource, spec, inputs)).transpose() {
            Err((reason, message)) => verdict.report(reason, at("signing.secretKeyRef"), message),
            Ok(_) if verdict.problems.len() > earlier_problems => {}
            Ok(signing) => {
                let (path, role) = (path.clone(), role.clone());
                bridges.push(HttpBridge { path, kind: spec.r#type, role, signing });
            }
        }
    }
    bridges.sort_by(|a, b| a.path.cmp(&b.path));
    bridges
}

fn signing(realm: &Name, spec: &SigningSpec, inputs: &Inputs) -> Result<Signing, Fault> {
    Ok(Signing {
        key: spec.key.clone(),
        secret: Secret::new(secrets::line(inputs, realm, &spec.secret_key_ref)?.into()),
        max_clock_skew_seconds: spec.max_clock_skew_seconds,
    })
}
