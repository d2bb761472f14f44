//! The WAMP session behind one RPC.

use std::time::Duration;

use crosstie_host::ClientConnection;
use crosstie_host::grpc::status_of;
use crosstie_host::sessions::LocalSession;
use crosstie_proto::gateway::{self, Identity};
use crosstie_wamp::{Dict, Kind, MAX_NESTING, Match, Message, Scratch, Serializer, Writer, reason};
use tokio::time::Instant;
use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::status;
use crate::values::Arguments;

/// A session makes one request.
pub(crate) const REQUEST: u64 = 1;
/// It holds every protobuf value exactly, NaN and text that begins with U+0000 among them.
const SERIALIZER: Serializer = Serializer::Cbor;

pub(crate) struct Session {
    local: LocalSession,
    /// The most that a payload may take as a tree of protobuf values.
    pub(crate) tree_room: usize,
    max_nesting: u8,
    deadline: Option<Instant>,
}

impl Session {
    pub(crate) async fn join(
        connection: &ClientConnection,
        realm: &str,
        metadata: &MetadataMap,
    ) -> Result<Self, Status> {
        let join = async {
            connection.host.check_ready()?;
            let served = connection.host.realms.served(realm)?;
            let caller = connection.log_in_to_realm(&served, metadata.as_ref()).await?;
            served.realm.ready().await;
            LocalSession::join(connection, &served.realm, caller, SERIALIZER)
        };
        if realm.is_empty() {
            return Err(Status::invalid_argument("`realm` is missing"));
        }
        Ok(Self {
            local: join.await.map_err(status_of)?,
            tree_room: connection.host.budget.limit() / 4,
            max_nesting: connection.host.limits().max_nesting,
            deadline: timeout(metadata).and_then(|timeout| Instant::now().checked_add(timeout)),
        })
    }

    /// Waits until the realm can take another message.
    pub(crate) async fn ready(&self) {
        self.local.ready().await;
    }

    /// Sends a message of the `fixed` elements that `write` writes, and then `arguments`.
    pub(crate) fn send(
        &self,
        kind: Kind,
        fixed: u8,
        arguments: Arguments,
        write: impl FnOnce(&mut Writer<'_>),
    ) -> Result<(), Status> {
        let mut message = Vec::new();
        let mut writer =
            Writer::message(SERIALIZER, &mut message, kind, fixed + arguments.elements());
        write(&mut writer);
        arguments.write(&mut writer);
        let sent = self.local.send(&message, self.max_nesting);
        sent.map_err(|error| Status::invalid_argument(error.to_string()))
    }

    /// Waits for a message that `read` takes. An error, a revocation, the end of the session and
    /// the RPC's deadline are all a status. Dropping the future loses no message.
    pub(crate) async fn next<T>(
        &self,
        read: impl for<'a> Fn(Message<'a>, &'a Scratch) -> Option<T>,
    ) -> Result<T, Status> {
        loop {
            let bytes = match self.deadline {
                Some(deadline) => tokio::time::timeout_at(deadline, self.local.receive())
                    .await
                    .map_err(|_| Status::deadline_exceeded(reason::TIMEOUT))?,
                None => self.local.receive().await,
            };
            let bytes = bytes.ok_or_else(|| Status::unavailable("the session has ended"))?;
            let scratch = &Scratch::new();
            let message = Message::decode(&bytes, SERIALIZER, MAX_NESTING, scratch);
            let ending = |uri: &str, message: Option<&str>| {
                status::of_error(uri, Ok(status::explanation(message.unwrap_or_default())))
            };
            match message.map_err(|error| Status::internal(error.to_string()))? {
                Message::Error { error, payload, .. } => {
                    return Err(status::of_error(
                        error,
                        Arguments::read(&payload, self.tree_room, scratch),
                    ));
                }
                Message::Abort { details, reason, .. } | Message::Goodbye { details, reason } => {
                    return Err(ending(reason, Details(details, scratch).text("message")));
                }
                Message::Unsubscribed { details, .. } | Message::Unregistered { details, .. } => {
                    let uri = Details(details, scratch).text("reason").unwrap_or(reason::KILLED);
                    return Err(ending(uri, Some("the router revoked it")));
                }
                other => {
                    if let Some(taken) = read(other, scratch) {
                        return Ok(taken);
                    }
                }
            }
        }
    }
}

/// The `grpc-timeout` header: a count, and a letter for its unit.
fn timeout(metadata: &MetadataMap) -> Option<Duration> {
    let text = metadata.get("grpc-timeout")?.to_str().ok()?;
    let (count, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(count.parse().ok()?)
}

/// The details of a message from the router.
pub(crate) struct Details<'a>(pub(crate) Dict<'a>, pub(crate) &'a Scratch);

impl<'a> Details<'a> {
    pub(crate) fn flag(&self, key: &str) -> bool {
        self.0.get(key, self.1).and_then(|value| value.as_bool()) == Some(true)
    }

    pub(crate) fn text(&self, key: &str) -> Option<&'a str> {
        self.0.get(key, self.1)?.as_str(self.1)
    }

    /// The `caller` or `publisher`, if it is disclosed.
    pub(crate) fn identity(&self, who: &str) -> Option<Identity> {
        let session_id = self.0.get(who, self.1)?.as_u64()?;
        let text = |suffix| self.text(&[who, suffix].concat()).unwrap_or_default().into();
        Some(Identity { session_id, authid: text("_authid"), authrole: text("_authrole") })
    }
}

/// Writes an option that is off unless it is given.
pub(crate) fn flag(options: &mut Writer<'_>, key: &str, on: bool) {
    if on {
        options.key(key).bool(true);
    }
}

pub(crate) fn match_policy(policy: i32) -> Result<Match, Status> {
    Ok(match policy.try_into().map_err(|_| Status::invalid_argument("`match` is unknown"))? {
        gateway::Match::Unspecified | gateway::Match::Exact => Match::Exact,
        gateway::Match::Prefix => Match::Prefix,
        gateway::Match::Wildcard => Match::Wildcard,
    })
}
