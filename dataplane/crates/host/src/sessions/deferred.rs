//! The messages of a session that cannot be routed at once: calls of the router's own procedures,
//! and everything from a role that has an authorizer. One task takes them in order.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use crosstie_router::{Refusal, Rule, SessionKey, reason};
use crosstie_wamp::{DecodeError, Id, MAX_NESTING, Message, Scratch, Serializer};
use futures_util::future::{AbortHandle, BoxFuture, abortable};
use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::authorizer::{AuthorizationRequest, Authorizer};
use crate::budget::{Charge, Pool};
use crate::invocation::{Invocation, Progress};
use crate::realms::SharedRealm;
use crate::tenants::Caller;
use crate::{Host, Services};

/// What the router's own procedures and topics begin with.
const ROUTER_PREFIX: &str = "crosstie.";
/// Past this many waiting bytes, a connection is not read.
const PAUSE_BYTES: usize = 256 << 10;
/// Past this many, a session that cannot be paused is ended.
const MAX_BYTES: usize = 64 << 20;
/// What a waiting message costs besides its bytes.
const OVERHEAD_BYTES: usize = 64;
const MAX_CALLS: usize = 1024;

/// Whether a message may have to leave the fast path even though its role has no authorizer.
#[inline]
pub fn may_be_deferred(message: &Message<'_>) -> bool {
    match message {
        Message::Call { procedure: uri, .. }
        | Message::Publish { topic: uri, .. }
        | Message::Register { procedure: uri, .. } => uri.starts_with(ROUTER_PREFIX),
        Message::Cancel { .. } => true,
        _ => false,
    }
}

/// The session whose messages are deferred.
#[derive(Clone)]
pub(super) struct SessionContext {
    pub(super) host: Weak<Host>,
    pub(super) realm: Arc<SharedRealm>,
    pub(super) session: SessionKey,
    pub(super) caller: Caller,
    pub(super) serializer: Serializer,
    pub(super) peer: Option<SocketAddr>,
}

enum Job {
    /// A message that the realm has not seen, and that may need the authorizer's verdict.
    Authorize(Vec<u8>),
    /// A CALL of one of the router's procedures, whose request ID the realm has noted.
    Serve(Vec<u8>),
    Cancel(Id),
    /// A message with a bad value, whose request must fail in its turn.
    Reject(Vec<u8>, DecodeError),
}

/// A job, and its part of the tenant's room for input.
struct ChargedJob {
    job: Job,
    charge: Charge,
}

/// The deferred messages of one session, and the task that works them off.
pub(super) struct DeferredQueue {
    context: SessionContext,
    jobs: mpsc::UnboundedSender<ChargedJob>,
    waiting: Arc<AtomicUsize>,
    /// Once set, every message comes here, which keeps them in order.
    pub(super) takes_all: bool,
    _task: AbortOnDropHandle<()>,
}

impl DeferredQueue {
    pub(super) fn new(context: SessionContext, runtime: &tokio::runtime::Handle) -> Self {
        // The queue is bounded by its bytes, which `waiting` counts.
        let (jobs, queue) = mpsc::unbounded_channel();
        let waiting = Arc::<AtomicUsize>::default();
        let task = runtime.spawn(work_off(context.clone(), queue, waiting.clone()));
        Self { context, jobs, waiting, takes_all: false, _task: AbortOnDropHandle::new(task) }
    }

    pub(super) fn is_behind(&self) -> bool {
        let waiting = self.waiting.load(Ordering::Relaxed);
        waiting > PAUSE_BYTES || waiting > 0 && self.context.realm.share().room(Pool::Input) == 0
    }

    /// Takes a message whose payload has a bad value.
    pub(super) fn push_rejected(&self, bytes: &[u8], cause: DecodeError) {
        self.enqueue(Job::Reject(bytes.into(), cause));
    }

    /// Takes a message that [`may_be_deferred`], or with `takes_all` any message.
    pub(super) fn push(&self, message: &Message<'_>, bytes: &[u8], scratch: &Scratch) {
        let SessionContext { realm, session, .. } = &self.context;
        let job = match message {
            _ if self.takes_all => Some(Job::Authorize(bytes.into())),
            _ => realm.with(|realm| match message {
                Message::Call { request, .. } => {
                    realm.note_call(*session, *request).then(|| Job::Serve(bytes.into()))
                }
                Message::Cancel { request, .. } => {
                    realm.receive(*session, message, scratch);
                    Some(Job::Cancel(*request))
                }
                // A rule that allows nothing: no client may publish or register as the router.
                _ => {
                    realm.receive_under(Rule::default(), *session, message, scratch);
                    None
                }
            }),
        };
        if let Some(job) = job {
            self.enqueue(job);
        }
    }

