//! Dynamic authorizers, with Crossbar's arguments and results.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crosstie_crds::snapshot;
use crosstie_router::{Action, Disclose, Rule};
use crosstie_wamp::{MAX_URI_BYTES, Message, Scratch};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::attendant::Client;

/// Answers that one session keeps.
const MAX_CACHED: usize = 1024;
const MAX_OPTION_BYTES: usize = 16 << 10;

/// What a session wants to do.
pub(super) struct Question {
    action: (Action, &'static str),
    uri: String,
    options: Map<String, Value>,
}

impl Question {
    /// There is none for a URI that the realm will refuse by its length.
    pub(super) fn of(message: &Message<'_>, scratch: &Scratch) -> Option<Self> {
        let (action, uri, options) = match message {
            Message::Call { procedure, options, .. } => {
                ((Action::Call, "call"), procedure, options)
            }
            Message::Register { procedure, options, .. } => {
                ((Action::Register, "register"), procedure, options)
            }
            Message::Publish { topic, options, .. } => {
                ((Action::Publish, "publish"), topic, options)
            }
            Message::Subscribe { topic, options, .. } => {
                ((Action::Subscribe, "subscribe"), topic, options)
            }
            _ => return None,
        };
        let options = super::json::read_entries(options, usize::MAX, scratch);
        let is_modest =
            uri.len() <= MAX_URI_BYTES && json!(options).to_string().len() <= MAX_OPTION_BYTES;
        is_modest.then(|| Self { action, uri: (*uri).into(), options })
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

/// Decides for one session.
#[derive(Default)]
pub(super) struct Referee {
    /// By action, URI and match policy, with when each goes stale.
    cache: HashMap<(&'static str, String, String), (Rule, Instant)>,
    /// What the cache was filled under.
    settings: Weak<snapshot::Realm>,
}

impl Referee {
    /// Returns nothing if the session's role has no authorizer any more.
    pub(super) async fn decide(&mut self, client: &Client, question: Question) -> Option<Rule> {
        let Question { action: (action, verb), uri, options } = question;
        let (name, id) = client
            .realm
            .peek(|realm| (realm.config().name.clone(), realm.session_id(client.session)));
        let served = client.shared.upgrade()?.realms.served(&name).ok()?;
        let role = served.settings.roles.iter().find(|role| role.name == client.caller.role());
        let (authorizer, id) = (role?.authorizer.as_ref()?, id?);
        if self.settings.as_ptr() != Arc::as_ptr(&served.settings) || self.cache.len() >= MAX_CACHED
        {
            (self.cache, self.settings) = (HashMap::new(), Arc::downgrade(&served.settings));
        }
        // The realm takes no match policy to mean `exact`, and refuses one that it does not know.
        let policy = options
            .get("match")
            .and_then(Value::as_str)
            .unwrap_or("exact")
            .chars()
            .take(16)
            .collect();
        let key = (verb, uri, policy);
        if let Some((rule, _)) = self.cache.get(&key).filter(|(_, until)| *until > Instant::now()) {
            return Some(*rule);
        }
        let grant = client.caller.grant();
        let session = json!({
            "session": id.get(),
            "authid": grant.authid,
            "authrole": grant.role,
            "authmethod": grant.method,
            "authprovider": if grant.is_dynamic() { "dynamic" } else { "static" },
            "authextra": grant.terms.extra,
            "transport": {"peer": client.peer.map(|peer| format!("tcp{}:{peer}", if peer.is_ipv4() { 4 } else { 6 }))},
        });
        let arguments = [session, json!(key.1), json!(verb), json!(options)];
        let patience = Duration::from_secs(authorizer.timeout_seconds.into());
        let answer =
            match tokio::time::timeout(patience, served.call(&authorizer.procedure, &arguments))
                .await
            {
                Ok(Ok(answer)) => Answer::deserialize(answer)
                    .map_err(|_| "its result is neither a boolean nor has `allow`".into()),
                Ok(Err(error)) => Err(error.reason),
                Err(_) => Err(crosstie_wamp::reason::TIMEOUT.into()),
            };
        let (allow, disclose, cache) = match answer {
            Ok(Answer::Plain(allow)) => (allow, false, false),
            Ok(Answer::Full { allow, disclose, cache }) => (allow, disclose, cache),
            Err(cause) => {
                tracing::warn!(realm = name, procedure = authorizer.procedure, %cause, "the authorizer failed");
                return Some(Rule::default());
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
        Some(rule)
    }
}
