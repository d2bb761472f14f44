//! The pure function from resources to snapshots.
//!
//! A fault costs as little as is safe. An unusable certificate costs its transport, and a faulty
//! bridge only itself. Any other fault in a realm withdraws that realm, since serving some of its
//! permissions could allow what the rest deny. An invalid cluster has no snapshot, so its workers
//! keep the one they have.

mod bridge;
mod cluster;
mod groups;
mod principals;
mod realm;
mod secrets;
mod syntax;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use kube_core::Resource;

pub use verdict::{Kind, Name, Problem, Reason, Verdict};

use crate::resources::{ApplicationRealm, RouterCluster, Tenant};
use crate::snapshot::Snapshot;
use crate::spelling::suggest;

/// Everything that compiling reads, in any order. Resources must have passed their schema, as
/// those from the API server and from [`Manifests`](crate::manifest::Manifests) have.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The RouterClusters.
    pub clusters: Vec<Arc<RouterCluster>>,
    /// The Tenants.
    pub tenants: Vec<Arc<Tenant>>,
    /// The ApplicationRealms.
    pub realms: Vec<Arc<ApplicationRealm>>,
    /// Those of [`secret_names`](Self::secret_names) that exist; others do no harm.
    pub secrets: BTreeMap<Name, Arc<Secret>>,
    /// The previous snapshots. A transport whose Secret has become unusable keeps the certificate
    /// that it has there.
    pub previous: BTreeMap<Name, Arc<Snapshot>>,
}

impl Inputs {
    /// The Secrets that the resources refer to.
    pub fn secret_names(&self) -> BTreeSet<Name> {
        let mut names = BTreeSet::new();
        for cluster in &self.clusters {
            let tls = cluster.spec.transports.iter().filter_map(|transport| transport.tls.as_ref());
            names.extend(tls.map(|tls| Name::of(&cluster.metadata).sibling(&tls.secret_name)));
        }
        names.extend(self.tenants.iter().flat_map(|tenant| principals::secret_names(tenant)));
        for realm in &self.realms {
            let signing =
                realm.spec.http_bridges.iter().filter_map(|bridge| bridge.signing.as_ref());
            names
                .extend(signing.map(|s| Name::of(&realm.metadata).sibling(&s.secret_key_ref.name)));
        }
        names
    }
}

/// The result of [`compile`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Compiled {
    /// The snapshot of each valid RouterCluster.
    pub snapshots: BTreeMap<Name, Arc<Snapshot>>,
    /// The verdict on each resource.
    pub verdicts: BTreeMap<(Kind, Name), Verdict>,
}

