//! WAMP's opening: from HELLO to CHALLENGE.

use crosstie_auth::{Method, Occasion, Principal, Principals, Salting};
use crosstie_crds::resources::{AuthMethod, AuthMode};
use crosstie_router::Refusal;
use crosstie_wamp::{Dict, MAX_NESTING, Scratch, Serializer, View};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::dynamic::Known;
use crate::grant::is_name;
use crate::login::Attempt;
use crate::secrets::random;
use crate::{Gate, Grant, Visit, denied, scram};

/// What a HELLO says about authentication.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Hello {
    /// The `authmethods`, the preferred one first.
    pub methods: Vec<String>,
    /// The `authid`.
    pub authid: Option<String>,
    /// The `authrole` that it would like, which only a dynamic authenticator is told.
    pub authrole: Option<String>,
    /// The `authextra`.
    pub extra: Map<String, Value>,
}

/// What follows a HELLO.
pub enum Step {
    /// The client is known already.
    Granted(Box<Grant>),
    /// It must answer this.
    Challenged(Box<Challenge>),
}

impl From<Grant> for Step {
    fn from(grant: Grant) -> Self {
        Self::Granted(grant.into())
    }
}

/// A login between HELLO and AUTHENTICATE, good for one answer.
pub struct Challenge {
    pub(crate) method: AuthMethod,
    pub(crate) extra: Value,
    pub(crate) hello: Hello,
    pub(crate) visit: Visit,
    pub(crate) question: Question,
    /// What the dynamic authenticator said of the client.
    pub(crate) known: Option<Known>,
}

pub(crate) enum Question {
    Ticket,
    Signature(crosstie_auth::Challenge),
    Scram(scram::Question),
}

impl Challenge {
    /// The CHALLENGE, in JSON.
    pub fn message(&self) -> Value {
        json!([crosstie_wamp::Kind::Challenge as u8, self.method_name(), self.extra])
    }

    /// The method, by the name that the client knows it by.
    pub(crate) fn method_name(&self) -> &'static str {
        match self.method {
            AuthMethod::Scram if scram::is_standard(&self.hello) => scram::STANDARD_NAME,
            method => name_of(method),
        }
    }
}

pub(crate) fn name_of(method: AuthMethod) -> &'static str {
    match method {
        AuthMethod::Anonymous => "anonymous",
        AuthMethod::Ticket => "ticket",
        AuthMethod::Wampcra => "wampcra",
        AuthMethod::Scram => "scram",
        AuthMethod::Cryptosign => "cryptosign",
        AuthMethod::Tls => "tls",
    }
}

impl Gate {
    /// The first of the client's methods that anybody here can use. There is none if that is the
    /// realm's own anonymous role, or if the realm is to say why it refuses.
    pub fn choose(
        &self,
        hello: &Hello,
        visit: &Visit,
        has_anonymous_role: bool,
    ) -> Option<AuthMethod> {
        let unsaid = hello.methods.is_empty().then_some(AuthMethod::Anonymous);
        let said = hello.methods.iter().filter_map(|name| match &**name {
            scram::STANDARD_NAME => Some(AuthMethod::Scram),
            name => AuthMethod::deserialize(json!(name)).ok(),
        });
        let usable = |method: &AuthMethod| match method {
            AuthMethod::Anonymous if has_anonymous_role => true,
            AuthMethod::Tls if visit.certificates.is_empty() => false,
            _ => self.offers(*method),
        };
        said.chain(unsaid).find(usable).filter(|method| self.offers(*method))
    }

    pub(crate) fn offers(&self, method: AuthMethod) -> bool {
        let auth = self.auth();
        let declared =
            |has: fn(&crosstie_crds::snapshot::Principal) -> bool| auth.principals.iter().any(has);
        if auth.mode == AuthMode::TenantManaged {
            return method == AuthMethod::Ticket;
        }
        self.is_dynamic(method)
            || match method {
                AuthMethod::Anonymous => false,
                AuthMethod::Tls => declared(|each| each.certificate.is_some()),
                _ if auth.runtime_principals => true,
                AuthMethod::Ticket => {
                    auth.tokens.is_some()
                        || !self.issuers.is_empty()
                        || declared(|each| {
                            each.ticket_sha256.is_some() || each.api_key_sha256.is_some()
                        })
                }
                AuthMethod::Wampcra => declared(|each| each.cra.is_some()),
                AuthMethod::Scram => declared(|each| each.scram.is_some()),
                AuthMethod::Cryptosign => declared(|each| !each.public_keys.is_empty()),
            }
    }

