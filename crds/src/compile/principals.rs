//! A Tenant's principals. A fault costs only the credential that has it.

use std::collections::{BTreeMap, BTreeSet};

use ring::digest::{SHA256, digest};

use super::reference::Fault;
use super::{Inputs, Name, Verdict, as_set, secrets};
use crate::resources::{CraSpec, PrincipalSpec, SecretKeyRef, Tenant};
use crate::snapshot::{self, Cra, Principal, Secret};
use crate::spelling::suggest;

fn declared(tenant: &Tenant) -> &[PrincipalSpec] {
    tenant.spec.auth.as_ref().map_or(&[], |auth| &auth.principals)
}

pub(super) fn secret_names(tenant: &Tenant) -> impl Iterator<Item = Name> {
    let sources = declared(tenant).iter().flat_map(|spec| {
        let ticket = spec.ticket.as_ref().map(|ticket| &ticket.secret_key_ref);
        ticket.into_iter().chain(spec.cra.as_ref().map(|cra| &cra.secret_key_ref))
    });
    sources.map(|source| Name::of(&tenant.metadata).sibling(&source.name))
}

/// The tenant's part of the snapshot, if it has principals. `roles` are those of its realms.
pub(super) fn compile(
    name: &Name,
    tenant: &Tenant,
    roles: Option<&BTreeSet<&str>>,
    inputs: &Inputs,
    verdict: &mut Verdict,
) -> Option<snapshot::Tenant> {
    let all = declared(tenant);
    let (mut names, mut keys) = (BTreeMap::<&str, usize>::new(), BTreeMap::<String, usize>::new());
    for spec in all {
        *names.entry(&spec.name).or_default() += 1;
        public_keys(spec).into_iter().for_each(|key| *keys.entry(key).or_default() += 1);
    }
    let mut principals = Vec::new();
    for (index, spec) in all.iter().enumerate() {
        let at = |field: &str| format!("spec.auth.principals[{index}]{field}");
        // Neither of two claims is served, so that their order means nothing.
        if names[&*spec.name] > 1 {
            verdict.invalid(at(".name"), format!("another principal is named `{}`", spec.name));
            continue;
        }
        if let Some(known) = roles.filter(|known| !known.contains(&*spec.role)) {
            let hint = suggest(&spec.role, known.iter().copied());
            verdict.invalid(
                at(".role"),
                format!("no realm of this tenant has the role `{}`{hint}", spec.role),
            );
        }
        if spec.ticket.is_none() && spec.cra.is_none() && spec.cryptosign.is_none() {
            verdict.invalid(at(""), "needs `ticket`, `cra` or `cryptosign`");
        }
        let mut public_keys = public_keys(spec);
        public_keys.retain(|key| {
            let rule = match keys[key] {
                _ if key.len() != 64 || !key.bytes().all(|byte| byte.is_ascii_hexdigit()) => {
                    Err("a key must be 64 hex digits")
                }
                1 => Ok(()),
                _ => Err("another principal has one of these keys"),
            };
            verdict.check(at(".cryptosign.publicKeys"), rule.map_err(String::from));
            rule.is_ok()
        });
        let ticket = spec.ticket.as_ref().map(|ticket| read(name, &ticket.secret_key_ref, inputs));
        let ticket = usable(ticket, at(".ticket.secretKeyRef"), verdict);
        let cra = usable(
            spec.cra.as_ref().map(|spec| cra(name, spec, inputs)),
            at(".cra.secretKeyRef"),
            verdict,
        );
        principals.push(Principal {
            name: spec.name.clone(),
            role: spec.role.clone(),
            ticket_sha256: ticket.map(|ticket| Secret::new(sha256(&ticket))),
            cra,
            public_keys,
        });
    }
    principals.sort_by(|a, b| a.name.cmp(&b.name));
    (!principals.is_empty()).then(|| snapshot::Tenant { name: name.to_string(), principals })
}

fn public_keys(spec: &PrincipalSpec) -> Vec<String> {
    let keys = spec.cryptosign.iter().flat_map(|cryptosign| &cryptosign.public_keys);
    as_set(&keys.map(|key| key.to_ascii_lowercase()).collect::<Vec<_>>())
}

fn usable<T>(read: Option<Result<T, Fault>>, field: String, verdict: &mut Verdict) -> Option<T> {
    read?.map_err(|(reason, message)| verdict.report(reason, field, message)).ok()
}

/// Editors and `echo` end a file with a line break, and some begin it with a byte-order mark.
fn read(tenant: &Name, source: &SecretKeyRef, inputs: &Inputs) -> Result<String, Fault> {
    let name = tenant.sibling(&source.name);
    let text = secrets::text(inputs, &name, &source.key)?;
    match text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']) {
        "" => Err(secrets::unusable(&name, &format!("`{}` is empty", source.key))),
        trimmed => Ok(trimmed.into()),
    }
}

fn cra(tenant: &Name, spec: &CraSpec, inputs: &Inputs) -> Result<Cra, Fault> {
    let source = &spec.secret_key_ref;
    let key = read(tenant, source, inputs)?;
    if spec
        .salting
        .as_ref()
        .is_some_and(|salting| key.len() != salting.key_length.div_ceil(3) as usize * 4)
    {
        let cause = format!(
            "with `salting`, `{}` must be the derived key in Base64, not the password",
            source.key
        );
        return Err(secrets::unusable(&tenant.sibling(&source.name), &cause));
    }
    Ok(Cra { key: Secret::new(key), salting: spec.salting.clone() })
}

fn sha256(text: &str) -> String {
    digest(&SHA256, text.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}
