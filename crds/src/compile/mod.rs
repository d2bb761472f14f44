//! The pure function from resources to snapshots.
//!
//! A fault costs as little as is safe. An unusable certificate costs its transport, and a faulty
//! bridge only itself. Any other fault in a realm withdraws that realm, since serving some of its
//! permissions could allow what the rest deny. An invalid cluster has no snapshot, so its workers
//! keep the one they have.

mod auth;
mod bridge;
mod certificates;
mod cluster;
pub(crate) mod endpoints;
mod federation;
mod groups;
mod issuers;
mod principals;
mod public_keys;
mod realm;
mod reference;
mod secrets;
mod simulation;
mod state;
mod syntax;
mod tenant;
mod verdict;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use kube_core::Resource;

pub use certificates::{last_tls_data, last_tls_name};
pub use verdict::{Kind, Name, Problem, Reason, Verdict};

use crate::resources::{ApplicationRealm, FederationDomain, RouterCluster, Tenant};
use crate::snapshot::Snapshot;

/// Everything that compiling reads, in any order. Resources must have passed their schema, as
/// those from the API server and from [`Manifests`](crate::manifest::Manifests) have.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// The RouterClusters. Their status gives the nodes' keys.
    pub clusters: Vec<Arc<RouterCluster>>,
    /// The Tenants.
    pub tenants: Vec<Arc<Tenant>>,
    /// The ApplicationRealms.
    pub realms: Vec<Arc<ApplicationRealm>>,
    /// The FederationDomains.
    pub domains: Vec<Arc<FederationDomain>>,
    /// Those of [`secret_names`](Self::secret_names) that exist; others do no harm.
    pub secrets: BTreeMap<Name, Arc<Secret>>,
}

impl Inputs {
    /// The Secrets that the resources refer to, and each cluster's [`last_tls_name`].
    pub fn secret_names(&self) -> BTreeSet<Name> {
        let mut names = BTreeSet::new();
        for cluster in &self.clusters {
            names.insert(last_tls_name(&Name::of(&cluster.metadata)));
            let password =
                cluster.spec.console_password.iter().map(|source| &source.secret_key_ref.name);
            names.extend(password.map(|name| Name::of(&cluster.metadata).sibling(name)));
            let tls = cluster.spec.transports.iter().filter_map(|transport| transport.tls.as_ref());
            names.extend(tls.map(|tls| Name::of(&cluster.metadata).sibling(&tls.secret_name)));
        }
        names.extend(self.tenants.iter().flat_map(|tenant| tenant::secret_names(tenant)));
        names.extend(federation::secret_names(self));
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
    let clusters: BTreeMap<_, _> = oldest_first(&inputs.clusters).into_iter().collect();
    let mut snapshots = BTreeMap::new();
    for (name, cluster) in &clusters {
        let mut verdict = Verdict { cluster: Some(name.clone()), problems: Vec::new() };
        let snapshot = cluster::compile(name, cluster, inputs, &mut verdict);
        snapshots.extend(snapshot.map(|snapshot| (name.clone(), snapshot)));
        verdicts.insert((Kind::RouterCluster, name.clone()), verdict);
    }

    let tenants: BTreeMap<_, _> = oldest_first(&inputs.tenants).into_iter().collect();
    let mut claims = BTreeMap::<Name, realm::Claims>::new();
    let mut roles = BTreeMap::<Name, BTreeSet<&str>>::new();
    for (name, realm) in oldest_first(&inputs.realms) {
        let mut verdict = Verdict::default();
        let field = "spec.tenantRef.name";
        let mut unplaced = realm::Claims::default();
        let (mut taken, mut anonymous) = (&mut unplaced, None);
        match reference::resolve(&name, &realm.spec.tenant_ref, &tenants) {
            Err((reason, message)) => verdict.report(reason, field, message),
            Ok((owner, tenant)) => {
                let placed = place(&owner, tenant, &clusters, &snapshots, field, &mut verdict);
                if let Some((cluster, found)) = placed {
                    if let Some(placement) = &realm.spec.placement {
                        groups::check_placement(placement, &cluster, &found.spec, &mut verdict);
                    }
                    taken = claims.entry(cluster).or_default();
                }
                anonymous = anonymous_role(tenant);
                roles.entry(owner).or_default().extend(realm.spec.roles.iter().map(|r| &*r.name));
            }
        }
        let compiled = realm::compile(&name, realm, anonymous, inputs, taken, &mut verdict);
        if let Some(snapshot) = verdict.cluster.as_ref().and_then(|c| snapshots.get_mut(c)) {
            snapshot.realms.extend(compiled);
        }
        verdicts.insert((Kind::ApplicationRealm, name), verdict);
    }

    for (name, tenant) in tenants {
        let mut verdict = Verdict::default();
        let field = "spec.clusterRef.name";
        let placed = place(&name, tenant, &clusters, &snapshots, field, &mut verdict);
        reference::check_consent(tenant, &mut verdict);
        if let Some((cluster, found)) = placed
            && let Some(snapshot) = snapshots.get_mut(&cluster)
        {
            let roles = roles.get(&name);
            let setting = tenant::Setting { name: &name, cluster: &found.spec, roles, inputs };
            snapshot.tenants.push(tenant::compile(&tenant.spec, &setting, &mut verdict));
        }
        verdicts.insert((Kind::Tenant, name), verdict);
    }

    federation::compile(inputs, &clusters, &mut snapshots, &mut verdicts);

    let snapshots = snapshots.into_iter().map(|(name, mut snapshot)| {
        snapshot.realms.sort_by(|a, b| a.name.cmp(&b.name));
        snapshot.tenants.sort_by(|a, b| a.name.cmp(&b.name));
        (name, Arc::new(snapshot))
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

/// Finds a tenant's cluster, and notes it in the verdict on the tenant or on one of its realms.
fn place<'a>(
    name: &Name,
    tenant: &Tenant,
    clusters: &BTreeMap<Name, &'a RouterCluster>,
    snapshots: &BTreeMap<Name, Snapshot>,
    field: &str,
    verdict: &mut Verdict,
) -> Option<(Name, &'a RouterCluster)> {
    let found = reference::resolve(name, &tenant.spec.cluster_ref, clusters);
    let (name, cluster) =
        found.map_err(|(reason, message)| verdict.report(reason, field, message)).ok()?;
    if !snapshots.contains_key(&name) {
        let message = format!("RouterCluster `{}` is invalid", name.name);
        verdict.report(Reason::InvalidCluster, field, message);
    }
    verdict.cluster = Some(name.clone());
    Some((name, cluster))
}

/// The members of a list whose order and repeats mean nothing.
fn as_set<T: Ord + Clone>(items: &[T]) -> Vec<T> {
    items.iter().cloned().collect::<BTreeSet<_>>().into_iter().collect()
}
