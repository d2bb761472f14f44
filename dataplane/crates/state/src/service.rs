//! One service's variables, locks and containers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crosstie_proto::state as proto;
use crosstie_shm::variables::Variables;
use crosstie_shm::{Error as Local, Segment, Transaction, View};
use tokio::task::coop::consume_budget;
use tokio_util::task::AbortOnDropHandle;

use crate::client::answer;
use crate::link::Link;
use crate::{
    Applied, Batch, Client, Error, ErrorKind, Mirror, Update, Variable, Watch, attachment, wire,
};

/// How long [`Service::update`] goes on losing to other writers.
const MERGE_TIME: Duration = Duration::from_secs(30);

/// A service. Each method uses the mapping if it can, and otherwise the network. Through the
/// mapping it blocks its thread while another process has the lock, for at most 5 seconds, and
/// while the service moves.
#[derive(Clone)]
pub struct Service {
    client: Client,
    name: Arc<str>,
    link: Arc<Link>,
    _attachment: Option<Arc<AbortOnDropHandle<()>>>,
}

impl Service {
    pub(crate) fn unattached(client: Client, name: &str) -> Self {
        Self { client, name: name.into(), link: Link::new("it is not attached"), _attachment: None }
    }

    pub(crate) async fn attach(client: Client, name: &str) -> Result<Self, Error> {
        let service = Self::unattached(client.clone(), name);
        let task = attachment::start(client, service.name.clone(), service.link.clone()).await?;
        Ok(Self { _attachment: Some(task.into()), ..service })
    }

    /// A copy of a variable.
    pub async fn get(&self, name: &str) -> Result<Option<Variable>, Error> {
        let mut value = Vec::new();
        Ok(self.get_into(name, &mut value).await?.map(|version| Variable::new(value, version)))
    }

    /// Replaces the contents of `value` with a variable's, and returns its version.
    #[inline]
    pub async fn get_into(&self, name: &str, value: &mut Vec<u8>) -> Result<Option<u64>, Error> {
        consume_budget().await;
        let local = self.link.run(|mapping| {
            mapping
                .segment
                .read(|view| mapping.variables.get_into(view, name, value))
                .map_err(suspect)
        });
        match local {
            // A reader cannot hold writers off, but the worker can.
            Ok(Err(Local::Timeout)) | Err(_) => Box::pin(self.fetch(name, value)).await,
            Ok(outcome) => Ok(outcome?),
        }
    }

    /// Sets a variable, and returns its version.
    pub async fn set(&self, name: &str, value: &[u8]) -> Result<u64, Error> {
        match self.edit(|variables, tx| variables.set(tx, name, value)).await {
            Some(outcome) => outcome,
            None => Ok(Box::pin(self.send(&Batch::new().set(name, value))).await?.revision),
        }
    }

    /// Deletes a variable, if it exists.
    pub async fn delete(&self, name: &str) -> Result<(), Error> {
        self.apply(&Batch::new().delete(name)).await.map(drop)
    }

    /// Sets a variable if it has `version`, or with 0 does not exist. Returns its new version.
    pub async fn compare_and_swap(
        &self,
        name: &str,
        version: u64,
        value: &[u8],
    ) -> Result<u64, Error> {
        Ok(self.apply(&Batch::new().expect(name, version).set(name, value)).await?.revision)
    }

    /// Adds to a variable that holds an integer in decimal, or does not exist. Returns the sum.
    pub async fn increment(&self, name: &str, amount: i64) -> Result<i64, Error> {
        let sum = self.apply(&Batch::new().add(name, amount)).await?.sums.pop();
        sum.ok_or_else(|| Error::new(ErrorKind::Unavailable, "the worker's answer has no sum"))
    }

    /// Applies all of a batch, or none of it.
    pub async fn apply(&self, batch: &Batch) -> Result<Applied, Error> {
        match self.edit(|variables, tx| variables.apply(tx, batch)).await {
            Some(outcome) => outcome,
            None => Box::pin(self.send(batch)).await,
        }
    }

    /// Sets a variable to what `merge` makes of its value. If another write comes between, it asks
    /// `merge` again, for up to 30 seconds.
    pub async fn update(
        &self,
        name: &str,
        mut merge: impl FnMut(Option<&[u8]>) -> Vec<u8>,
    ) -> Result<Variable, Error> {
        let (start, mut old) = (Instant::now(), Vec::new());
        loop {
            let version = self.get_into(name, &mut old).await?;
            let value = merge(version.map(|_| &old[..]));
            match self.compare_and_swap(name, version.unwrap_or(0), &value).await {
                Err(error)
                    if error.kind() == ErrorKind::Conflict && start.elapsed() < MERGE_TIME => {}
                outcome => return outcome.map(|version| Variable::new(value, version)),
            }
        }
    }

    /// Takes a lock for `lease`, and returns its fencing token, or nothing if it is held.
    pub async fn lock(&self, name: &str, lease: Duration) -> Result<Option<u64>, Error> {
        match self.edit(|variables, tx| variables.lock(tx, name, lease)).await {
            Some(outcome) => outcome,
            None => Ok(Some(self.lease(name, 0, lease).await?).filter(|token| *token != 0)),
        }
    }

