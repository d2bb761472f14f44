//! The watched copy of everything that the operator reads.

use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use crosstie_crds::compile::Name;
use crosstie_crds::resources::{ApplicationRealm, RouterCluster, Tenant};
use futures_util::StreamExt;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{Secret, Service, ServiceAccount};
use kube::core::PartialObjectMeta;
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::health::Health;
use crate::workload::MANAGED;

const RETRY: Duration = Duration::from_secs(2);
/// A watch on a connection that died silently is noticed only when it is due to end, which by
/// default takes five minutes. The next one resumes from the same position.
const WATCH_SECONDS: u32 = 15;
/// For the client: bounds the wait for a list, which the watcher does not.
pub const READ_TIMEOUT: Duration = Duration::from_secs(2 * WATCH_SECONDS as u64);

pub struct Cache {
    pub clusters: Store<RouterCluster>,
    pub tenants: Store<Tenant>,
    pub realms: Store<ApplicationRealm>,
    /// Names and versions only. A Secret's content is fetched when a resource refers to it.
    pub secrets: Store<PartialObjectMeta<Secret>>,
    pub stateful_sets: Store<StatefulSet>,
    pub services: Store<Service>,
    pub service_accounts: Store<ServiceAccount>,
    pub changes: watch::Sender<()>,
}

impl Cache {
    pub fn start(client: &Client, health: &Arc<Health>, tasks: &mut JoinSet<()>) -> Self {
        let mut watches = Watches { client, health, tasks, changes: watch::Sender::new(()) };
        let all = watcher::Config::default().timeout(WATCH_SECONDS);
        let ours = all.clone().labels(&format!("{}={}", MANAGED.0, MANAGED.1));
        Self {
            clusters: watches.start(&all),
            tenants: watches.start(&all),
            realms: watches.start(&all),
            secrets: watches.start(&all),
            stateful_sets: watches.start(&ours),
            services: watches.start(&ours),
            service_accounts: watches.start(&ours),
            changes: watches.changes,
        }
    }

    /// Waits until every kind has been listed. A plan made earlier would withdraw live realms.
    pub async fn filled(&self) -> Option<()> {
        self.clusters.wait_until_ready().await.ok()?;
        self.tenants.wait_until_ready().await.ok()?;
        self.realms.wait_until_ready().await.ok()?;
        self.secrets.wait_until_ready().await.ok()?;
        self.stateful_sets.wait_until_ready().await.ok()?;
        self.services.wait_until_ready().await.ok()?;
        self.service_accounts.wait_until_ready().await.ok()
    }
}

/// A kind that can be watched.
pub trait Watched:
    Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static
{
}

impl<K> Watched for K where
    K: Resource<DynamicType = ()> + Clone + Debug + DeserializeOwned + Send + Sync + 'static
{
}

pub fn find<K: Watched>(store: &Store<K>, name: &Name) -> Option<Arc<K>> {
    store.get(&ObjectRef::new(&name.name).within(&name.namespace))
}

struct Watches<'a> {
    client: &'a Client,
    health: &'a Arc<Health>,
    tasks: &'a mut JoinSet<()>,
    changes: watch::Sender<()>,
}

impl Watches<'_> {
    fn start<K: Watched>(&mut self, config: &watcher::Config) -> Store<K> {
        let (store, writer) = reflector::store();
        let events = watcher(Api::<K>::all(self.client.clone()), config.clone());
        let events = events.modify(slim).reflect(writer);
        let (health, changes) = (self.health.clone(), self.changes.clone());
        self.tasks.spawn(async move {
            let mut events = pin!(events);
            while let Some(event) = events.next().await {
                match event {
                    Ok(watcher::Event::Init | watcher::Event::InitApply(_)) => {}
                    Ok(_) => changes.send_replace(()),
                    // An expired position is routine: the watcher lists again.
                    Err(watcher::Error::WatchError(status)) if status.code == 410 => {}
                    Err(error) => {
                        tracing::warn!(kind = %K::kind(&()), %error, "a watch failed");
                        health.lost_contact();
                        tokio::time::sleep(RETRY).await;
                    }
                }
            }
        });
        store
    }
}

/// Drops the bulk of an object's metadata. kubectl's annotation holds even a Secret's content.
fn slim<K: Resource>(object: &mut K) {
    let metadata = object.meta_mut();
    metadata.managed_fields = None;
    if let Some(annotations) = &mut metadata.annotations {
        annotations.retain(|key, _| key.starts_with("crosstie.dev/"));
    }
}
