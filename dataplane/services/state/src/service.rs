//! One service, or its mirror, as requests see it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use crosstie_host::lock;
use crosstie_host::tenants::Tenant;
use crosstie_router::Refusal;
use crosstie_shm::Error;
use tokio::sync::{Notify, Semaphore, SetOnce, watch};

use crate::generation::Generation;
use crate::refusals;
use crate::registry::{Counters, ServiceRegistry};
use crate::supervisor::{Cause, SegmentSupervisor};
use crate::threads::{TenantThreads, blocking};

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
    /// Each of these four wakes one task of the service, or is kept until that task next waits.
    pub(crate) checkpoint_due: Notify,
    pub(crate) writer_mapped: Notify,
    pub(crate) watcher_joined: Notify,
    pub(crate) last_user_left: Notify,
    threads: TenantThreads,
    /// Lets one caller of `with_supervisor` at a time take room among the tenant's threads.
    supervisor_queue: tokio::sync::Mutex<()>,
    current: Mutex<Arc<Generation>>,
    turns: Arc<Semaphore>,
    users: Mutex<Users>,
}

struct Users {
    all: u32,
    /// Those that are attachments and watches.
    clients: u32,
    /// Those that were given the segment for writing.
    local_writers: u32,
    last_left: Instant,
}

/// Keeps a service from being removed as idle.
pub(crate) struct ServiceHandle {
    service: Arc<SharedService>,
    is_client: bool,
    is_local_writer: bool,
}

impl SharedService {
    pub(crate) fn new(
        name: &str,
        registry: &ServiceRegistry,
        generation: Generation,
        supervisor: SegmentSupervisor,
        is_mirror: bool,
    ) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            tenant: registry.tenant.clone(),
            counters: registry.counters.clone(),
            is_mirror,
            persistent: false.into(),
            persistent_at_home: false.into(),
            losses: 0.into(),
            closed: SetOnce::new(),
            changed: watch::Sender::new(()),
            reviewed: watch::Sender::new(()),
            supervisor: Arc::new(supervisor.into()),
            checkpoint_due: Notify::new(),
            writer_mapped: Notify::new(),
            watcher_joined: Notify::new(),
            last_user_left: Notify::new(),
            threads: registry.threads.clone(),
            supervisor_queue: tokio::sync::Mutex::default(),
            current: Mutex::new(generation.into()),
            turns: Semaphore::new(TURNS).into(),
            users: Mutex::new(Users {
                all: 0,
                clients: 0,
                local_writers: 0,
                last_left: Instant::now(),
            }),
        })
    }

    pub(crate) fn current(&self) -> Arc<Generation> {
        lock(&self.current).clone()
    }

    /// The caller must hold the `supervisor` lock.
    pub(crate) fn replace(&self, generation: Generation) {
        *lock(&self.current) = generation.into();
        self.announce_change();
    }

    /// Wakes the watchers, and asks for a checkpoint. Nothing else would notice the change.
    pub(crate) fn announce_change(&self) {
        self.changed.send_replace(());
        self.checkpoint_due.notify_one();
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
        self.watcher_joined.notify_one();
        receiver
    }

    /// Runs `work` on the segment, and again on a fresh one if that is stalled, damaged or retired.
    pub(crate) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Generation) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Refusal> {
        let turn = Arc::new(self.turns.clone().acquire_owned().await);
        let work = Arc::new(work);
        for _ in 0..ATTEMPTS {
            let service = self.clone();
            let turn = turn.clone();
            let work = work.clone();
            let attempt = self.threads.requests.run(move || {
                let _turn = turn;
                service.check_open()?;
                let generation = service.current();
                Ok::<_, Refusal>((generation.number, work(&generation)))
            });
            let (generation, outcome) = attempt.await??;
            let error = match outcome {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            self.recover(generation, error).await?;
        }
        Err(refusals::unavailable("a local client keeps stalling or damaging the service".into()))
    }

    /// Like `run`, and a persistent service is on disk before it returns.
    pub(crate) async fn write<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Fn(&Generation) -> Result<T, Error> + Send + Sync + 'static,
    ) -> Result<T, Refusal> {
        let losses = self.losses.load(Ordering::Relaxed);
        let service = self.clone();
        // Announced from the writing thread, which goes on if the caller goes away.
        let announced = move |generation: &Generation| {
            let value = work(generation)?;
            service.announce_change();
            Ok(value)
        };
        let value = self.run(announced).await?;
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

    /// Passes on an error that a fresh segment would not cure.
    async fn recover(self: &Arc<Self>, generation: u64, error: Error) -> Result<(), Refusal> {
        let Some(cause) = Cause::of(&error) else { return Err(refusals::of_segment(error)) };
        // After `Moved`, this waits for the move to end.
        let recovery = self.with_supervisor(move |supervisor, service| {
            let has_moved = service.current().number != generation;
            if has_moved { Ok(()) } else { supervisor.relocate(service, cause) }
        });
        recovery.await
    }

    /// Runs `work` under the `supervisor` lock, where it may block.
    pub(crate) async fn with_supervisor<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut SegmentSupervisor, &Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let _queue = self.supervisor_queue.lock().await;
        // Room comes before the lock. Otherwise a change of settings, which needs the lock, would
        // wait for all the requests that are ahead in the queue for room.
        let room = self.threads.requests.reserve().await;
        let mut supervisor = self.supervisor.clone().lock_owned().await;
        let service = self.clone();
        let supervise = move || {
            let _room = room;
            work(&mut supervisor, &service)
        };
        blocking(supervise).await?
    }

    /// Like `with_supervisor`, ahead of all requests. It is for following the settings and closing.
    pub(crate) async fn with_supervisor_first(
        self: &Arc<Self>,
        work: impl FnOnce(&mut SegmentSupervisor, &Self) -> Result<(), Refusal> + Send + 'static,
    ) -> Result<(), Refusal> {
        let mut supervisor = self.supervisor.clone().lock_owned().await;
        let service = self.clone();
        self.threads.settings.run(move || work(&mut supervisor, &service)).await?
    }

    pub(crate) fn handle(self: &Arc<Self>) -> ServiceHandle {
        lock(&self.users).all += 1;
        ServiceHandle { service: self.clone(), is_client: false, is_local_writer: false }
    }

    pub(crate) fn clients(&self) -> u32 {
        lock(&self.users).clients
    }

    pub(crate) fn has_local_writers(&self) -> bool {
        lock(&self.users).local_writers > 0
    }

    /// When its last user left, unless it has one now.
    pub(crate) fn idle_since(&self) -> Option<Instant> {
        let users = lock(&self.users);
        (users.all == 0).then_some(users.last_left)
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

    /// Has the worker follow what the client writes through its mapping.
    pub(crate) fn count_as_local_writer(&mut self) {
        if !self.is_local_writer {
            self.is_local_writer = true;
            lock(&self.service.users).local_writers += 1;
            self.service.writer_mapped.notify_one();
        }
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
        users.local_writers -= u32::from(self.is_local_writer);
        users.last_left = Instant::now();
        if users.all == 0 {
            self.service.last_user_left.notify_one();
        }
    }
}