    /// Makes a lease that has not run out last for `lease` from now.
    pub async fn renew(&self, name: &str, token: u64, lease: Duration) -> Result<(), Error> {
        match self.edit(|variables, tx| variables.renew(tx, name, token, lease)).await {
            Some(outcome) => outcome,
            None if token == 0 => Err(Local::Fenced.into()),
            None => self.lease(name, token, lease).await.map(drop),
        }
    }

    /// Gives a lock up.
    pub async fn unlock(&self, name: &str, token: u64) -> Result<(), Error> {
        if let Some(outcome) = self.edit(|variables, tx| variables.unlock(tx, name, token)).await {
            return outcome;
        }
        let request =
            proto::UnlockRequest { service: self.name.to_string(), name: name.into(), token };
        answer(self.client.rpc().unlock(self.client.request(request))).await.map(drop)
    }

    /// Every variable whose name starts with `prefix`, by name. It uses the network.
    pub async fn list(&self, prefix: &str) -> Result<Update, Error> {
        let request = proto::ListRequest { service: self.name.to_string(), prefix: prefix.into() };
        answer(self.client.rpc().list(self.client.request(request))).await.map(wire::take_update)
    }

    /// Follows the variables whose names start with `prefix`, from the revision `after`. With 0,
    /// it starts with all of them. It uses the network.
    pub async fn watch(&self, prefix: &str, after: u64) -> Result<Watch, Error> {
        let request = proto::WatchRequest {
            service: self.name.to_string(),
            prefix: prefix.into(),
            after,
            must_exist: false,
        };
        Watch::start(self.client.clone(), request).await
    }

    /// Keeps a copy, in this process, of the variables whose names start with `prefix`.
    pub async fn mirror(&self, prefix: &str) -> Result<Mirror, Error> {
        Mirror::start(self.watch(prefix, 0).await?).await
    }

    /// Waits until what was written to a persistent service is on disk.
    pub async fn flush(&self) -> Result<(), Error> {
        self.send(&Batch::new()).await.map(drop)
    }

    /// Reads containers, as [`Segment::read`] does. `read` must not use this service.
    pub fn read<T>(&self, mut read: impl FnMut(&View<'_>) -> Result<T, Local>) -> Result<T, Error> {
        Ok(self.link.run(|mapping| mapping.segment.read(&mut read)).map_err(not_mapped)??)
    }

    /// Changes containers, as [`Segment::write`] does. If the service moves first, `write` runs
    /// again in the fresh segment. It must not use this service.
    pub fn write<T>(
        &self,
        mut write: impl FnMut(&mut Transaction<'_>) -> Result<T, Local>,
    ) -> Result<T, Error> {
        Ok(self.link.run(|mapping| mapping.segment.write(&mut write)).map_err(not_mapped)??)
    }

    /// The current segment, for rings, or the reason that it is not mapped. Ask again after
    /// [`Moved`](Local::Moved). Unlike the other methods, it does not notice that the worker has died.
    pub fn segment(&self) -> Result<Segment, Error> {
        let current =
            self.link.run(|mapping| mapping.segment.read(|_| Ok(mapping.segment.clone())));
        Ok(current.map_err(not_mapped)??)
    }

    /// Nothing if it is for the worker to do.
    async fn edit<T>(
        &self,
        mut edit: impl FnMut(&Variables, &mut Transaction<'_>) -> Result<T, Local>,
    ) -> Option<Result<T, Error>> {
        consume_budget().await;
        let local = self.link.run(|mapping| {
            mapping.segment.write(|tx| edit(&mapping.variables, tx)).map_err(suspect)
        });
        match local {
            Ok(Err(Local::ReadOnly)) | Err(_) => None,
            Ok(outcome) => Some(outcome.map_err(Error::from)),
        }
    }

    async fn fetch(&self, name: &str, value: &mut Vec<u8>) -> Result<Option<u64>, Error> {
        let request = proto::GetRequest { service: self.name.to_string(), name: name.into() };
        let variable = answer(self.client.rpc().get(self.client.request(request))).await?.variable;
        let version = variable.as_ref().map(|variable| variable.version);
        *value = variable.unwrap_or_default().value;
        Ok(version)
    }

    async fn send(&self, batch: &Batch) -> Result<Applied, Error> {
        let request = proto::ApplyRequest {
            service: self.name.to_string(),
            operations: wire::send_batch(batch),
        };
        let response = answer(self.client.rpc().apply(self.client.request(request))).await?;
        let mut applied = Applied::default();
        (applied.revision, applied.sums) = (response.revision, response.sums);
        Ok(applied)
    }

    async fn lease(&self, name: &str, token: u64, lease: Duration) -> Result<u64, Error> {
        let lease_ms = lease.as_millis().try_into().unwrap_or(u64::MAX);
        let request = proto::LockRequest {
            service: self.name.to_string(),
            name: name.into(),
            lease_ms,
            token,
        };
        Ok(answer(self.client.rpc().lock(self.client.request(request))).await?.token)
    }
}

/// Nothing but damage can remove a service's variables.
#[inline]
fn suspect(error: Local) -> Local {
    if error == Local::NotFound { Local::Corrupt("its variables are gone") } else { error }
}

fn not_mapped(reason: Arc<str>) -> Error {
    Error::new(ErrorKind::NotMapped, format!("the service is not mapped: {reason}"))
}
