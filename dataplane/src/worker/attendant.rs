//! The messages of a session that cannot be routed at once: calls of the router's own procedures,
//! and everything from a role that has an authorizer. One task takes them in order.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use crosstie_router::{Refusal, Rule, SessionKey, reason};
use crosstie_wamp::{Id, MAX_NESTING, Message, Scratch, Serializer};
use futures_util::future::{AbortHandle, BoxFuture, abortable};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::authorizer::{Question, Referee};
use super::invocation::{Invocation, Progress};
use super::realms::SharedRealm;
use super::tenants::Caller;
use super::{Shared, services};

/// What the router's own procedures and topics begin with.
const OWN: &str = "crosstie.";
/// Past this many waiting bytes, a connection is not read.
const PAUSE_BYTES: usize = 256 << 10;
/// Past this many, a session that cannot be paused is ended.
const MAX_BYTES: usize = 64 << 20;
/// What a waiting message costs besides its bytes.
const OVERHEAD_BYTES: usize = 64;
const MAX_CALLS: usize = 1024;

/// Whether a message of an ordinary role may be for the attendant.
#[inline]
pub(super) fn concerns(message: &Message<'_>) -> bool {
    match message {
        Message::Call { procedure: uri, .. }
        | Message::Publish { topic: uri, .. }
        | Message::Register { procedure: uri, .. } => uri.starts_with(OWN),
        Message::Cancel { .. } => true,
        _ => false,
    }
}

/// Whom an attendant serves.
#[derive(Clone)]
pub(super) struct Client {
    pub(super) shared: Weak<Shared>,
    pub(super) realm: Arc<SharedRealm>,
    pub(super) session: SessionKey,
    pub(super) caller: Caller,
    pub(super) serializer: Serializer,
    pub(super) peer: Option<SocketAddr>,
}

enum Job {
    /// A message that the realm has not seen.
    Judge(Vec<u8>),
    /// A CALL that it has noted.
    Serve(Vec<u8>),
    Cancel(Id),
}

pub(super) struct Attendant {
    client: Client,
    jobs: mpsc::UnboundedSender<Job>,
    waiting: Arc<AtomicUsize>,
    /// Once set, every message comes here, which keeps them in order.
    pub(super) judges: bool,
    _task: AbortOnDropHandle<()>,
}

