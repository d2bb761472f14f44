//! One service, or its mirror, as requests see it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant};

use crosstie_router::Refusal;
use crosstie_shm::Error;
use tokio::sync::{Semaphore, SetOnce, watch};

use crate::generation::Generation;
use crate::registry::Counters;
use crate::supervisor::{Cause, SegmentSupervisor};
use crate::{blocking, refusals};
use crosstie_host::lock;
use crosstie_host::tenants::Tenant;

const MAX_CLIENTS: u32 = 1024;
/// Requests in the segment at once. A client that stalls its lock can tie up only this many threads.
const TURNS: usize = 2;
const ATTEMPTS: usize = 4;

pub(crate) struct SharedService {
    pub(crate) name: String,
    pub(crate) tenant: Arc<Tenant>,
    pub(crate) counters: Arc<Counters>,
    pub(crate) is_mirror: bool,
    pub(crate) persistent: AtomicBool,
    /// Of a mirror: what the home last said, for a home that has lost its snapshot.
    pub(crate) persistent_at_home: AtomicBool,
    /// How often it went back to its last sound copy.
    pub(crate) losses: AtomicU64,
    /// Why it is no longer served.
    pub(crate) closed: SetOnce<Refusal>,
    /// Marked after writes, and when the tenant's settings change.
    pub(crate) changed: watch::Sender<()>,
    /// Marked only when the settings change.
    pub(crate) reviewed: watch::Sender<()>,
    pub(crate) supervisor: Arc<tokio::sync::Mutex<SegmentSupervisor>>,
    pub(crate) watch_thread: OnceLock<Thread>,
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

/// Keeps a service from being removed as idle.
pub(crate) struct ServiceHandle {
    service: Arc<SharedService>,
    is_client: bool,
}

impl SharedService {
    pub(crate) fn new(
        name: &str,
        tenant: &Arc<Tenant>,
        counters: &Arc<Counters>,
        generation: Generation,
        supervisor: SegmentSupervisor,
        is_mirror: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            tenant: tenant.clone(),
            counters: counters.clone(),
            is_mirror,
            persistent: false.into(),
            persistent_at_home: false.into(),
            losses: 0.into(),
            closed: SetOnce::new(),
            changed: watch::Sender::new(()),
            reviewed: watch::Sender::new(()),
            supervisor: Arc::new(supervisor.into()),
            watch_thread: OnceLock::new(),
            current: Mutex::new(generation.into()),
            turns: Semaphore::new(TURNS).into(),
            users: Mutex::new(Users { all: 0, clients: 0, last_left: Instant::now() }),
        })
    }

    pub(crate) fn current(&self) -> Arc<Generation> {
        lock(&self.current).clone()
    }

    /// The caller must hold the `supervisor` lock.
    pub(crate) fn replace(&self, generation: Generation) {
        *lock(&self.current) = generation.into();
        self.changed.send_replace(());
    }

    pub(crate) fn check_open(&self) -> Result<(), Refusal> {
        self.closed.get().cloned().map_or(Ok(()), Err)
    }

    pub(crate) fn is_persistent(&self) -> bool {
        self.persistent.load(Ordering::Relaxed)
    }

    /// Whether the service is persistent, be this the service or its mirror.
    pub(crate) fn is_kept(&self) -> bool {
        self.is_persistent() || self.persistent_at_home.load(Ordering::Relaxed)
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<()> {
        let receiver = self.changed.subscribe();
        self.watch_thread.get().inspect(|background| background.unpark());
        receiver
    }

    /// Runs `work` on the segment, and again on a fresh one if that is stalled, damaged or retired.
    pub(crate) async fn run<T: Send + 'static>(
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
    pub(crate) async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Generation) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let losses = self.losses.load(Ordering::Relaxed);
        let value = self.run(work).await?;
        if self.is_persistent() {
            let written = Instant::now();
            self.with_supervisor(move |supervisor, service| supervisor.cover(service, written))
                .await?;
            if self.losses.load(Ordering::Relaxed) != losses {
                return Err(refusals::unavailable(
                    "the segment was damaged, and the write may be lost".into(),
                ));
            }
        }
        Ok(value)
    }

    /// Passes on an error that a fresh segment would not cure. It blocks.
    pub(crate) fn recover(&self, generation: &Generation, error: Error) -> Result<(), Refusal> {
        let Some(cause) = Cause::of(&error) else { return Err(refusals::of_segment(error)) };
        // After `Moved`, this waits for the move to end.
        let mut supervisor = self.supervisor.blocking_lock();
        if self.current().number == generation.number {
            supervisor.relocate(self, cause)
        } else {
            Ok(())
        }
    }

    pub(crate) async fn with_supervisor<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut SegmentSupervisor, &Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let service = self.clone();
        let mut supervisor = self.supervisor.clone().lock_owned().await;
        blocking(move || work(&mut supervisor, &service)).await?
    }

    pub(crate) fn handle(self: &Arc<Self>) -> ServiceHandle {
        lock(&self.users).all += 1;
        ServiceHandle { service: self.clone(), is_client: false }
    }

    pub(crate) fn clients(&self) -> u32 {
        lock(&self.users).clients
    }

    pub(crate) fn is_idle_for(&self, time: Duration) -> bool {
        let users = lock(&self.users);
        users.all == 0 && users.last_left.elapsed() >= time
    }
}

impl ServiceHandle {
    /// Counts it as an attachment or a watch.
    pub(crate) fn into_client(mut self) -> Result<Self, Refusal> {
        let mut users = lock(&self.service.users);
        self.is_client = users.clients < MAX_CLIENTS;
        users.clients += u32::from(self.is_client);
        drop(users);
        let full =
            || refusals::limit(format!("a service may have {MAX_CLIENTS} attachments and watches"));
        if self.is_client { Ok(self) } else { Err(full()) }
    }
}

impl std::ops::Deref for ServiceHandle {
    type Target = Arc<SharedService>;

    fn deref(&self) -> &Arc<SharedService> {
        &self.service
    }
}

impl Drop for ServiceHandle {
    fn drop(&mut self) {
        let mut users = lock(&self.service.users);
        users.all -= 1;
        users.clients -= u32::from(self.is_client);
        users.last_left = Instant::now();
    }
}
