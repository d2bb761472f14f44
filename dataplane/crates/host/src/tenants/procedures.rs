//! `crosstie.token.*` and `crosstie.principal.*`.

use crosstie_identity::Scopes;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::invocation::Invocation;

/// The calls that one tenant may have running. Further ones wait.
pub(super) const MAX_CALLS: usize = 64;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Issue {
    scopes: Option<Vec<String>>,
    lifetime: Option<u32>,
    authid: Option<String>,
}

/// Reads a call's only argument, by position or by `name`.
fn only<T: serde::de::DeserializeOwned>(invocation: &Invocation, name: &str) -> Result<T, Refusal> {
    let mut all: serde_json::Map<String, Value> = invocation.parse(&[name])?;
    let value =
        T::deserialize(all.remove(name).unwrap_or_default()).ok().filter(|_| all.is_empty());
    value.ok_or_else(|| {
        Refusal::new(reason::INVALID_ARGUMENT, format!("the one argument is `{name}`, a string"))
    })
}

/// A call is finished even if its caller leaves: half a revocation would leave sessions open.
pub(super) async fn call(invocation: Invocation) -> Result<Value, Refusal> {
    let place = invocation.caller.tenant().procedure_calls.clone().acquire_owned().await;
    let finished = tokio::spawn(async move {
        let _place = place;
        run(invocation).await
    });
    finished.await.unwrap_or_else(|_| Err(Refusal::shutdown()))
}

async fn run(invocation: Invocation) -> Result<Value, Refusal> {
    let caller = &invocation.caller;
    let call = &invocation;
    let gate = caller.tenant().gate();
    let by = caller.grant();
    let whose = || {
        only::<Option<String>>(call, "authid")
            .map(|id| id.unwrap_or_else(|| caller.authid().into()))
    };
    Ok(match &*invocation.procedure {
        "crosstie.token.issue" => {
            let Issue { scopes, lifetime, authid } =
                call.parse(&["scopes", "lifetime", "authid"])?;
            let scopes = scopes.as_deref().map(Scopes::parse).transpose()?;
            json!(gate.issue_token(by, authid.as_deref(), scopes, lifetime).await?)
        }
        "crosstie.token.refresh" => {
            let token = gate.refresh_token(by, &only::<String>(call, "refresh_token")?).await?;
            if by.terms.token.as_ref() == Some(&token.id) {
                caller.extend(by.prolonged(token.expires_ms));
            }
            json!(token)
        }
        "crosstie.token.logout" => {
            let tokenless = Refusal::new(reason::INVALID_ARGUMENT, "this session has no token");
            json!(gate.revoke_token(by, by.terms.token.as_ref().ok_or(tokenless)?).await?)
        }
        "crosstie.token.revoke" => {
            json!(gate.revoke_token(by, &only::<String>(call, "id")?).await?)
        }
        "crosstie.token.revoke_all" => json!(gate.revoke_tokens(by, &whose()?).await?),
        "crosstie.token.list" => json!(gate.tokens(by, &whose()?).await?),
        "crosstie.principal.put" => {
            json!(gate.put_principal(by, call.parse(&["authid", "role"])?).await?)
        }
        "crosstie.principal.delete" => {
            json!(gate.delete_principal(by, &only::<String>(call, "authid")?).await?)
        }
        "crosstie.principal.unlock" => {
            json!(gate.unlock(by, &only::<String>(call, "authid")?).await?)
        }
        "crosstie.principal.list" => {
            json!(gate.principals(by, only::<Option<String>>(call, "after")?.as_deref()).await?)
        }
        _ => return Err(invocation.unknown()),
    })
}
