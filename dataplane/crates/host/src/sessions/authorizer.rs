//! Dynamic authorizers, with Crossbar's arguments and results.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot;
use crosstie_router::{Action, Disclose, Refusal, Rule};
use crosstie_wamp::{MAX_URI_BYTES, Message, Scratch, reason};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::deferred::SessionContext;
use crate::json;

/// Answers that one session keeps.
const MAX_CACHED: usize = 1024;
const MAX_OPTION_BYTES: usize = 16 << 10;

/// What a session wants to do.
pub(super) struct AuthorizationRequest {
    action: Action,
    /// The action as the authorizer is told it.
    verb: &'static str,
    uri: String,
    options: Map<String, Value>,
}

impl AuthorizationRequest {
    /// There is none for a URI that the realm will refuse by its length.
    pub(super) fn of(message: &Message<'_>, scratch: &Scratch) -> Option<Self> {
        let (action, verb, uri, options) = match message {
            Message::Call { procedure, options, .. } => (Action::Call, "call", procedure, options),
            Message::Register { procedure, options, .. } => {
                (Action::Register, "register", procedure, options)
            }
            Message::Publish { topic, options, .. } => (Action::Publish, "publish", topic, options),
            Message::Subscribe { topic, options, .. } => {
                (Action::Subscribe, "subscribe", topic, options)
            }
            _ => return None,
        };
        let options = json::read_entries(options, usize::MAX, scratch);
        let is_modest =
            uri.len() <= MAX_URI_BYTES && json!(options).to_string().len() <= MAX_OPTION_BYTES;
        is_modest.then(|| Self { action, verb, uri: (*uri).into(), options })
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Answer {
    Plain(bool),
    Full {
        allow: bool,
        #[serde(default)]
        disclose: bool,
        #[serde(default)]
        cache: bool,
    },
}

/// What an answer is remembered by.
#[derive(PartialEq, Eq, Hash)]
struct CacheKey {
    verb: &'static str,
    uri: String,
    match_policy: String,
}

/// Asks a role's authorizer for one session, and remembers the answers that it may.
#[derive(Default)]
pub(super) struct Authorizer {
    /// Each rule, with when it goes stale.
    cache: HashMap<CacheKey, (Rule, Instant)>,
    /// What the cache was filled under.
    settings: Weak<snapshot::Realm>,
}

impl Authorizer {
    /// Returns nothing if the session's role has no authorizer any more, and a refusal if the
    /// authorizer gave no verdict.
    pub(super) async fn decide(
        &mut self,
        context: &SessionContext,
        question: AuthorizationRequest,
    ) -> Option<Result<Rule, Refusal>> {
        let AuthorizationRequest { action, verb, uri, options } = question;
        let (name, id) = context
            .realm
            .peek(|realm| (realm.config().name.clone(), realm.session_id(context.session)));
        let served = context.host.upgrade()?.realms.served(&name).ok()?;
        let role = served.settings.roles.iter().find(|role| role.name == context.caller.role());
        let authorizer = role?.authorizer.as_ref()?;
        let id = id?;
        if self.settings.as_ptr() != Arc::as_ptr(&served.settings) || self.cache.len() >= MAX_CACHED
        {
            self.cache = HashMap::new();
            self.settings = Arc::downgrade(&served.settings);
        }
        // The realm takes no match policy to mean `exact`, and refuses one that it does not know.
        let match_policy = options
            .get("match")
            .and_then(Value::as_str)
            .unwrap_or("exact")
            .chars()
            .take(16)
            .collect();
        let key = CacheKey { verb, uri, match_policy };
        if let Some((rule, _)) = self.cache.get(&key).filter(|(_, until)| *until > Instant::now()) {
            return Some(Ok(*rule));
        }
        let grant = context.caller.grant();
        let session = json!({
            "session": id.get(),
            "authid": grant.authid,
            "authrole": grant.role,
            "authmethod": grant.method,
            "authprovider": if grant.is_dynamic() { "dynamic" } else { "static" },
            "authextra": grant.terms.extra,
            "transport": {"peer": context.peer.map(|peer| format!("tcp{}:{peer}", if peer.is_ipv4() { 4 } else { 6 }))},
        });
        let arguments = [session, json!(key.uri), json!(verb), json!(options)];
        let patience = Duration::from_secs(authorizer.timeout_seconds.into());
        let answer =
            match tokio::time::timeout(patience, served.call(&authorizer.procedure, &arguments))
                .await
            {
                Ok(Ok(answer)) => Answer::deserialize(answer)
                    .map_err(|_| "its result is neither a boolean nor has `allow`".into()),
                Ok(Err(error)) => Err(error.reason),
                Err(_) => Err(reason::TIMEOUT.into()),
            };
        let (allow, disclose, cache) = match answer {
            Ok(Answer::Plain(allow)) => (allow, false, false),
            Ok(Answer::Full { allow, disclose, cache }) => (allow, disclose, cache),
            Err(cause) => {
                let cause = &cause[..cause.floor_char_boundary(MAX_URI_BYTES)];
                tracing::warn!(
                    realm = name,
                    procedure = authorizer.procedure,
                    cause,
                    "the authorizer failed"
                );
                let message = "the role's authorizer gave no usable answer";
                return Some(Err(Refusal::new(reason::AUTHORIZATION_FAILED, message)));
            }
        };
        let disclose = if disclose { Disclose::Always } else { Disclose::OnRequest };
        let rule = Rule::allow(allow.then_some(action)).disclose(disclose);
        if cache {
            self.cache.insert(
                key,
                (rule, Instant::now() + Duration::from_secs(authorizer.cache_seconds.into())),
            );
        }
        Some(Ok(rule))
    }
}
