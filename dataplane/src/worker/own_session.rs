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
use super::realms::Served;
use super::{Shared, json, lock};

/// A result becomes a tree, and none that the router asks for is large.
const MAX_RESULT_BYTES: usize = 64 << 10;

type Outcome = Result<Value, Refusal>;

pub(super) struct OwnSession {
    line: Arc<Line>,
    _reader: AbortOnDropHandle<()>,
}

struct Line {
    session: LocalSession,
    /// The last request ID. It is held while sending, since IDs must arrive in order.
    last: Mutex<Id>,
    /// It is absent once the session has ended.
    waiting: Mutex<Option<HashMap<u64, oneshot::Sender<Outcome>>>>,
}

fn ended() -> Refusal {
    Refusal::new(reason::UNAVAILABLE, "the router's own session has ended")
}

impl Line {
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
        self.session.send(&message, MAX_NESTING)?;
        *last = last.next();
        Ok(request)
    }

    fn take(&self, request: u64) -> Option<oneshot::Sender<Outcome>> {
        lock(&self.waiting).as_mut()?.remove(&request)
    }

    async fn read(self: Arc<Self>) {
        while let Some(bytes) = self.session.receive().await {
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
            self.take(request.get()).map(|reply| reply.send(outcome));
        }
        lock(&self.waiting).take();
    }
}

/// Cancels a call that nobody waits for any more.
struct Pending(Arc<Line>, u64);

impl Drop for Pending {
    fn drop(&mut self) {
        let cancel = (Kind::Cancel as u8, self.1, json!({"mode": "killnowait"}));
        if self.0.take(self.1).is_some()
            && let Ok(message) = json::encode(&cancel, Serializer::Cbor)
        {
            let _ = self.0.session.send(&message, MAX_NESTING);
        }
    }
}

impl Served {
    fn line(&self) -> Result<Arc<Line>, Refusal> {
        let mut own = lock(&self.own_session);
        if let Some(open) = own.as_ref().filter(|own| lock(&own.line.waiting).is_some()) {
            return Ok(open.line.clone());
        }
        let session = LocalSession::of_router(&self.realm)?;
        let line = Arc::new(Line {
            session,
            last: Mutex::new(Id::ZERO),
            waiting: Mutex::new(Some(HashMap::new())),
        });
        let reader = AbortOnDropHandle::new(self.runtime.spawn(line.clone().read()));
        *own = Some(OwnSession { line: line.clone(), _reader: reader });
        Ok(line)
    }

    /// Returns the first positional result.
    pub(super) async fn call(&self, procedure: &str, arguments: &[Value]) -> Outcome {
        let (line, (reply, outcome)) = (self.line()?, oneshot::channel());
        let _pending =
            Pending(line.clone(), line.send(Kind::Call, procedure, arguments, Some(reply))?);
        outcome.await.unwrap_or_else(|_| Err(ended()))
    }
}

impl Shared {
    /// Publishes in each of the tenant's realms that this worker routes.
    pub(crate) fn publish(&self, tenant: &str, topic: &str, value: &Value) {
        let realms = self.realms.all();
        for served in
            realms.values().filter(|served| served.settings.tenant == tenant && !self.is_proxy())
        {
            let sent = served.line().and_then(|line| {
                line.send(Kind::Publish, topic, std::slice::from_ref(value), None)
            });
            if let Err(refusal) = sent {
                tracing::warn!(realm = served.settings.name, topic, %refusal, "cannot publish");
            }
        }
    }
}
