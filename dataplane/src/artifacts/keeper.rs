//! The one task that opens, configures and closes a tenant's store.

use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crosstie_crds::snapshot;
use crosstie_federation::store::{StoreError, Transfer};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;
use tonic::Status;

use super::domain::Domain;
use super::{STALL, blocking, errors};
use crate::worker::Shared;
use crate::worker::tenants::Tenant;

const RETRY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub(super) struct Wanted {
    pub(super) tenant: Arc<Tenant>,
    pub(super) settings: Arc<snapshot::Artifacts>,
}

#[derive(Clone)]
pub(super) enum State {
    Off,
    Opening,
    Open(Arc<Domain>),
    Failed(Status),
}

type Import = (Transfer, oneshot::Sender<Result<(), StoreError>>);

pub(super) struct Keeper {
    pub(super) folder: PathBuf,
    pub(super) wanted: watch::Sender<Option<Wanted>>,
    pub(super) state: watch::Sender<State>,
    imports: mpsc::Sender<Import>,
    _task: AbortOnDropHandle<()>,
}

impl Keeper {
    pub(super) fn start(folder: PathBuf, wanted: Wanted, shared: &Arc<Shared>) -> Arc<Self> {
        let (wanted, state) =
            (watch::Sender::new(Some(wanted)), watch::Sender::new(State::Opening));
        let (imports, imported) = mpsc::channel(1);
        let task = Task {
            folder: folder.clone(),
            shared: Arc::downgrade(shared),
            wanted: wanted.subscribe(),
            state: state.clone(),
            open: None,
        };
        let _task = AbortOnDropHandle::new(tokio::spawn(task.run(imported)));
        Arc::new(Self { folder, wanted, state, imports, _task })
    }

    /// False once it is unwanted and has closed its store, so that another could open that.
    pub(super) fn want(&self, wanted: Option<Wanted>) -> bool {
        let is_wanted = wanted.is_some();
        let was_wanted = self.wanted.send_replace(wanted).is_some();
        is_wanted || was_wanted || !matches!(*self.state.borrow(), State::Off)
    }

    pub(super) async fn stop(&self) {
        self.want(None);
        let _ = timeout(RETRY, self.state.subscribe().wait_for(|s| matches!(s, State::Off))).await;
    }

    /// Waits while the store is being opened.
    pub(super) async fn domain(&self) -> Result<Arc<Domain>, Status> {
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
    pub(super) async fn import(&self, transfer: Transfer) -> Result<(), StoreError> {
        let (answer, answered) = oneshot::channel();
        self.imports.send((transfer, answer)).await.map_err(|_| StoreError::Closed)?;
        answered.await.unwrap_or(Err(StoreError::Closed))
    }
}

struct Task {
    folder: PathBuf,
    shared: Weak<Shared>,
    wanted: watch::Receiver<Option<Wanted>>,
    state: watch::Sender<State>,
    open: Option<(Arc<Domain>, AbortOnDropHandle<()>)>,
}

impl Task {
    async fn run(mut self, mut imports: mpsc::Receiver<Import>) {
        let mut last_failure = None;
        loop {
            let wanted = self.wanted.borrow_and_update().clone();
            let failure = self.bring_about(wanted).await.err();
            if let Some(cause) = failure.as_ref().filter(|_| failure != last_failure) {
                tracing::error!(folder = %self.folder.display(), cause, "an artifact store failed");
            }
            last_failure = failure;
            tokio::select! {
                Ok(()) = self.wanted.changed() => {}
                Some((transfer, answer)) = imports.recv() => {
                    self.close().await;
                    let _ = answer.send(blocking(|| transfer.install()).await);
                }
                () = sleep(RETRY), if last_failure.is_some() => {}
                else => return,
            }
        }
    }

    async fn bring_about(&mut self, wanted: Option<Wanted>) -> Result<(), String> {
        let Some(wanted) = wanted else {
            self.close().await;
            self.state.send_replace(State::Off);
            return Ok(());
        };
        let domain = match &self.open {
            Some((domain, _)) if Arc::ptr_eq(&domain.tenant, &wanted.tenant) => domain.clone(),
            _ => self.reopen(&wanted).await.map_err(|error| {
                let status = errors::status(error);
                self.state.send_replace(State::Failed(status.clone()));
                status.message().to_owned()
            })?,
        };
        // Only now, so that no request sees a view that lacks the peers' records.
        let configured = domain.configure(wanted.settings).await;
        self.state.send_replace(State::Open(domain));
        configured.map_err(|error| error.to_string())
    }

    async fn reopen(&mut self, wanted: &Wanted) -> Result<Arc<Domain>, StoreError> {
        if !matches!(*self.state.borrow(), State::Failed(_)) {
            self.close().await;
        }
        let (folder, wanted) = (self.folder.clone(), wanted.clone());
        let domain = Arc::new(blocking(move || Domain::open(&folder, wanted)).await?);
        let announcer = tokio::spawn(domain.announce(self.shared.clone()));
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
