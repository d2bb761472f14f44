//! Compiles the cached resources whenever they change.

use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_crds::compile::{Compiled, Inputs, Kind, Name, Verdict, compile};
use k8s_openapi::api::core::v1::Secret;
use kube::core::ObjectMeta;
use kube::{Api, Client};
use tokio::sync::watch;

use crate::cache::{Cache, find};
use crate::error::{Error, in_time};
use crate::lenient::Lenient;

const RETRY: Backoff = Backoff::constant(Duration::from_secs(2));

/// The latest plan, once there is one.
pub type Plans = watch::Receiver<Option<Arc<Plan>>>;

/// Resources, and what exactly these versions of them compile to.
pub struct Plan {
    pub inputs: Inputs,
    pub compiled: Compiled,
}

/// One generation of one resource.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Revision {
    uid: Option<String>,
    generation: Option<i64>,
}

impl Revision {
    pub fn of(metadata: &ObjectMeta) -> Self {
        Self { uid: metadata.uid.clone(), generation: metadata.generation }
    }
}

impl Plan {
    pub fn verdict(&self, kind: Kind, metadata: &ObjectMeta) -> &Verdict {
        &self.compiled.verdicts[&(kind, Name::of(metadata))]
    }

    /// The resources that are wholly in a cluster's snapshot.
    pub fn contents(&self, cluster: &Name) -> Vec<Revision> {
        let clusters = self.inputs.clusters.iter().map(|r| (Kind::RouterCluster, &r.metadata));
        let tenants = self.inputs.tenants.iter().map(|r| (Kind::Tenant, &r.metadata));
        let realms = self.inputs.realms.iter().map(|r| (Kind::ApplicationRealm, &r.metadata));
        let domains = self.inputs.domains.iter().map(|r| (Kind::FederationDomain, &r.metadata));
        let included =
            clusters.chain(tenants).chain(realms).chain(domains).filter(|(kind, metadata)| {
                let verdict = self.verdict(*kind, metadata);
                verdict.problems.is_empty() && verdict.cluster.as_ref() == Some(cluster)
            });
        included.map(|(_, metadata)| Revision::of(metadata)).collect()
    }
}

pub async fn run(client: Client, cache: Arc<Cache>, plans: watch::Sender<Option<Arc<Plan>>>) {
    let mut changes = cache.changes.subscribe();
    let Some(()) = cache.filled().await else { return };
    let mut backoff = RETRY;
    loop {
        changes.mark_unchanged();
        let previous = plans.borrow().clone();
        match gather(&client, &cache, previous.as_deref()).await {
            Ok(inputs) => {
                plans.send_replace(Some(Arc::new(Plan { compiled: compile(&inputs), inputs })));
                let Ok(()) = changes.changed().await else { return };
            }
            Err(error) => {
                tracing::warn!(%error, "cannot read a Secret");
                backoff.wait().await;
            }
        }
    }
}

async fn gather(client: &Client, cache: &Cache, previous: Option<&Plan>) -> Result<Inputs, Error> {
    let mut inputs = Inputs::default();
    inputs.clusters = cache.clusters.state();
    inputs.tenants = cache.tenants.state();
    inputs.realms = cache.realms.state();
    inputs.domains = cache.domains.state();
    for name in inputs.secret_names() {
        let Some(listed) = find(&cache.secrets, &name) else { continue };
        let known = previous.and_then(|plan| plan.inputs.secrets.get(&name)).cloned();
        let secret = match known {
            Some(s) if s.metadata.resource_version == listed.metadata.resource_version => Some(s),
            _ => {
                let api = Api::<Lenient<Secret>>::namespaced(client.clone(), &name.namespace);
                in_time(api.get_opt(&name.name)).await?.map(|secret| secret.into_inner().into())
            }
        };
        inputs.secrets.extend(secret.map(|secret| (name, secret)));
    }
    Ok(inputs)
}
