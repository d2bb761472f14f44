//! The router's own session in a realm, by which it calls procedures and publishes events. It joins
//! when it is first needed.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crosstie_router::Refusal;
use crosstie_wamp::{Id, Kind, MAX_NESTING, Message, Scratch, Serializer, reason};
use serde_json::{Value, json};
use tokio::sync::oneshot;
use tokio_util::task::AbortOnDropHandle;

use super::local::LocalSession;
use crate::realms::ServedRealm;
use crate::{Host, json, lock};

/// A result becomes a tree, and none that the router asks for is large.
const MAX_RESULT_BYTES: usize = 64 << 10;

type Outcome = Result<Value, Refusal>;

/// Holds a realm's router session once one has been needed.
#[derive(Default)]
pub(crate) struct RouterSessionSlot(Mutex<Option<Running>>);

struct Running {
    session: Arc<RouterSession>,
    _reader: AbortOnDropHandle<()>,
}

struct RouterSession {
    local: LocalSession,
    /// The last request ID. It is held while sending, since IDs must arrive in order.
    last: Mutex<Id>,
    /// The calls that wait for their result, by request ID. Absent once the session has ended.
    waiting: Mutex<Option<HashMap<u64, oneshot::Sender<Outcome>>>>,
}

fn ended() -> Refusal {
    Refusal::new(reason::UNAVAILABLE, "the router's own session has ended")
}

impl RouterSession {
    fn send(
        &self,
        kind: Kind,
        uri: &str,
        arguments: &[Value],
        reply: Option<oneshot::Sender<Outcome>>,
    ) -> Result<u64, Refusal> {
        let mut last = lock(&self.last);
        let request = last.next().get();
        let message =
            json::encode(&(kind as u8, request, json!({}), uri, arguments), Serializer::Cbor)?;
        lock(&self.waiting).as_mut().ok_or_else(ended)?.extend(reply.map(|reply| (request, reply)));
        self.local.send(&message, MAX_NESTING)?;
        *last = last.next();
        Ok(request)
    }

    fn take(&self, request: u64) -> Option<oneshot::Sender<Outcome>> {
        lock(&self.waiting).as_mut()?.remove(&request)
    }

    async fn read(self: Arc<Self>) {
        while let Some(bytes) = self.local.receive().await {
            let scratch = Scratch::new();
            let (request, outcome) =
                match Message::decode(&bytes, Serializer::Cbor, MAX_NESTING, &scratch) {
                    Ok(Message::Result { request, .. }) if bytes.len() > MAX_RESULT_BYTES => {
                        (request, Ok(Value::Null))
                    }
                    Ok(Message::Result { request, payload, .. }) => (
                        request,
                        payload
                            .args()
                            .next()
                            .map_or(Ok(Value::Null), |first| json::read(first, &scratch)),
                    ),
                    Ok(Message::Error { request, error, .. }) => {
                        (request, Err(Refusal::new(error.to_owned(), "")))
                    }
                    _ => continue,
                };
            if let Some(reply) = self.take(request.get()) {
                let _ = reply.send(outcome);
            }
        }
        lock(&self.waiting).take();
    }
}

/// Cancels a call that nobody waits for any more.
struct CancelOnDrop {
    session: Arc<RouterSession>,
    request: u64,
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let cancel = (Kind::Cancel as u8, self.request, json!({"mode": "killnowait"}));
        if self.session.take(self.request).is_some()
            && let Ok(message) = json::encode(&cancel, Serializer::Cbor)
        {
            let _ = self.session.local.send(&message, MAX_NESTING);
        }
    }
}

impl ServedRealm {
    /// The router's session, which joins again if it has been killed.
    fn router_session(&self) -> Result<Arc<RouterSession>, Refusal> {
        let mut slot = lock(&self.router_session.0);
        if let Some(Running { session, .. }) = &*slot
            && lock(&session.waiting).is_some()
        {
            return Ok(session.clone());
        }
        let session = Arc::new(RouterSession {
            local: LocalSession::of_router(&self.realm)?,
            last: Mutex::new(Id::ZERO),
            waiting: Mutex::new(Some(HashMap::new())),
        });
        let reader = AbortOnDropHandle::new(self.runtime.spawn(session.clone().read()));
        *slot = Some(Running { session: session.clone(), _reader: reader });
        Ok(session)
    }

    /// Calls a procedure as the router, and returns the first positional result.
    pub(crate) async fn call(&self, procedure: &str, arguments: &[Value]) -> Outcome {
        let session = self.router_session()?;
        let (reply, outcome) = oneshot::channel();
        let request = session.send(Kind::Call, procedure, arguments, Some(reply))?;
        let _cancel = CancelOnDrop { session, request };
        outcome.await.unwrap_or_else(|_| Err(ended()))
    }
}

impl Host {
    /// Publishes in each of the tenant's realms that this worker routes.
    pub fn publish(&self, tenant: &str, topic: &str, value: &Value) {
        let realms = self.realms.all();
        for served in
            realms.values().filter(|served| served.settings.tenant == tenant && !self.is_proxy())
        {
            let sent = served.router_session().and_then(|session| {
                session.send(Kind::Publish, topic, std::slice::from_ref(value), None)
            });
            if let Err(refusal) = sent {
                tracing::warn!(realm = served.settings.name, topic, %refusal, "cannot publish");
            }
        }
    }
}