impl Attendant {
    pub(super) fn new(client: Client, runtime: &tokio::runtime::Handle) -> Self {
        let ((jobs, queue), waiting) = (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
        let task = runtime.spawn(attend(client.clone(), queue, waiting.clone()));
        Self { client, jobs, waiting, judges: false, _task: AbortOnDropHandle::new(task) }
    }

    pub(super) fn is_behind(&self) -> bool {
        self.waiting.load(Ordering::Relaxed) > PAUSE_BYTES
    }

    /// Takes a message that [`concerns`] it, or any if it `judges`.
    pub(super) fn take(&self, message: &Message<'_>, bytes: &[u8], scratch: &Scratch) {
        let Client { realm, session, .. } = &self.client;
        let job = match message {
            _ if self.judges => Some(Job::Judge(bytes.into())),
            _ => realm.with(|realm| match message {
                Message::Call { request, .. } => {
                    realm.note_call(*session, *request).then(|| Job::Serve(bytes.into()))
                }
                Message::Cancel { request, .. } => {
                    realm.receive(*session, message, scratch);
                    Some(Job::Cancel(*request))
                }
                _ => {
                    realm.receive_under(Rule::default(), *session, message, scratch);
                    None
                }
            }),
        };
        let Some(job) = job else { return };
        if self.waiting.fetch_add(job.bytes(), Ordering::Relaxed) > MAX_BYTES {
            let refusal =
                Refusal::new(reason::LIMIT_EXCEEDED, "too many of its messages are waiting");
            return realm.with(|realm| realm.abort(*session, refusal));
        }
        let _ = self.jobs.send(job);
    }
}

impl Job {
    fn bytes(&self) -> usize {
        match self {
            Self::Judge(bytes) | Self::Serve(bytes) => bytes.len() + OVERHEAD_BYTES,
            Self::Cancel(_) => OVERHEAD_BYTES,
        }
    }
}

/// The calls of the router's procedures that a session has in flight. They start in order.
#[derive(Default)]
struct Calls {
    running: FuturesUnordered<BoxFuture<'static, Id>>,
    handles: HashMap<Id, AbortHandle>,
}

async fn attend(
    client: Client,
    mut queue: mpsc::UnboundedReceiver<Job>,
    waiting: Arc<AtomicUsize>,
) {
    let (mut calls, mut referee) = (Calls::default(), Referee::default());
    loop {
        let job = tokio::select! {
            biased;
            Some(request) = calls.running.next() => {
                calls.handles.remove(&request);
                continue;
            }
            Some(job) = queue.recv() => job,
            else => return,
        };
        match &job {
            Job::Serve(bytes) => {
                client.read(bytes, |message, scratch| calls.start(&client, message, scratch))
            }
            Job::Cancel(request) => calls.cancel(*request),
            Job::Judge(bytes) => {
                let mut question = None;
                client.read(bytes, |message, scratch| {
                    question = Question::of(message, scratch).filter(|_| !concerns(message))
                });
                let verdict = match question {
                    Some(question) => referee.decide(&client, question).await,
                    None => None,
                };
                client.read(bytes, |message, scratch| {
                    calls.pass_on(&client, verdict, message, scratch)
                });
            }
        }
        waiting.fetch_sub(job.bytes(), Ordering::Relaxed);
    }
}

impl Client {
    /// The bytes have been decoded once before.
    fn read(&self, bytes: &[u8], work: impl FnOnce(&Message<'_>, &Scratch)) {
        let scratch = Scratch::new();
        if let Ok(message) = Message::decode(bytes, self.serializer, MAX_NESTING, &scratch) {
            work(&message, &scratch);
        }
    }
}

impl Calls {
    fn pass_on(
        &mut self,
        client: &Client,
        verdict: Option<Rule>,
        message: &Message<'_>,
        scratch: &Scratch,
    ) {
        let (realm, session) = (&client.realm, client.session);
        let verdict = match message {
            Message::Cancel { request, .. } => {
                self.cancel(*request);
                None
            }
            Message::Call { request, .. } if concerns(message) => {
                if realm.with(|realm| realm.note_call(session, *request)) {
                    self.start(client, message, scratch);
                }
                return;
            }
            _ if concerns(message) => Some(Rule::default()),
            _ => verdict,
        };
        realm.with(|realm| match verdict {
            Some(rule) => realm.receive_under(rule, session, message, scratch),
            None => realm.receive(session, message, scratch),
        });
    }

    fn start(&mut self, client: &Client, message: &Message<'_>, scratch: &Scratch) {
        let &Message::Call { request, ref options, procedure, ref payload } = message else {
            return;
        };
        let results = Progress { realm: client.realm.clone(), session: client.session, request };
        let begin = || {
            if self.handles.len() >= MAX_CALLS || self.handles.contains_key(&request) {
                let message = "a session may have 1024 calls of the router's procedures in flight, each with its own ID";
                return Err(Refusal::new(reason::LIMIT_EXCEEDED, message));
            }
            let invocation = Invocation::read(
                client.caller.clone(),
                procedure,
                options,
                payload,
                &results,
                scratch,
            )?;
            Ok(abortable(services::call(
                client.shared.upgrade().ok_or_else(Refusal::shutdown)?,
                invocation,
            )))
        };
        match begin() {
            Err(refusal) => results.finish(Err(refusal)),
            Ok((call, handle)) => {
                self.handles.insert(request, handle);
                self.running.push(Box::pin(async move {
                    let canceled = |_| {
                        Err(Refusal::new(crosstie_wamp::reason::CANCELED, "the caller cancelled"))
                    };
                    results.finish(call.await.unwrap_or_else(canceled));
                    request
                }));
            }
        }
    }

    fn cancel(&self, request: Id) {
        self.handles.get(&request).inspect(|call| call.abort());
    }
}
