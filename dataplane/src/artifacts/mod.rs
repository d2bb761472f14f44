//! Each tenant's artifacts, and the domains that it follows.
//!
//! The stores are on the home worker. Any worker checks who is asking (`gate`), and passes the
//! request on if it is not the home itself.

mod backup;
mod domain;
mod errors;
mod fetch;
mod follower;
mod gate;
mod keeper;
mod listing;
mod partners;
mod peer;
mod reading;
mod report;
mod service;
mod upload;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub(crate) use gate::{client_route, peer_route, serves};
use keeper::{Keeper, Wanted};
use tempfile::TempDir;
use tonic::Status;

use crate::worker::{Shared, lock};

/// How long a client or a peer may leave a transfer waiting.
const STALL: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Artifacts {
    /// By tenant. One that is no longer wanted stays until it has closed its store.
    keepers: Mutex<BTreeMap<String, Arc<Keeper>>>,
    /// Stands in for a data directory.
    temporary: Mutex<Option<TempDir>>,
}

impl Artifacts {
    /// Tells each tenant's keeper what is now wanted. No data is deleted for a tenant that is gone.
    pub(crate) fn apply(&self, shared: &Arc<Shared>) {
        let is_home = matches!(shared.home(), Ok(None));
        let tenants = shared.tenants.all();
        let mut wanted: BTreeMap<_, _> = (tenants.iter().filter(|_| is_home))
            .filter_map(|(name, tenant)| {
                let settings = Arc::new(tenant.settings().artifacts.clone()?);
                Some((name.clone(), Wanted { tenant: tenant.clone(), settings }))
            })
            .collect();
        let mut keepers = lock(&self.keepers);
        keepers.retain(|name, keeper| keeper.want(wanted.remove(name)));
        for (name, wanted) in wanted {
            match self.root(shared) {
                Ok(root) => drop(
                    keepers.insert(name.clone(), Keeper::start(root.join(name), wanted, shared)),
                ),
                Err(error) => tracing::error!(tenant = name, %error, "no folder for artifacts"),
            }
        }
    }

    fn root(&self, shared: &Shared) -> io::Result<PathBuf> {
        let mut temporary = lock(&self.temporary);
        let data = match (&shared.data_dir, &mut *temporary) {
            (Some(data), _) => data.as_path(),
            (None, Some(folder)) => folder.path(),
            (None, none) => {
                tracing::warn!(
                    "artifacts last only until this process ends; --data-dir keeps them"
                );
                none.insert(TempDir::with_prefix("crosstie-")?).path()
            }
        };
        Ok(data.join("artifacts"))
    }

    fn keeper(&self, tenant: &str) -> Result<Arc<Keeper>, Status> {
        let keeper = lock(&self.keepers).get(tenant).cloned();
        keeper.ok_or_else(|| {
            Status::unavailable("the home worker does not have this tenant's artifacts yet")
        })
    }

    pub(crate) async fn shutdown(&self) {
        let keepers = std::mem::take(&mut *lock(&self.keepers));
        for keeper in keepers.values() {
            keeper.stop().await;
        }
        lock(&self.temporary).take();
    }
}

/// Runs work that waits for a disk. It goes on to its end even if the caller does not.
async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(done) => done,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down, and will drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}
