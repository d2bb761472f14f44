//! One tenant's relay and metastore on this worker.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use crosstie_crds::snapshot;
use crosstie_host::grpc::status_of;
use crosstie_host::tenants::Tenant;
use crosstie_host::{Host, lock};
use crosstie_metastore::{Credentials, Error, Metastore};
use crosstie_sim::Relay;
use tempfile::TempDir;
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};
use tonic::Status;

/// The most streams, watches and waits on queues that one tenant may have open.
const MAX_STREAMS: usize = 1024;
const FILE: &str = "metastore.redb";

pub(crate) struct TenantSimulation {
    pub(crate) tenant: Arc<Tenant>,

    pub(crate) relay: Relay,
    pub(crate) batches: AtomicU64,
    pub(crate) bytes: AtomicU64,
    streams: Arc<Semaphore>,
    folder: Option<PathBuf>,
    embedded: OnceCell<(Metastore, Option<TempDir>)>,
    zookeeper: Mutex<Option<(BTreeSet<String>, Metastore)>>,
}

impl TenantSimulation {
    pub(crate) fn new(tenant: Arc<Tenant>, host: &Host) -> Self {
        Self {
            relay: Relay::default(),
            batches: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            folder: host.data_dir().map(|dir| dir.join("simulation").join(tenant.name())),
            embedded: OnceCell::new(),
            zookeeper: Mutex::new(None),
            tenant,
        }
    }

    /// Drops the connection to a ZooKeeper that the settings no longer name.
    pub(crate) fn configure(&self, settings: Option<&snapshot::Simulation>) {
        let servers = settings.map(|settings| &settings.zookeeper);
        lock(&self.zookeeper).take_if(|(connected, _)| servers != Some(connected));
    }

    pub(crate) fn open_stream(&self) -> Result<OwnedSemaphorePermit, Status> {
        let full = |_| Status::resource_exhausted("the tenant has 1024 simulation streams open");
        self.streams.clone().try_acquire_owned().map_err(full)
    }

    pub(crate) fn streams(&self) -> u64 {
        (MAX_STREAMS - self.streams.available_permits()) as u64
    }

    /// Opens a store that is on the volume already, so that it counts against the quota.
    pub(crate) async fn count_stored_bytes(&self) {
        if self.folder.as_ref().is_some_and(|folder| folder.join(FILE).exists())
            && let Err(error) = self.embedded().await
        {
            tracing::error!(tenant = self.tenant.name(), %error, "cannot open the metastore");
        }
    }

    pub(crate) async fn store(
        &self,
        settings: &snapshot::Simulation,
        host: &Host,
    ) -> Result<Metastore, Status> {
        if !settings.zookeeper.is_empty() {
            return Ok(self.zookeeper(&settings.zookeeper)?);
        }
        Ok(match host.home().map_err(status_of)? {
            Some(home) => Metastore::over(home.channel, self.credentials()?),
            None => self.embedded().await?,
        })
    }

    /// Tells the home whose request it is, as the host's own channels do.
    fn credentials(&self) -> Result<Credentials, Error> {
        Credentials::new(Some(self.tenant.name()), None)
    }

    fn zookeeper(&self, servers: &BTreeSet<String>) -> Result<Metastore, Error> {
        let mut current = lock(&self.zookeeper);
        if let Some((_, store)) = current.as_ref().filter(|(connected, _)| connected == servers) {
            return Ok(store.clone());
        }
        let root = format!("/crosstie/{}", self.tenant.name());
        let store = Metastore::zookeeper(&Vec::from_iter(servers), &root)?;
        *current = Some((servers.clone(), store.clone()));
        Ok(store)
    }

    async fn embedded(&self) -> Result<Metastore, Error> {
        Ok(self.embedded.get_or_try_init(|| self.open()).await?.0.clone())
    }

    async fn open(&self) -> Result<(Metastore, Option<TempDir>), Error> {
        let unfit = |error| Error::Storage(format!("cannot make its folder: {error}"));
        let (folder, temporary) = match &self.folder {
            Some(folder) => (folder.clone(), None),
            None => {
                let tenant = self.tenant.name();
                tracing::warn!(tenant, "without --data-dir, the metastore ends with this process");
                let temporary = TempDir::new().map_err(unfit)?;
                (temporary.path().into(), Some(temporary))
            }
        };
        tokio::fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&folder)
            .await
            .map_err(unfit)?;
        let mut claim =
            self.tenant.quotas.claim(0).map_err(|refusal| Error::Full(refusal.to_string()))?;
        let mut is_opening = true;
        let quota = move |bytes| {
            if std::mem::take(&mut is_opening) {
                claim.restore(bytes);
            }
            claim.resize(bytes).map_err(|refusal| refusal.to_string())
        };
        Ok((Metastore::embedded_within(folder.join(FILE), quota).await?, temporary))
    }
}