    fn enqueue(&self, job: Job) {
        let SessionContext { realm, session, .. } = &self.context;
        if self.waiting.fetch_add(job.bytes(), Ordering::Relaxed) > MAX_BYTES {
            let refusal =
                Refusal::new(reason::LIMIT_EXCEEDED, "too many of its messages are waiting");
            return realm.with(|realm| realm.abort(*session, refusal));
        }
        let charge = realm.share().force(Pool::Input, job.bytes());
        let _ = self.jobs.send(ChargedJob { job, charge });
    }
}

impl Job {
    fn bytes(&self) -> usize {
        match self {
            Self::Authorize(bytes) | Self::Serve(bytes) | Self::Reject(bytes, _) => {
                bytes.len() + OVERHEAD_BYTES
            }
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

async fn work_off(
    context: SessionContext,
    mut queue: mpsc::UnboundedReceiver<ChargedJob>,
    waiting: Arc<AtomicUsize>,
) {
    let mut calls = Calls::default();
    let mut authorizer = Authorizer::default();
    loop {
        let ChargedJob { job, charge } = tokio::select! {
            biased;
            Some(request) = calls.running.next() => {
                calls.handles.remove(&request);
                continue;
            }
            Some(job) = queue.recv() => job,
            else => return,
        };
        context.realm.ready().await;
        match &job {
            Job::Reject(bytes, cause) => context.reject(bytes, *cause),
            Job::Serve(bytes) => {
                context.read(bytes, |message, scratch| calls.start(&context, message, scratch))
            }
            Job::Cancel(request) => calls.cancel(*request),
            Job::Authorize(bytes) => {
                let mut question = None;
                context.read(bytes, |message, scratch| {
                    question = AuthorizationRequest::of(message, scratch)
                        .filter(|_| !may_be_deferred(message))
                });
                let verdict = match question {
                    Some(question) => authorizer.decide(&context, question).await,
                    None => None,
                };
                context.read(bytes, |message, scratch| {
                    calls.pass_on(&context, verdict, message, scratch)
                });
            }
        }
        waiting.fetch_sub(charge.amount(), Ordering::Relaxed);
    }
}

impl SessionContext {
    fn reject(&self, bytes: &[u8], cause: DecodeError) {
        let scratch = Scratch::new();
        if let Some(head) = Message::decode_head(bytes, self.serializer, MAX_NESTING, &scratch) {
            self.realm.with(|realm| realm.reject_payload(self.session, &head, cause, &scratch));
        }
    }

    /// Decodes a queued message again. That cannot fail, since it was decoded before it was queued.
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
        context: &SessionContext,
        verdict: Option<Result<Rule, Refusal>>,
        message: &Message<'_>,
        scratch: &Scratch,
    ) {
        let realm = &context.realm;
        let session = context.session;
        let verdict = match message {
            Message::Cancel { request, .. } => {
                self.cancel(*request);
                None
            }
            Message::Call { request, .. } if may_be_deferred(message) => {
                if realm.with(|realm| realm.note_call(session, *request)) {
                    self.start(context, message, scratch);
                }
                return;
            }
            _ if may_be_deferred(message) => Some(Ok(Rule::default())),
            _ => verdict,
        };
        realm.with(|realm| match verdict {
            Some(Ok(rule)) => realm.receive_under(rule, session, message, scratch),
            Some(Err(refusal)) => realm.reject(session, message, &refusal, scratch),
            None => realm.receive(session, message, scratch),
        });
    }

    fn start(&mut self, context: &SessionContext, message: &Message<'_>, scratch: &Scratch) {
        let &Message::Call { request, ref options, procedure, ref payload } = message else {
            return;
        };
        let results = Progress { realm: context.realm.clone(), session: context.session, request };
        let begin = || {
            if self.handles.len() >= MAX_CALLS || self.handles.contains_key(&request) {
                let message = "a session may have 1024 calls of the router's procedures in flight, each with its own ID";
                return Err(Refusal::new(reason::LIMIT_EXCEEDED, message));
            }
            let invocation = Invocation::read(
                context.caller.clone(),
                procedure,
                options,
                payload,
                &results,
                scratch,
            )?;
            Ok(abortable(Services::call(
                context.host.upgrade().ok_or_else(Refusal::shutdown)?,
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
        if let Some(call) = self.handles.get(&request) {
            call.abort();
        }
    }
}
