//! One controller per kind. These are the only tasks that change anything but the Lease in the
//! API, and they do so only on the leader.

mod children;
mod cluster;
mod credentials;
mod domain;
mod events;
mod nodes;
mod readiness;
mod realm;
mod secrets;
pub mod status;
mod tenant;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use crosstie_backoff::Backoff;
use futures_util::{StreamExt, stream};
use kube::runtime::events::Recorder;
use kube::{Client, Resource};
use tokio::sync::watch;
use tokio::task::JoinSet;

use crate::cache::{Cache, Watched};
use crate::election::Leader;
use crate::error::Error;
use crate::fleet::Fleet;
use crate::metrics;
use crate::plan::{Plan, Plans};
use crate::workload::Settings;

pub const FIELD_MANAGER: &str = "crosstie-operator";
const RETRY: Backoff = Backoff::constant(Duration::from_secs(5));
/// A CA comes due for rotation without any event.
const RESYNC: Duration = Duration::from_secs(600);
const CONCURRENT_RECONCILES: usize = 8;

pub struct Context {
    pub client: Client,
    pub cache: Arc<Cache>,
    pub fleet: Arc<Fleet>,
    pub plans: Plans,
    pub workers: Settings,
    pub leader: watch::Receiver<Leader>,
    pub events: Recorder,
}

impl Context {
    fn leads(&self) -> bool {
        *self.leader.borrow() == Leader::Here
    }
}

trait Controller: Watched {
    /// Whether it also has work on a replica that does not lead.
    const FOLLOWS: bool = false;

    /// Starts a pass, and gives the resources to reconcile in it.
    fn begin<'a>(plan: &'a Plan, context: &Context) -> &'a [Arc<Self>];

    /// Makes no request if nothing differs.
    fn reconcile(
        &self,
        plan: &Plan,
        context: &Context,
    ) -> impl Future<Output = Result<(), Error>> + Send;
}

pub fn start(context: Context, tasks: &mut JoinSet<()>) {
    use crosstie_crds::resources::{ApplicationRealm, FederationDomain, RouterCluster, Tenant};
    let context = Arc::new(context);
    tasks.spawn(run::<RouterCluster>(context.clone()));
    tasks.spawn(run::<Tenant>(context.clone()));
    tasks.spawn(run::<FederationDomain>(context.clone()));
    tasks.spawn(run::<ApplicationRealm>(context));
}

/// Passes over all resources of a kind whenever the plan, a node's report or the leader changes.
async fn run<K: Controller>(context: Arc<Context>) {
    let (mut plans, mut reports) = (context.plans.clone(), context.fleet.changes.subscribe());
    let mut leader = context.leader.clone();
    let mut backoff = RETRY;
    loop {
        reports.mark_unchanged();
        leader.mark_unchanged();
        let plan = plans.borrow_and_update().clone();
        let mut failed = false;
        if let Some(plan) = plan {
            let resources = K::begin(&plan, &context).iter();
            let pass: Vec<_> = resources.map(|r| succeeds(&**r, &plan, &context)).collect();
            let mut pass = stream::iter(pass).buffer_unordered(CONCURRENT_RECONCILES);
            while let Some(succeeded) = pass.next().await {
                failed |= !succeeded;
            }
        }
        tokio::select! {
            changed = plans.changed() => if changed.is_err() { return },
            _ = reports.changed() => {}
            Ok(()) = leader.changed() => {}
            () = tokio::time::sleep(if failed { backoff.next_pause() } else { RESYNC }) => {}
        }
    }
}

/// Returns false if it should soon be tried again.
async fn succeeds<K: Controller>(resource: &K, plan: &Plan, context: &Context) -> bool {
    let metadata = Resource::meta(resource);
    // There are no finalizers: the garbage collector removes what a resource owns.
    if metadata.deletion_timestamp.is_some() || !(K::FOLLOWS || context.leads()) {
        return true;
    }
    metrics::RECONCILES.fetch_add(1, Ordering::Relaxed);
    let Err(error) = resource.reconcile(plan, context).await else { return true };
    if !error.is_outdated() {
        metrics::RECONCILE_ERRORS.fetch_add(1, Ordering::Relaxed);
        let name = crosstie_crds::compile::Name::of(metadata);
        tracing::warn!(kind = %K::kind(&()), %name, %error, "cannot reconcile");
    }
    // Sending the same invalid object again would be a write, and of no use.
    matches!(error, Error::Refused(_)) && error.is_lasting()
}
