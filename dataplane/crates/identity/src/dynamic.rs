//! Dynamic authenticators, with Crossbar's arguments and results.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use crosstie_crds::resources::AuthMethod;
use crosstie_crds::snapshot::Scram;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::challenge::name_of;
use crate::login::{Attempt, Proven};
use crate::secrets::{new_id, sha256};
use crate::{Gate, Grant, Origin, certificates, denied, lock, unjudged};

const MAX_CACHED: usize = 16_384;
const MAX_ANSWER_BYTES: usize = 16 << 10;

/// What the authenticator says of a client.
#[derive(Clone, Default, Deserialize)]
pub(crate) struct Known {
    role: String,
    authid: Option<String>,
    realm: Option<String>,
    extra: Option<Map<String, Value>>,
    pub(crate) secret: Option<String>,
    pub(crate) salt: Option<String>,
    pub(crate) iterations: Option<u32>,
    pub(crate) keylen: Option<u32>,
    pub(crate) pubkey: Option<String>,
    #[serde(skip)]
    scram: Option<Scram>,
}

impl Known {
    fn read(answer: &Value) -> Option<Self> {
        match answer {
            _ if answer.to_string().len() > MAX_ANSWER_BYTES => None,
            Value::String(role) => Some(Self { role: role.clone(), ..Self::default() }),
            Value::Object(_) => Some(Self {
                scram: Scram::deserialize(answer).ok(),
                ..Self::deserialize(answer).ok()?
            }),
            _ => None,
        }
    }

    pub(crate) fn scram(&self) -> Option<Scram> {
        self.scram.clone()
    }

    pub(crate) fn proven(&self, attempt: &Attempt<'_>) -> Result<Proven, Refusal> {
        // A session cannot be sent on to another realm than the one that it asked for.
        if self.realm.as_ref().zip(attempt.visit.realm.as_ref()).is_some_and(|(a, b)| a != b) {
            return Err(denied());
        }
        // A client that proves nothing about its `authid` does not get to choose it.
        let chosen = attempt.authid().filter(|_| !matches!(attempt.method, AuthMethod::Anonymous));
        let authid = match self.authid.as_deref().or(chosen) {
            Some(authid) => authid.into(),
            None => anonymous_id()?,
        };
        let mut grant =
            Grant::new(&authid, &self.role, name_of(attempt.method), Origin::Authenticator);
        grant.terms.extra = self.extra.clone().map(|extra| Value::Object(extra).into());
        grant.terms.realm = attempt.visit.realm.clone();
        Ok(grant.into())
    }
}

fn anonymous_id() -> Result<String, Refusal> {
    Ok(format!("anonymous-{}", new_id()?))
}

/// Recent answers, by the digest of their question, with when they go stale.
#[derive(Default)]
pub(crate) struct Acceptances(Mutex<HashMap<String, (Instant, Known)>>);

impl Acceptances {
    fn get(&self, question: &str) -> Option<Known> {
        let all = lock(&self.0);
        all.get(question)
            .filter(|(until, _)| *until > Instant::now())
            .map(|(_, known)| known.clone())
    }

    fn keep(&self, question: String, known: &Known, seconds: u32) {
        let mut all = lock(&self.0);
        if all.len() >= MAX_CACHED {
            all.clear();
        }
        all.insert(question, (Instant::now() + Duration::from_secs(seconds.into()), known.clone()));
    }
}

impl Gate {
    pub(crate) fn is_dynamic(&self, method: AuthMethod) -> bool {
        self.auth()
            .authenticator
            .as_ref()
            .is_some_and(|settings| settings.methods.contains(&method))
    }

    /// Asks the authenticator, unless the client is a declared principal, as its own callee is.
    pub(crate) async fn consult(
        &self,
        attempt: &Attempt<'_>,
        ticket: Option<&str>,
    ) -> Result<Option<Known>, Refusal> {
        let (Attempt { method, hello, visit, .. }, authid) = (attempt, attempt.authid());
        let key = hello.extra.get("pubkey").and_then(Value::as_str).map(str::to_ascii_lowercase);
        let has_key =
            |key| self.auth().principals.iter().any(|each| each.public_keys.contains(&key));
        let is_declared = match authid {
            Some(authid) => self.declared(authid).is_some(),
            None => *method == AuthMethod::Cryptosign && key.is_some_and(has_key),
        };
        let settings = self.auth().authenticator.as_ref();
        let Some(settings) = settings.filter(|_| self.is_dynamic(*method) && !is_declared) else {
            return Ok(None);
        };
        let Some(realm) = settings.realm.as_ref().or(visit.realm.as_ref()) else { return Ok(None) };
        let certificate = visit.certificates.first().map(|own| {
            let sha1 = certificates::sha1(own).to_ascii_uppercase();
            let pairs: Vec<_> = sha1.as_bytes().chunks(2).map(String::from_utf8_lossy).collect();
            let is_trusted = self.trusts(&visit.certificates);
            json!({"sha1": pairs.join(":"), "sha256": sha256(own), "trusted": is_trusted})
        });
        let mut details = json!({
            "authmethod": name_of(*method),
            "authid": authid,
            "authrole": hello.authrole,
            "authextra": hello.extra,
            "session": null,
            "transport": {"peer_certificate": certificate, "client_cert": certificate},
        });
        if let Some(ticket) = ticket {
            details["ticket"] = json!(ticket);
        }
        let question =
            sha256(json!([visit.realm, details, visit.peer.map(|peer| peer.ip())]).to_string());
        if let Some(known) = self.acceptances.get(&question) {
            return Ok(Some(known));
        }
        let peer =
            visit.peer.map(|peer| format!("tcp{}:{peer}", if peer.is_ipv4() { 4 } else { 6 }));
        details["transport"]["peer"] = json!(peer);
        // An authenticator may hand back the `authid` that it was given, so no claim gets that far.
        if *method == AuthMethod::Anonymous {
            details["authid"] = json!(anonymous_id()?);
        }
        let arguments = vec![json!(visit.realm), details["authid"].clone(), details];
        let call = self.lasting.host.call(realm, &settings.procedure, arguments);
        let patience = Duration::from_secs(settings.timeout_seconds.into());
        let cause = match tokio::time::timeout(patience, call).await {
            Ok(Ok(answer)) => match Known::read(&answer) {
                Some(known) if settings.cache_seconds == 0 => return Ok(Some(known)),
                Some(known) => {
                    self.acceptances.keep(question, &known, settings.cache_seconds);
                    return Ok(Some(known));
                }
                None => "its result is neither a role nor a principal".into(),
            },
            Ok(Err(error)) if is_the_routers(&error.reason) => error.reason,
            Ok(Err(_)) => return Ok(None),
            Err(_) => reason::TIMEOUT.into(),
        };
        tracing::warn!(tenant = self.tenant(), cause = &*cause, "the dynamic authenticator failed");
        Err(unjudged("the tenant's dynamic authenticator gave no usable answer"))
    }
}

/// Whether an error says that the authenticator was not reached, rather than that it said no.
fn is_the_routers(uri: &str) -> bool {
    use reason::{
        CANCELED, NO_AVAILABLE_CALLEE, NO_SUCH_PROCEDURE, NO_SUCH_REALM, TIMEOUT, UNAVAILABLE,
    };
    [CANCELED, NO_AVAILABLE_CALLEE, NO_SUCH_PROCEDURE, NO_SUCH_REALM, TIMEOUT, UNAVAILABLE]
        .contains(&uri)
        || uri.starts_with("crosstie.")
        || uri.starts_with("wamp.close.")
}
