//! The tenant's own service, in the modes `TenantManaged` and `Hybrid`.

use crosstie_router::Refusal;
use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Gate, Grant, Origin, Scopes, Visit, denied, now_ms, unjudged};

#[derive(Deserialize)]
struct Answer {
    granted: bool,
    authid: Option<String>,
    role: Option<String>,
    permissions: Option<Scopes>,
    expires_in: Option<u32>,
}

impl Answer {
    fn narrow(self, mut grant: Grant) -> Grant {
        grant.terms.scopes = grant.terms.scopes.within(self.permissions.unwrap_or(Scopes::ALL));
        let until = self.expires_in.map(|seconds| now_ms() + u64::from(seconds) * 1000);
        grant.terms.vouched_until_ms = until;
        grant.expire_by(until);
        grant
    }
}

impl Gate {
    /// Has the callback judge a ticket, and say whose it is.
    pub(crate) async fn delegate(
        &self,
        authid: Option<&str>,
        ticket: &str,
        visit: &Visit,
    ) -> Result<Grant, Refusal> {
        let credentials = json!({"method": "ticket", "ticket": ticket});
        let answer = self.call_back(authid, credentials, None, visit).await?;
        let Some((authid, role)) = answer.authid.as_deref().or(authid).zip(answer.role.as_deref())
        else {
            return Err(
                self.nonsense("it granted a login without a `role`, or without an `authid`")
            );
        };
        let mut grant = Grant::new(authid, role, "ticket", Origin::Callback);
        grant.terms.realm = visit.realm.clone();
        Ok(answer.narrow(grant))
    }

    /// Has the callback confirm a client that the router knows. It sees no secret, and can only narrow.
    pub(crate) async fn confirm(&self, grant: Grant, visit: &Visit) -> Result<Grant, Refusal> {
        let (authid, credentials) = (Some(&*grant.authid), json!({"method": grant.method}));
        let answer = self.call_back(authid, credentials, Some(&grant.role), visit).await?;
        let differs = |said: &Option<String>, ours| said.as_ref().is_some_and(|said| said != ours);
        if differs(&answer.role, &grant.role) || differs(&answer.authid, &grant.authid) {
            return Err(denied());
        }
        Ok(answer.narrow(grant))
    }

    async fn call_back(
        &self,
        authid: Option<&str>,
        credentials: Value,
        role: Option<&str>,
        visit: &Visit,
    ) -> Result<Answer, Refusal> {
        let Some(service) = &self.callback else {
            return Err(self.nonsense("its settings are faulty; see the Tenant's status"));
        };
        let metadata = json!({"tenant": self.tenant(), "realm": visit.realm, "peer": visit.peer, "role": role});
        let question =
            json!({"client_id": authid, "credentials": credentials, "metadata": metadata});
        let answer = service.post(question.to_string()).await;
        let answer = answer.map_err(|cause| self.nonsense(&cause))?;
        match (answer.status(), answer.into_body()) {
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _) => Err(denied()),
            (StatusCode::OK, body) => {
                let object = serde_json::from_slice(&body).ok().filter(Value::is_object);
                let answer = object.and_then(|object| Answer::deserialize(object).ok());
                let answer =
                    answer.ok_or_else(|| self.nonsense("its answer is not the JSON expected"))?;
                answer.granted.then_some(answer).ok_or_else(denied)
            }
            (status, _) => Err(self.nonsense(&format!("it answered {status}"))),
        }
    }

    fn nonsense(&self, cause: &str) -> Refusal {
        tracing::warn!(tenant = self.tenant(), cause, "the authentication callback failed");
        unjudged("the tenant's authentication service gave no usable answer")
    }
}
