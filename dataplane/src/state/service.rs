//! One service, or its mirror, as requests see it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use crosstie_router::Refusal;
use crosstie_shm::Error;
use tokio::sync::{Semaphore, SetOnce, watch};

use super::custody::{Cause, Custody};
use super::generation::Generation;
use super::shelf::Tally;
use super::{blocking, refusals};
use crate::worker::lock;
use crate::worker::tenants::Tenant;

const MAX_CLIENTS: u32 = 1024;
/// Requests in the segment at once. A client that stalls its lock can tie up only this many threads.
const TURNS: usize = 2;
const ATTEMPTS: usize = 4;

pub(super) struct Service {
    pub(super) name: String,
    pub(super) tenant: Arc<Tenant>,
    pub(super) tally: Arc<Tally>,
    pub(super) is_mirror: bool,
    pub(super) persistent: AtomicBool,
    /// Of a mirror: what the home last said, for a home that has lost its snapshot.
    pub(super) persistent_at_home: AtomicBool,
    /// How often it went back to its last sound copy.
    pub(super) losses: AtomicU64,
    /// Why it is no longer served.
    pub(super) closed: SetOnce<Refusal>,
    /// Marked after writes, and when the tenant's settings change.
    pub(super) changed: watch::Sender<()>,
    /// Marked only when the settings change.
    pub(super) reviewed: watch::Sender<()>,
    pub(super) custody: Arc<tokio::sync::Mutex<Custody>>,
    pub(super) keeper: OnceLock<Thread>,
    current: Mutex<Arc<Generation>>,
    turns: Arc<Semaphore>,
    users: Mutex<Users>,
}

struct Users {
    all: u32,
    /// Those that are attachments and watches.
    clients: u32,
    last_left: Instant,
}

/// Keeps a service in being.
pub(super) struct Use {
    service: Arc<Service>,
    is_client: bool,
}

impl Service {
    pub(super) fn new(
        name: &str,
        tenant: &Arc<Tenant>,
        tally: &Arc<Tally>,
        generation: Generation,
        custody: Custody,
        is_mirror: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            tenant: tenant.clone(),
            tally: tally.clone(),
            is_mirror,
            persistent: false.into(),
            persistent_at_home: false.into(),
            losses: 0.into(),
            closed: SetOnce::new(),
            changed: watch::Sender::new(()),
            reviewed: watch::Sender::new(()),
            custody: Arc::new(custody.into()),
            keeper: OnceLock::new(),
            current: Mutex::new(generation.into()),
            turns: Semaphore::new(TURNS).into(),
            users: Mutex::new(Users { all: 0, clients: 0, last_left: Instant::now() }),
        })
    }

    pub(super) fn current(&self) -> Arc<Generation> {
        lock(&self.current).clone()
    }

    /// Only the holder of its custody may call this.
    pub(super) fn replace(&self, generation: Generation) {
        *lock(&self.current) = generation.into();
        self.changed.send_replace(());
    }

    pub(super) fn check_open(&self) -> Result<(), Refusal> {
        self.closed.get().cloned().map_or(Ok(()), Err)
    }

    pub(super) fn is_persistent(&self) -> bool {
        self.persistent.load(Ordering::Relaxed)
    }

    /// Whether the service is persistent, be this the service or its mirror.
    pub(super) fn is_kept(&self) -> bool {
        self.is_persistent() || self.persistent_at_home.load(Ordering::Relaxed)
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<()> {
        let receiver = self.changed.subscribe();
        self.keeper.get().inspect(|keeper| keeper.unpark());
        receiver
    }

    /// Runs `work` on the segment, and again on a fresh one if that is stalled, damaged or retired.
    pub(super) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Generation) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let turn = self.turns.clone().acquire_owned().await;
        let service = self.clone();
        let attempts = move || {
            let _turn = turn;
            for _ in 0..ATTEMPTS {
                service.check_open()?;
                let generation = service.current();
                match work(&generation) {
                    Err(error) => service.recover(&generation, error)?,
                    Ok(value) => return Ok(value),
                }
            }
            Err(refusals::unavailable(
                "a local client keeps stalling or damaging the service".into(),
            ))
        };
        blocking(attempts).await?
    }

    /// Like `run`, and a persistent service is on disk before it returns.
    pub(super) async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Generation) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let losses = self.losses.load(Ordering::Relaxed);
        let value = self.run(work).await?;
        if self.is_persistent() {
            let written = Instant::now();
            self.with_custody(move |custody, service| custody.cover(service, written)).await?;
            if self.losses.load(Ordering::Relaxed) != losses {
                return Err(refusals::unavailable(
                    "the segment was damaged, and the write may be lost".into(),
                ));
            }
        }
        Ok(value)
    }

    /// Passes on an error that a fresh segment would not cure. It blocks.
    pub(super) fn recover(&self, generation: &Generation, error: Error) -> Result<(), Refusal> {
        let Some(cause) = Cause::of(&error) else { return Err(refusals::of_segment(error)) };
        // After `Moved`, this waits for the move to end.
        let mut custody = self.custody.blocking_lock();
        if self.current().number == generation.number {
            custody.relocate(self, cause)
        } else {
            Ok(())
        }
    }

    pub(super) async fn with_custody<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Custody, &Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (service, mut custody) = (self.clone(), self.custody.clone().lock_owned().await);
        blocking(move || work(&mut custody, &service)).await?
    }

    pub(super) fn take_up(self: &Arc<Self>) -> Use {
        lock(&self.users).all += 1;
        Use { service: self.clone(), is_client: false }
    }

    pub(super) fn clients(&self) -> u32 {
        lock(&self.users).clients
    }

    pub(super) fn is_idle_for(&self, time: Duration) -> bool {
        let users = lock(&self.users);
        users.all == 0 && users.last_left.elapsed() >= time
    }
}

impl Use {
    /// Counts it as an attachment or a watch.
    pub(super) fn into_client(mut self) -> Result<Self, Refusal> {
        let mut users = lock(&self.service.users);
        self.is_client = users.clients < MAX_CLIENTS;
        users.clients += u32::from(self.is_client);
        drop(users);
        let full =
            || refusals::limit(format!("a service may have {MAX_CLIENTS} attachments and watches"));
        if self.is_client { Ok(self) } else { Err(full()) }
    }
}

impl std::ops::Deref for Use {
    type Target = Arc<Service>;

    fn deref(&self) -> &Arc<Service> {
        &self.service
    }
}

impl Drop for Use {
    fn drop(&mut self) {
        let mut users = lock(&self.service.users);
        users.all -= 1;
        users.clients -= u32::from(self.is_client);
        users.last_left = Instant::now();
    }
}
