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
        let holder = claims.bridge_paths.entry(path.clone()).or_insert_with(|| resource.clone());
        if holder != resource {
            let message = format!("ApplicationRealm `{holder}` already has the path `{path}`");
            verdict.report(Reason::Conflict, at("path"), message);
        } else if !paths.insert(path) {
            verdict.invalid(at("path"), format!("another bridge has the path `{path}`"));
        }
        if !realm.roles.iter().any(|known| known.name == *role) {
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
    let source = &spec.secret_key_ref;
    Ok(Signing {
        key: spec.key.clone(),
        secret: Secret::new(secrets::text(inputs, &realm.sibling(&source.name), &source.key)?),
        max_clock_skew_seconds: spec.max_clock_skew_seconds,
    })
}
