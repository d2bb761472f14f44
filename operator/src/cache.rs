//! The watched copy of everything that the operator reads.

use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_crds::compile::Name;
use crosstie_crds::resources::{ApplicationRealm, FederationDomain, RouterCluster, Tenant};
use futures_util::{StreamExt, TryStreamExt};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{self, Secret, Service, ServiceAccount};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::core::PartialObjectMeta;
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::authority::Pod;
use crate::health::Health;
use crate::lenient::Lenient;
use crate::workload::{CLUSTER_LABEL, MANAGED, role_of};

const RETRY: Backoff = Backoff::constant(Duration::from_secs(2));
/// A watch on a connection that died silently is noticed only when it is due to end, which by
/// default takes five minutes. The next one resumes from the same position.
const WATCH_SECONDS: u32 = 15;
/// For the client: bounds the wait for a list, which the watcher does not.
pub const READ_TIMEOUT: Duration = Duration::from_secs(2 * WATCH_SECONDS as u64);

pub struct Cache {
    pub clusters: Store<RouterCluster>,
    pub tenants: Store<Tenant>,
    pub realms: Store<ApplicationRealm>,
    pub domains: Store<FederationDomain>,
    /// Names and versions only. A Secret's content is fetched when a resource refers to it.
    pub secrets: Store<PartialObjectMeta<Secret>>,
    pub stateful_sets: Store<StatefulSet>,
    pub services: Store<Service>,
    pub service_accounts: Store<ServiceAccount>,
    pub budgets: Store<PodDisruptionBudget>,
    pods: Store<PartialObjectMeta<v1::Pod>>,
    pub changes: watch::Sender<()>,
}

impl Cache {
    /// Watches `namespace`, or else all of them.
    pub fn start(
        client: &Client,
        namespace: Option<&str>,
        health: &Arc<Health>,
        tasks: &mut JoinSet<()>,
    ) -> Self {
        let changes = watch::Sender::new(());
        let mut watches = Watches { client, namespace, health, tasks, changes };
        let all = watcher::Config::default().timeout(WATCH_SECONDS);
        let ours = all.clone().labels(&format!("{}={}", MANAGED.0, MANAGED.1));
        Self {
            clusters: watches.start(&all),
            tenants: watches.start(&all),
            realms: watches.start(&all),
            domains: watches.start(&all),
            secrets: watches.start(&all),
            stateful_sets: watches.start(&ours),
            services: watches.start(&ours),
            service_accounts: watches.start(&ours),
            budgets: watches.start(&ours),
            pods: watches.start(&ours),
            changes: watches.changes,
        }
    }

    /// Waits until every kind has been listed. A plan made earlier would withdraw live realms.
    pub async fn filled(&self) -> Option<()> {
        self.clusters.wait_until_ready().await.ok()?;
        self.tenants.wait_until_ready().await.ok()?;
        self.realms.wait_until_ready().await.ok()?;
        self.domains.wait_until_ready().await.ok()?;
        self.secrets.wait_until_ready().await.ok()?;
        self.stateful_sets.wait_until_ready().await.ok()?;
        self.services.wait_until_ready().await.ok()?;
        self.budgets.wait_until_ready().await.ok()?;
        self.pods.wait_until_ready().await.ok()?;
        self.service_accounts.wait_until_ready().await.ok()
    }

    /// A cluster's workers and proxies, with those that are on their way out.
    pub fn pods_of(&self, cluster: &Name) -> Vec<Pod> {
        let pods = self.pods.state_filter(|pod| is_node(pod, cluster)).into_iter();
        pods.filter_map(|pod| Some(Pod { name: pod.name_any(), uid: pod.uid()? })).collect()
    }

    pub fn has_pod(&self, cluster: &Name, pod: &Pod) -> bool {
        let live = find(&self.pods, &cluster.sibling(&pod.name));
        live.is_some_and(|live| live.metadata.uid.as_ref() == Some(&pod.uid))
    }
}

fn is_node(pod: &PartialObjectMeta<v1::Pod>, cluster: &Name) -> bool {
    pod.metadata.namespace.as_ref() == Some(&cluster.namespace)
        && pod.labels().get(CLUSTER_LABEL) == Some(&cluster.name)
        && role_of(&cluster.name, &pod.name_any()).is_some()
}

/// A kind that can be watched.
pub trait Watched:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + Debug
    + DeserializeOwned
    + Send
    + Sync
    + 'static
{
}

impl<K> Watched for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + DeserializeOwned
        + Send
        + Sync
        + 'static
{
}

pub fn find<K: Watched>(store: &Store<K>, name: &Name) -> Option<Arc<K>> {
    store.get(&ObjectRef::new(&name.name).within(&name.namespace))
}

struct Watches<'a> {
    client: &'a Client,
    namespace: Option<&'a str>,
    health: &'a Arc<Health>,
    tasks: &'a mut JoinSet<()>,
    changes: watch::Sender<()>,
}

impl Watches<'_> {
    fn start<K: Watched>(&mut self, config: &watcher::Config) -> Store<K> {
        let (store, writer) = reflector::store();
        let api = match self.namespace {
            Some(namespace) => Api::<Lenient<K>>::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        };
        let events =
            watcher(api, config.clone()).map_ok(Lenient::unwrap).modify(slim).reflect(writer);
        let (health, changes) = (self.health.clone(), self.changes.clone());
        self.tasks.spawn(async move {
            let mut events = pin!(events);
            let mut backoff = RETRY;
            while let Some(event) = events.next().await {
                match event {
                    Ok(watcher::Event::Init | watcher::Event::InitApply(_)) => {}
                    Ok(_) => changes.send_replace(()),
                    // An expired position is routine: the watcher lists again.
                    Err(watcher::Error::WatchError(status)) if status.code == 410 => {}
                    Err(error) => {
                        tracing::warn!(kind = %K::kind(&()), %error, "a watch failed");
                        health.lost_contact();
                        backoff.wait().await;
                    }
                }
            }
        });
        store
    }
}

/// Drops the bulk of an object's metadata. kubectl's annotation holds even a Secret's content.
fn slim<K: Watched>(object: &mut K) {
    let metadata = object.meta_mut();
    metadata.managed_fields = None;
    // A Service's annotations are among what the operator keeps as it should be.
    if let Some(annotations) = metadata.annotations.as_mut().filter(|_| K::kind(&()) != "Service") {
        annotations.retain(|key, _| key.starts_with("crosstie.dev/"));
    }
}
