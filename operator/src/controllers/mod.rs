//! One controller per kind. These are the only tasks that change anything in the API.

mod children;
mod cluster;
mod realm;
mod status;
mod tenant;

use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use kube::{Client, Resource};
use tokio::task::JoinSet;

use crate::cache::{Cache, Watched};
use crate::error::Error;
use crate::fleet::Fleet;
use crate::plan::{Plan, Plans};
use crate::workload::Settings;

const FIELD_MANAGER: &str = "crosstie-operator";
const RETRY: Duration = Duration::from_secs(5);
const CONCURRENT_RECONCILES: usize = 8;

pub struct Context {
    pub client: Client,
    pub cache: Arc<Cache>,
    pub fleet: Arc<Fleet>,
    pub plans: Plans,
    pub workers: Settings,
}

trait Controller: Watched {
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
    use crosstie_crds::resources::{ApplicationRealm, RouterCluster, Tenant};
    let context = Arc::new(context);
    tasks.spawn(run::<RouterCluster>(context.clone()));
    tasks.spawn(run::<Tenant>(context.clone()));
    tasks.spawn(run::<ApplicationRealm>(context));
}

/// Passes over all resources of a kind whenever the plan or a worker's report changes.
async fn run<K: Controller>(context: Arc<Context>) {
    let (mut plans, mut reports) = (context.plans.clone(), context.fleet.changes.subscribe());
    loop {
        reports.mark_unchanged();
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
            () = tokio::time::sleep(RETRY), if failed => {}
        }
    }
}

async fn succeeds<K: Controller>(resource: &K, plan: &Plan, context: &Context) -> bool {
    let metadata = Resource::meta(resource);
    // There are no finalizers: the garbage collector removes what a resource owns.
    if metadata.deletion_timestamp.is_some() {
        return true;
    }
    let Err(error) = resource.reconcile(plan, context).await else { return true };
    if !error.is_outdated() {
        let name = crosstie_crds::compile::Name::of(metadata);
        tracing::warn!(kind = %K::kind(&()), %name, %error, "cannot reconcile");
    }
    false
}