/// Compiles resources to a snapshot per cluster and a verdict per resource.
pub fn compile(inputs: &Inputs) -> Compiled {
    let mut verdicts = BTreeMap::new();
    let mut clusters = BTreeMap::new();
    let mut specs = BTreeMap::new();
    for (name, cluster) in oldest_first(&inputs.clusters) {
        let mut verdict = Verdict { cluster: Some(name.clone()), problems: Vec::new() };
        clusters.insert(name.clone(), cluster::compile(&name, &cluster.spec, inputs, &mut verdict));
        specs.insert(name.clone(), &cluster.spec);
        verdicts.insert((Kind::RouterCluster, name), verdict);
    }

    let tenants: BTreeMap<_, _> = oldest_first(&inputs.tenants).into_iter().collect();
    let mut claims = BTreeMap::<Name, realm::Claims>::new();
    let mut roles = BTreeMap::<Name, BTreeSet<&str>>::new();
    for (name, realm) in oldest_first(&inputs.realms) {
        let mut verdict = Verdict::default();
        let field = "spec.tenantRef.name";
        let owner = name.sibling(&realm.spec.tenant_ref.name);
        let tenant = tenants.get(&owner);
        let mut unplaced = realm::Claims::default();
        let mut taken = &mut unplaced;
        if let Some(tenant) = tenant {
            let cluster = owner.sibling(&tenant.spec.cluster_ref.name);
            taken = claims.entry(cluster.clone()).or_default();
            if let (Some(placement), Some(spec)) = (&realm.spec.placement, specs.get(&cluster)) {
                groups::check_placement(placement, &cluster, spec, &mut verdict);
            }
            place(cluster, &clusters, field, &mut verdict);
            roles.entry(owner).or_default().extend(realm.spec.roles.iter().map(|r| &*r.name));
        } else {
            let message = not_found(Kind::Tenant, &owner, tenants.keys());
            verdict.report(Reason::ReferenceNotFound, field, message);
        }
        let anonymous = tenant.and_then(|tenant| anonymous_role(tenant));
        let compiled = realm::compile(&name, &realm.spec, anonymous, inputs, taken, &mut verdict);
        if let Some(Some(snapshot)) = verdict.cluster.as_ref().and_then(|c| clusters.get_mut(c)) {
            snapshot.realms.extend(compiled);
        }
        verdicts.insert((Kind::ApplicationRealm, name), verdict);
    }

    for (name, tenant) in tenants {
        let mut verdict = Verdict::default();
        let cluster = name.sibling(&tenant.spec.cluster_ref.name);
        place(cluster, &clusters, "spec.clusterRef.name", &mut verdict);
        if let (Some(role), Some(known)) = (anonymous_role(tenant), roles.get(&name))
            && !known.contains(role)
        {
            let hint = suggest(role, known.iter().copied());
            let message = format!("no realm of this tenant has the role `{role}`{hint}");
            verdict.invalid("spec.auth.anonymous.role", message);
        }
        let compiled = principals::compile(&name, tenant, roles.get(&name), inputs, &mut verdict);
        if let Some(Some(snapshot)) = verdict.cluster.as_ref().and_then(|c| clusters.get_mut(c)) {
            snapshot.tenants.extend(compiled);
        }
        verdicts.insert((Kind::Tenant, name), verdict);
    }

    let snapshots = clusters.into_iter().filter_map(|(name, snapshot)| {
        let mut snapshot = snapshot?;
        snapshot.realms.sort_by(|a, b| a.name.cmp(&b.name));
        snapshot.tenants.sort_by(|a, b| a.name.cmp(&b.name));
        Some((name, Arc::new(snapshot)))
    });
    Compiled { snapshots: snapshots.collect(), verdicts }
}

/// Resources of equal age, and those without one, follow the order of their names.
fn oldest_first<K: Resource>(resources: &[Arc<K>]) -> Vec<(Name, &K)> {
    let mut sorted: Vec<_> = resources.iter().map(|r| (Name::of(r.meta()), &**r)).collect();
    sorted.sort_by_cached_key(|(name, resource)| {
        let created = resource.meta().creation_timestamp.clone();
        (created.is_none(), created, name.clone())
    });
    sorted
}

fn anonymous_role(tenant: &Tenant) -> Option<&str> {
    Some(&tenant.spec.auth.as_ref()?.anonymous.as_ref()?.role)
}

fn place(
    cluster: Name,
    clusters: &BTreeMap<Name, Option<Snapshot>>,
    field: &str,
    verdict: &mut Verdict,
) {
    let Some(snapshot) = clusters.get(&cluster) else {
        let message = not_found(Kind::RouterCluster, &cluster, clusters.keys());
        return verdict.report(Reason::ReferenceNotFound, field, message);
    };
    if snapshot.is_none() {
        let message = format!("RouterCluster `{}` is invalid", cluster.name);
        verdict.report(Reason::InvalidCluster, field, message);
    }
    verdict.cluster = Some(cluster);
}

/// Suggests only names of the same namespace: others are not the reader's to know.
fn not_found<'a>(kind: Kind, wanted: &Name, known: impl Iterator<Item = &'a Name>) -> String {
    let Name { namespace, name } = wanted;
    let hint = suggest(name, known.filter(|k| k.namespace == *namespace).map(|k| &*k.name));
    format!("there is no {kind} `{name}` in namespace `{namespace}`{hint}")
}

/// The members of a list whose order and repeats mean nothing.
fn as_set<T: Ord + Clone>(items: &[T]) -> Vec<T> {
    items.iter().cloned().collect::<BTreeSet<_>>().into_iter().collect()
}
