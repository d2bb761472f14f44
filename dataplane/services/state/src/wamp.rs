//! The procedures `crosstie.state.*`. Values are stored as JSON text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crosstie_host::Invocation;
use crosstie_proto::state as proto;
use crosstie_proto::state::operation::Kind;
use crosstie_router::Refusal;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::refusals;
use crate::requester::Requester;
use crate::watcher::Watcher;

/// Reads the positional or keyword arguments into variables of the same names.
macro_rules! arguments {
    ($call:ident: $($(#[$default:meta])? $name:ident: $type:ty),*) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Arguments { $($(#[$default])? $name: $type),* }
        let Arguments { $($name),* } = $call.parse(&[$(stringify!($name)),*])?;
    };
}

/// One operation of a batch, such as `{"op": "set", "name": "a", "value": 1}`.
#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase", deny_unknown_fields)]
enum Step {
    Set { name: String, value: Value },
    Delete { name: String },
    Add { name: String, amount: i64 },
    Expect { name: String, version: u64 },
    Fence { name: String, token: u64 },
}

pub(crate) async fn call(requester: Requester, call: Invocation) -> Result<Value, Refusal> {
    let apply = |service, steps: Vec<Step>| {
        requester.apply(proto::ApplyRequest {
            service,
            operations: steps.into_iter().map(operation).collect(),
        })
    };
    Ok(match call.procedure.strip_prefix("crosstie.state.").unwrap_or_default() {
        "get" => {
            arguments!(call: service: String, name: String);
            let found = requester.get(proto::GetRequest { service, name }).await?;
            let mut shown = variable(found.variable);
            if let (Value::Object(fields), true) = (&mut shown, found.stale) {
                fields.insert("stale".into(), true.into());
            }
            shown
        }
        "set" => {
            arguments!(call: service: String, name: String, value: Value, version: Option<u64>);
            let condition = version.map(|version| Step::Expect { name: name.clone(), version });
            apply(service, condition.into_iter().chain([Step::Set { name, value }]).collect())
                .await?
                .revision
                .into()
        }
        "delete" => {
            arguments!(call: service: String, name: String);
            apply(service, vec![Step::Delete { name }]).await?.revision.into()
        }
        "increment" => {
            arguments!(call: service: String, name: String, amount: Option<i64>);
            apply(service, vec![Step::Add { name, amount: amount.unwrap_or(1) }])
                .await?
                .sums
                .pop()
                .into()
        }
        "apply" => {
            arguments!(call: service: String, operations: Vec<Step>);
            let applied = apply(service, operations).await?;
            json!({"revision": applied.revision, "sums": applied.sums})
        }
        "list" => {
            arguments!(call: service: String, #[serde(default)] prefix: String);
            let mut held = requester.list(proto::ListRequest { service, prefix }).await?;
            held.updates.pop().map(update).into()
        }
        "watch" => {
            arguments!(call: service: String, #[serde(default)] prefix: String, #[serde(default)] after: u64);
            let progress = call
                .progress
                .as_ref()
                .ok_or(refusals::invalid("a watch needs `receive_progress`"))?;
            let request = proto::WatchRequest { service, prefix, after, must_exist: false };
            let mut watcher = Watcher::start(requester, request).await?;
            loop {
                let held = watcher.next().await?;
                held.updates.into_iter().try_for_each(|each| progress.send(&update(each)))?;
            }
        }
        "lock" => {
            arguments!(call: service: String, name: String, lease_ms: u64, #[serde(default)] token: u64);
            let granted =
                requester.lock(proto::LockRequest { service, name, lease_ms, token }).await?;
            Some(granted.token).filter(|token| *token != 0).into()
        }
        "unlock" => {
            arguments!(call: service: String, name: String, token: u64);
            requester
                .unlock(proto::UnlockRequest { service, name, token })
                .await
                .map(|_| Value::Null)?
        }
        "service.list" => requester
            .list_services(proto::ListServicesRequest {})
            .await?
            .services
            .into_iter()
            .map(info)
            .collect(),
        "service.create" => {
            arguments!(call: service: String, #[serde(default)] persistent: bool);
            info(
                requester
                    .create_service(proto::CreateServiceRequest { service, persistent })
                    .await?,
            )
        }
        "service.delete" => {
            arguments!(call: service: String);
            requester
                .delete_service(proto::DeleteServiceRequest { service })
                .await
                .map(|_| Value::Null)?
        }
        _ => return Err(call.unknown()),
    })
}

fn operation(step: Step) -> proto::Operation {
    let (name, kind) = match step {
        Step::Set { name, value } => (name, Kind::Set(value.to_string().into())),
        Step::Delete { name } => (name, Kind::Delete(true)),
        Step::Add { name, amount } => (name, Kind::Add(amount)),
        Step::Expect { name, version } => (name, Kind::Expect(version)),
        Step::Fence { name, token } => (name, Kind::Fence(token)),
    };
    proto::Operation { name, kind: Some(kind) }
}

fn variable(variable: Option<proto::Variable>) -> Value {
    variable.map_or(
        Value::Null,
        |found| json!({"value": value(&found.value), "version": found.version}),
    )
}

fn update(update: proto::Update) -> Value {
    let changes = update.changes.into_iter().map(|change| (change.name, variable(change.variable)));
    json!({"revision": update.revision, "reset": update.reset, "changes": Map::from_iter(changes)})
}

fn info(service: proto::ServiceInfo) -> Value {
    let proto::ServiceInfo { name, persistent, bytes, variables, revision, clients } = service;
    json!({"name": name, "persistent": persistent, "bytes": bytes, "variables": variables, "revision": revision, "clients": clients})
}

/// The JSON in a variable. Anything else, and anything that a message could not carry, is bytes.
fn value(bytes: &[u8]) -> Value {
    /// Leaves room for what an update wraps it in.
    const DEPTH: u8 = crosstie_wamp::MAX_NESTING - 8;
    let fits = crosstie_wamp::View::new(bytes, crosstie_wamp::Serializer::Json, DEPTH).is_ok();
    let json = fits.then(|| serde_json::from_slice(bytes).ok()).flatten();
    json.unwrap_or_else(|| format!("\0{}", BASE64.encode(bytes)).into())
}
