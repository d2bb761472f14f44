//! From HELLO to WELCOME.

use crosstie_wamp::{Kind, MAX_NESTING, Message, Scratch};

use crate::transport::{Dialer, Link};
use crate::{Arguments, Builder, Dict, Error, Identity, Value, WampError};

const RPC: [&str; 3] = ["call_canceling", "caller_identification", "progressive_call_results"];
const CALLEE: [&str; 4] = [
    "call_reroute",
    "pattern_based_registration",
    "registration_revocation",
    "shared_registration",
];
const PUBLISHER: [&str; 3] =
    ["publisher_exclusion", "publisher_identification", "subscriber_blackwhite_listing"];
const SUBSCRIBER: [&str; 3] =
    ["pattern_based_subscription", "publisher_identification", "subscription_revocation"];

/// A session that the router has welcomed.
pub(super) struct Joined {
    pub(super) link: Link,
    pub(super) identity: Identity,
    pub(super) can_cancel: bool,
}

pub(super) async fn join(dialer: &Dialer, settings: &Builder) -> Result<Joined, Error> {
    let attempt = async { greet(dialer.dial(settings).await?, settings).await };
    let limit = settings.connect_timeout;
    match tokio::time::timeout(limit, attempt).await {
        Ok(Err(Error::ConnectionLost(cause))) => Err(dialer.failure(cause)),
        Ok(outcome) => outcome,
        Err(_) => Err(dialer.failure(format!("there was no session after {limit:?}"))),
    }
}

async fn greet(mut link: Link, settings: &Builder) -> Result<Joined, Error> {
    link.send(Kind::Hello, [settings.realm.as_str().into(), hello(settings)], Arguments::new())?;
    loop {
        let Some(bytes) = link.exchange().await? else { continue };
        let scratch = &Scratch::new();
        match Message::decode(&bytes, link.serializer, MAX_NESTING, scratch).map_err(Error::lost)? {
            Message::Challenge { method, extra } => {
                let signature = settings.credentials.sign(method, &extra, scratch);
                let fields = [signature.map_err(Error::lost)?.into(), Dict::new().into()];
                link.send(Kind::Authenticate, fields, Arguments::new())?;
            }
            Message::Welcome { session, details } => {
                let text = |key| details.get(key, scratch)?.as_str(scratch).map(Into::into);
                let (authid, authrole) = (text("authid"), text("authrole"));
                let can_cancel = ["roles", "dealer", "features"]
                    .into_iter()
                    .try_fold(details, |dict, key| dict.get(key, scratch)?.as_dict())
                    .and_then(|features| features.get("call_canceling", scratch)?.as_bool());
                let identity = Identity { session: session.get(), authid, authrole };
                return Ok(Joined { link, identity, can_cancel: can_cancel == Some(true) });
            }
            Message::Abort { details, reason, .. } => {
                return Err(farewell(reason, &details, scratch).into());
            }
            other => return Err(Error::lost(format!("{} came before WELCOME", other.kind()))),
        }
    }
}

/// The reason of an ABORT or GOODBYE, with its message.
pub(super) fn farewell<'a>(
    reason: &str,
    details: &crosstie_wamp::Dict<'a>,
    scratch: &'a Scratch,
) -> WampError {
    match details.get("message", scratch).and_then(|message| message.as_str(scratch)) {
        Some(message) => WampError::new(reason, message),
        None => WampError::with_arguments(reason, Arguments::new()),
    }
}

fn hello(settings: &Builder) -> Value {
    let role = |name: &str, features: &[&[&str]]| {
        let features = features.concat().into_iter().map(|each| (each.into(), true.into()));
        (name.into(), Dict::from([("features".into(), Value::Dict(features.collect()))]).into())
    };
    let roles = Dict::from([
        role("caller", &[&RPC, &["call_timeout"]]),
        role("callee", &[&RPC, &CALLEE]),
        role("publisher", &[&PUBLISHER]),
        role("subscriber", &[&SUBSCRIBER]),
    ]);
    let agent = concat!("crosstie-client/", env!("CARGO_PKG_VERSION"));
    let mut details = Dict::from([("agent".into(), agent.into()), ("roles".into(), roles.into())]);
    details.extend(settings.authid.clone().map(|authid| ("authid".into(), authid.into())));
    settings.credentials.announce(&mut details);
    details.into()
}
