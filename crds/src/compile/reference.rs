//! References between resources. One that crosses namespaces needs its target's consent.

use std::collections::BTreeMap;

use super::{Kind, Name, Reason, Verdict, syntax};
use crate::resources::{ApplicationRealm, Reference, RouterCluster, Tenant};
use crate::spelling::suggest;

const EVERY_NAMESPACE: &str = "*";

/// Why a reference leads nowhere.
pub(super) type Fault = (Reason, String);

/// A kind that others refer to.
pub(super) trait Target {
    const KIND: Kind;
    /// The field that gives consent.
    const CONSENT: &str;

    fn admitted(&self) -> &[String];
}

impl Target for RouterCluster {
    const KIND: Kind = Kind::RouterCluster;
    const CONSENT: &str = "spec.tenantNamespaces";

    fn admitted(&self) -> &[String] {
        &self.spec.tenant_namespaces
    }
}

impl Target for Tenant {
    const KIND: Kind = Kind::Tenant;
    const CONSENT: &str = "spec.realmNamespaces";

    fn admitted(&self) -> &[String] {
        &self.spec.realm_namespaces
    }
}

/// The resource that `from` refers to. Another namespace's absence and refusal read the same, as
/// what it holds is not the referrer's to know.
pub(super) fn resolve<'a, K: Target>(
    from: &Name,
    reference: &Reference,
    targets: &BTreeMap<Name, &'a K>,
) -> Result<(Name, &'a K), Fault> {
    let wanted = target(from, reference);
    let found = targets.get(&wanted).copied();
    if wanted.namespace == from.namespace {
        let missing = || (Reason::ReferenceNotFound, not_found(K::KIND, &wanted, targets.keys()));
        return found.ok_or_else(missing).map(|found| (wanted, found));
    }
    let admits = |entry: &String| *entry == from.namespace || entry == EVERY_NAMESPACE;
    match found.filter(|found| found.admitted().iter().any(admits)) {
        Some(found) => Ok((wanted, found)),
        None => Err((
            Reason::ReferenceNotPermitted,
            format!("no {} `{wanted}` lists `{}` in {}", K::KIND, from.namespace, K::CONSENT),
        )),
    }
}

/// The tenant that a realm names, whether or not it exists.
pub(super) fn owner(name: &Name, realm: &ApplicationRealm) -> Name {
    target(name, &realm.spec.tenant_ref)
}

fn target(from: &Name, reference: &Reference) -> Name {
    let namespace = reference.namespace.as_ref().unwrap_or(&from.namespace);
    Name { namespace: namespace.clone(), name: reference.name.clone() }
}

pub(super) fn check_consent<K: Target>(resource: &K, verdict: &mut Verdict) {
    for (index, entry) in resource.admitted().iter().enumerate() {
        if entry != EVERY_NAMESPACE && !syntax::is_dns_label(entry) {
            let message = format!("{entry:?} is neither a namespace's name nor `*`");
            verdict.invalid(format!("{}[{index}]", K::CONSENT), message);
        }
    }
}

/// Suggests only names of the same namespace: others are not the reader's to know.
pub(super) fn not_found<'a>(
    kind: Kind,
    wanted: &Name,
    known: impl Iterator<Item = &'a Name>,
) -> String {
    let Name { namespace, name } = wanted;
    let hint = suggest(name, known.filter(|k| k.namespace == *namespace).map(|k| &*k.name));
    format!("there is no {kind} `{name}` in namespace `{namespace}`{hint}")
}