    /// Begins a login by the method that [`choose`](Self::choose) gave.
    pub async fn greet(
        &self,
        method: AuthMethod,
        mut hello: Hello,
        visit: Visit,
    ) -> Result<Step, Refusal> {
        hello.authid.take_if(|authid| authid.is_empty());
        if hello.authid.as_deref().is_some_and(|authid| !is_name(authid)) {
            return Err(denied());
        }
        let attempt = Attempt { method, hello: &hello, code: code(&hello.extra), visit: &visit };
        let (mut known, mut extra) = (None, json!({}));
        let question = match method {
            AuthMethod::Ticket => Question::Ticket,
            AuthMethod::Tls => {
                return self
                    .judge(&attempt, self.check_certificate(&attempt))
                    .await
                    .map(Step::from);
            }
            AuthMethod::Anonymous => {
                let ask = async {
                    self.consult(&attempt, None).await?.ok_or_else(denied)?.proven(&attempt)
                };
                return self.judge(&attempt, ask).await.map(Step::from);
            }
            _ => {
                let _place = self.enter(&visit)?;
                known = self.consult(&attempt, None).await?;
                let question;
                (question, extra) = self.ask(&attempt, known.as_ref()).await?;
                question
            }
        };
        Ok(Step::Challenged(Challenge { method, extra, hello, visit, question, known }.into()))
    }

    async fn ask(
        &self,
        attempt: &Attempt<'_>,
        known: Option<&Known>,
    ) -> Result<(Question, Value), Refusal> {
        let Attempt { hello, visit, .. } = attempt;
        let refuse = |message| Refusal::new(denied().reason, message);
        let method = match attempt.method {
            AuthMethod::Wampcra => Method::Cra,
            AuthMethod::Cryptosign => Method::Cryptosign,
            _ => {
                let authid =
                    attempt.authid().ok_or(refuse("this method needs an authid".into()))?;
                let runtime = self.runtime(authid).await?.and_then(|principal| principal.scram);
                let declared = self.declared(authid).and_then(|principal| principal.scram.clone());
                let made_up = scram::Terms::made_up(self.tenant(), &self.auth().principals, authid);
                let verifier = declared.or(runtime).or_else(|| known?.scram());
                let terms = verifier.as_ref().map_or(made_up, scram::Terms::of);
                return scram::ask(authid, hello, &terms)
                    .map(|(q, extra)| (Question::Scram(q), extra));
            }
        };
        let mut authextra = hello.extra.clone();
        // Crossbar lets a client leave its key for the authenticator to name.
        if let Some(key) = known.and_then(|known| known.pubkey.as_ref()) {
            authextra.entry("pubkey").or_insert(json!(key));
        }
        let details = json!({"authid": hello.authid, "authextra": authextra}).to_string();
        let details = View::new(details.as_bytes(), Serializer::Json, MAX_NESTING)?.as_dict();
        let mut occasion = Occasion::new(Serializer::Json, random()?);
        occasion.channel_binding = visit.channel_binding;
        let own = known.map(|known| {
            let mut signer = Principal::new(attempt.authid().unwrap_or_default(), "");
            let terms = known.salt.as_ref().zip(known.iterations).zip(known.keylen);
            signer.set_cra("", terms.map(|((salt, n), length)| Salting::new(salt, n, length)));
            Principals::new([signer])
        });
        let signers = own.as_ref().unwrap_or(&self.signers);
        let asked =
            signers.challenge(method, &details.unwrap_or(Dict::EMPTY), &occasion, &Scratch::new());
        let asked = asked.map_err(|denial| refuse(denial.to_string()))?;
        let mut message: Value = serde_json::from_slice(asked.message()).map_err(|_| denied())?;
        Ok((Question::Signature(asked), message[2].take()))
    }
}

pub(crate) fn code(extra: &Map<String, Value>) -> Option<&str> {
    extra.get("totp")?.as_str()
}
