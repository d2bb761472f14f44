//! A call of one of the router's own `crosstie.*` procedures.

use std::sync::Arc;

use crosstie_router::{Refusal, SessionKey};
use crosstie_wamp::{Dict, Id, Payload, Scratch, Serializer, View, reason};
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::budget::{Charge, Pool};
use crate::json;
use crate::realms::SharedRealm;
use crate::tenants::Caller;

/// Its arguments become a tree, which takes many times their size.
const MAX_ARGUMENT_BYTES: usize = 4 << 20;

/// What a running call takes beside its arguments.
const CALL_BYTES: usize = 2 << 10;
/// A result up to this size is queued even when the tenant's queues are full.
const SMALL_RESULT_BYTES: usize = 64 << 10;

/// A call, with its arguments as JSON.
pub struct Invocation {
    /// Who calls.
    pub caller: Caller,
    /// The procedure's whole URI.
    pub procedure: String,
    args: Vec<Value>,
    kwargs: Map<String, Value>,
    /// Present if the caller takes progressive results.
    pub progress: Option<Progress>,
    _charge: Charge,
}

/// Where a call's results go.
#[derive(Clone)]
pub struct Progress {
    pub(crate) realm: Arc<SharedRealm>,
    pub(crate) session: SessionKey,
    pub(crate) request: Id,
}

impl Invocation {
    pub(crate) fn read(
        caller: Caller,
        procedure: &str,
        options: &Dict<'_>,
        payload: &Payload<'_>,
        results: &Progress,
        scratch: &Scratch,
    ) -> Result<Self, Refusal> {
        let is_set = |option| options.get(option, scratch).and_then(View::as_bool) == Some(true);
        if payload.tail().len() > MAX_ARGUMENT_BYTES {
            return Err(Refusal::new(
                reason::PAYLOAD_SIZE_EXCEEDED,
                "the arguments may take 4 MiB",
            ));
        }
        if is_set("progress") || payload.transparent().is_some() {
            let message = "the router's procedures take one message of plain arguments";
            return Err(Refusal::new(reason::FEATURE_NOT_SUPPORTED, message));
        }
        let kwargs = payload.kwargs();
        let values = payload.args().chain(kwargs.entries(scratch).map(|(_, view)| view));
        let tree: usize = values.map(|view| json::tree_bytes(view, scratch)).sum();
        // `parse` makes a second copy.
        let charge = results.realm.share().take(Pool::Held, CALL_BYTES + 2 * tree)?;
        let entry =
            |(key, view): (&str, _)| json::read(view, scratch).map(|value| (key.into(), value));
        Ok(Self {
            _charge: charge,
            caller,
            procedure: procedure.into(),
            args: payload.args().map(|view| json::read(view, scratch)).collect::<Result<_, _>>()?,
            kwargs: kwargs.entries(scratch).map(entry).collect::<Result<_, _>>()?,
            progress: is_set("receive_progress").then(|| results.clone()),
        })
    }

    /// The arguments as a structure. `names` are those of the positional ones.
    pub fn parse<T: DeserializeOwned>(&self, names: &[&str]) -> Result<T, Refusal> {
        let invalid = |message: String| Refusal::new(reason::INVALID_ARGUMENT, message);
        if self.args.len() > names.len() {
            return Err(invalid(format!("the positional arguments are `{}`", names.join("`, `"))));
        }
        let mut all = self.kwargs.clone();
        all.extend(names.iter().map(|name| name.to_string()).zip(self.args.iter().cloned()));
        T::deserialize(Value::Object(all))
            .map_err(|error| invalid(error.to_string().chars().take(512).collect()))
    }

    /// The refusal for a procedure that the service does not have.
    pub fn unknown(&self) -> Refusal {
        let name: String = self.procedure.chars().take(256).collect();
        Refusal::new(reason::NO_SUCH_PROCEDURE, format!("the router has no `{name}`"))
    }
}

impl Progress {
    /// Sends a progressive result. It fails if the caller's queue is full.
    pub fn send(&self, value: &Value) -> Result<(), Refusal> {
        self.result(value, true)
    }

    pub(crate) fn finish(&self, outcome: Result<Value, Refusal>) {
        if let Err(refusal) = outcome.and_then(|value| self.result(&value, false)) {
            self.realm.with(|realm| realm.send_error(self.session, self.request, &refusal));
        }
    }

    fn result(&self, value: &Value, is_progress: bool) -> Result<(), Refusal> {
        let mut buffer = Vec::new();
        let mut written = Ok(());
        let scratch = Scratch::new();
        let payload = Payload::write(Serializer::Cbor, &mut buffer, |writer| {
            written = writer.list(|results| json::write(value, results));
        });
        written?;
        if payload.tail().len() > SMALL_RESULT_BYTES && self.realm.share().has_full_queues() {
            let message = "the tenant's room for queues is used up; try again shortly";
            return Err(Refusal::new(crosstie_router::reason::LIMIT_EXCEEDED, message));
        }
        self.realm.with(|realm| {
            realm.send_result(self.session, self.request, is_progress, &payload, &scratch)
        })
    }
}
