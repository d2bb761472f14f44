//! The one task that opens, configures and closes a tenant's store.

use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_crds::snapshot;
use crosstie_federation::store::{StoreError, Transfer};
use crosstie_host::Host;
use crosstie_host::tenants::Tenant;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use crate::domain::Domain;
use crate::{STALL, blocking, errors};

const RETRY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(crate) struct DesiredStore {
    pub(crate) tenant: Arc<Tenant>,
    pub(crate) settings: Arc<snapshot::Artifacts>,
}

#[derive(Clone)]
pub(crate) enum State {
    Off,
    Opening,
    Open(Arc<Domain>),
    Failed(Status),
}

type Import = (Transfer, oneshot::Sender<Result<(), StoreError>>);

pub(crate) struct StoreSupervisor {
    pub(crate) folder: PathBuf,
    pub(crate) desired: watch::Sender<Option<DesiredStore>>,
    pub(crate) state: watch::Sender<State>,
    imports: mpsc::Sender<Import>,
    _task: AbortOnDropHandle<()>,
}

impl StoreSupervisor {
    pub(crate) fn start(folder: PathBuf, desired: DesiredStore, host: &Arc<Host>) -> Arc<Self> {
        let desired = watch::Sender::new(Some(desired));
        let state = watch::Sender::new(State::Opening);
        let (imports, imported) = mpsc::channel(1);
        let task = Task {
            folder: folder.clone(),
            host: Arc::downgrade(host),
            desired: desired.subscribe(),
            state: state.clone(),
            open: None,
        };
        let _task = AbortOnDropHandle::new(tokio::spawn(task.run(imported)));
        Arc::new(Self { folder, desired, state, imports, _task })
    }

    /// False once it is unwanted and has closed its store, so that another could open that.
    pub(crate) fn want(&self, desired: Option<DesiredStore>) -> bool {
        let is_wanted = desired.is_some();
        let was_wanted = self.desired.send_replace(desired).is_some();
        is_wanted || was_wanted || !matches!(*self.state.borrow(), State::Off)
    }

    pub(crate) async fn stop(&self) {
        self.want(None);
        let _ = timeout(RETRY, self.state.subscribe().wait_for(|s| matches!(s, State::Off))).await;
    }

    /// Waits while the store is being opened.
    pub(crate) async fn domain(&self) -> Result<Arc<Domain>, Status> {
        let mut states = self.state.subscribe();
        let settled =
            timeout(STALL, states.wait_for(|state| !matches!(state, State::Opening))).await;
        match settled.ok().and_then(Result::ok).as_deref() {
            Some(State::Open(domain)) => Ok(domain.clone()),
            Some(State::Failed(status)) => Err(status.clone()),
            _ => Err(errors::status(StoreError::Closed)),
        }
    }

    /// Closes the store, replaces its ledger, and starts to open it again.
    pub(crate) async fn import(&self, transfer: Transfer) -> Result<(), StoreError> {
        let (answer, answered) = oneshot::channel();
        self.imports.send((transfer, answer)).await.map_err(|_| StoreError::Closed)?;
        answered.await.unwrap_or(Err(StoreError::Closed))
    }
}

struct Task {
    folder: PathBuf,
    host: Weak<Host>,
    desired: watch::Receiver<Option<DesiredStore>>,
    state: watch::Sender<State>,
    open: Option<(Arc<Domain>, AbortOnDropHandle<()>)>,
}

impl Task {
    async fn run(mut self, mut imports: mpsc::Receiver<Import>) {
        let mut last_failure = None;
        loop {
            let desired = self.desired.borrow_and_update().clone();
            let failure = self.reconcile(desired).await.err();
            if let Some(cause) = failure.as_ref().filter(|_| failure != last_failure) {
                tracing::error!(folder = %self.folder.display(), cause, "an artifact store failed");
            }
            last_failure = failure;
            tokio::select! {
                Ok(()) = self.desired.changed() => {}
                Some((transfer, answer)) = imports.recv() => {
                    self.close().await;
                    let _ = answer.send(blocking(|| transfer.install()).await);
                }
                () = sleep(RETRY), if last_failure.is_some() => {}
                else => return,
            }
        }
    }

    async fn reconcile(&mut self, desired: Option<DesiredStore>) -> Result<(), String> {
        let Some(desired) = desired else {
            self.close().await;
            self.state.send_replace(State::Off);
            return Ok(());
        };
        let domain = match &self.open {
            Some((domain, _)) if Arc::ptr_eq(&domain.tenant, &desired.tenant) => domain.clone(),
            _ => self.reopen(&desired).await.map_err(|error| {
                let status = errors::status(error);
                self.state.send_replace(State::Failed(status.clone()));
                status.message().to_owned()
            })?,
        };
        // Only now, so that no request sees a view that lacks the peers' records.
        let configured = domain.configure(desired.settings).await;
        self.state.send_replace(State::Open(domain));
        configured.map_err(|error| error.to_string())
    }

    async fn reopen(&mut self, desired: &DesiredStore) -> Result<Arc<Domain>, StoreError> {
        if !matches!(*self.state.borrow(), State::Failed(_)) {
            self.close().await;
        }
        let folder = self.folder.clone();
        let desired = desired.clone();
        let domain = Arc::new(blocking(move || Domain::open(&folder, desired)).await?);
        let announcer = tokio::spawn(domain.announce(self.host.clone()));
        self.open = Some((domain.clone(), AbortOnDropHandle::new(announcer)));
        Ok(domain)
    }

    async fn close(&mut self) {
        self.state.send_replace(State::Opening);
        if let Some((domain, _)) = self.open.take() {
            blocking(move || domain.close()).await;
        }
    }
}
