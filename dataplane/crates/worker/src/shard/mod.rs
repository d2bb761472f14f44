//! The routing threads, as the rest of the worker sees them.
//!
//! Each owns some of the connections. A thread that routes a message to another's connection leaves
//! it in the session's queue, and tells the owner through a lock-free inbox.

mod closing;
mod compression;
mod connection;
mod event_loop;
mod inbound;
mod lanes;
mod link;
mod opening;
mod outbound;
mod protocol;
mod reading;
mod stash;
mod timeouts;
mod wire;

use std::io;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use crossbeam_queue::ArrayQueue;
use crosstie_crds::snapshot::ConnectionLimits;
use crosstie_host::Host;
use crosstie_host::login::Verdict;
use crosstie_host::realms::RoutingThreads;

pub(super) use connection::{Arrival, Role};
use event_loop::EventLoop;
pub(super) use protocol::Protocol;

/// A set of threads is one bit for each.
const MAX_THREADS: usize = u64::BITS as usize;
/// Past this many notices, a thread looks at all its connections instead.
const INBOX_NOTICES: usize = 4096;

enum Command {
    Adopt(Box<Arrival>),
    SetLimits(ConnectionLimits),
    /// The gate has judged the step of a login that has this number.
    Resume {
        slot: u32,
        step: u64,
        verdict: Box<Verdict>,
    },
    Stop,
}

struct Inbox {
    notices: ArrayQueue<u32>,
    overflowed: AtomicBool,
    /// Whether the thread has been woken since it last looked here.
    woken: AtomicBool,
    waker: mio::Waker,
    commands: mpsc::Sender<Command>,
    connections: AtomicUsize,
    /// Whether any socket was behind at the last sweep.
    has_unsent: AtomicBool,
}

pub(super) struct Shards {
    inboxes: Vec<Inbox>,
    draining: AtomicBool,
}

/// The threads before they start.
pub(super) struct Threads {
    shards: Arc<Shards>,
    unstarted: Vec<(mio::Poll, mpsc::Receiver<Command>)>,
}

impl Shards {
    pub(super) fn new(count: usize) -> io::Result<(Arc<Self>, Threads)> {
        let mut inboxes = Vec::new();
        let mut threads = Vec::new();
        for _ in 0..count.min(MAX_THREADS) {
            let poll = mio::Poll::new()?;
            let (commands, receiver) = mpsc::channel();
            inboxes.push(Inbox {
                notices: ArrayQueue::new(INBOX_NOTICES),
                overflowed: AtomicBool::new(false),
                woken: AtomicBool::new(false),
                waker: mio::Waker::new(poll.registry(), event_loop::WAKER)?,
                commands,
                connections: AtomicUsize::new(0),
                has_unsent: AtomicBool::new(false),
            });
            threads.push((poll, receiver));
        }
        let shards = Arc::new(Self { inboxes, draining: AtomicBool::new(false) });
        Ok((shards.clone(), Threads { shards, unstarted: threads }))
    }

    /// Gives a connection to the thread that has the fewest.
    pub(super) fn adopt(&self, arrival: Arrival) {
        let least_busy =
            self.inboxes.iter().min_by_key(|inbox| inbox.connections.load(Ordering::Relaxed));
        if let Some(inbox) = least_busy {
            inbox.connections.fetch_add(1, Ordering::Relaxed);
            inbox.command(Command::Adopt(Box::new(arrival)));
        }
    }

    pub(super) fn set_limits(&self, limits: &ConnectionLimits) {
        self.inboxes.iter().for_each(|inbox| inbox.command(Command::SetLimits(limits.clone())));
    }

    pub(super) fn refuse_new_sessions(&self) {
        self.draining.store(true, Ordering::SeqCst);
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.inboxes.iter().any(|inbox| inbox.has_unsent.load(Ordering::Relaxed))
    }

    pub(super) fn stop(&self) {
        self.inboxes.iter().for_each(|inbox| inbox.command(Command::Stop));
    }
}

impl RoutingThreads for Shards {
    fn post(&self, shard: u32, slot: u32) -> u64 {
        let inbox = &self.inboxes[shard as usize];
        if inbox.notices.push(slot).is_err() {
            inbox.overflowed.store(true, Ordering::SeqCst);
        }
        1 << shard
    }

    fn wake(&self, mut set: u64) {
        while set != 0 {
            self.inboxes[set.trailing_zeros() as usize].wake();
            set &= set - 1;
        }
    }
}

impl Inbox {
    fn command(&self, command: Command) {
        // Sending fails only once the thread has stopped.
        if self.commands.send(command).is_ok() {
            self.wake();
        }
    }

    fn wake(&self) {
        if !self.woken.swap(true, Ordering::AcqRel)
            && let Err(error) = self.waker.wake()
        {
            tracing::error!(%error, "cannot wake a routing thread");
        }
    }
}

impl Threads {
    pub(super) fn spawn(self, host: &Arc<Host>) -> io::Result<()> {
        let Self { shards, unstarted } = self;
        for (index, (poll, commands)) in (0..).zip(unstarted) {
            let shards = shards.clone();
            let host = host.clone();
            std::thread::Builder::new().name(format!("route-{index}")).spawn(move || {
                let run = || EventLoop::new(index, poll, commands, shards, host).run();
                // A worker that has lost a thread would look healthy and serve only some clients.
                match std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)) {
                    Ok(Ok(())) => return,
                    Ok(Err(error)) => {
                        tracing::error!(%error, "a routing thread cannot wait for its sockets")
                    }
                    Err(_) => {}
                }
                std::process::abort();
            })?;
        }
        Ok(())
    }
}
