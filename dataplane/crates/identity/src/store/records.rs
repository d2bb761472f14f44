//! Typed, versioned records over any store.

use std::sync::Arc;
use std::time::Duration;

use crosstie_router::Refusal;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Reply, Request, Store};
use crate::{now_ms, unjudged};

const VERSION: u32 = 1;
const PATIENCE: Duration = Duration::from_secs(3);
/// A swap fails only because another succeeded, so this many mean great contention.
const MAX_TRIES: usize = 256;

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    record: T,
}

/// A record's next value and expiry, or its deletion, with what to return once that is done.
type Change<T, R> = Result<(Option<(T, Option<u64>)>, R), Refusal>;

#[derive(Clone)]
pub(crate) struct Records {
    tenant: Arc<str>,
    store: Arc<dyn Store>,
}

impl Records {
    pub(crate) fn new(tenant: &str, store: Arc<dyn Store>) -> Self {
        Self { tenant: tenant.into(), store }
    }

    pub(crate) async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>, Refusal> {
        self.text(name).await?.as_deref().map(decode).transpose()
    }

    pub(crate) async fn list<T: DeserializeOwned>(
        &self,
        prefix: &str,
        after: Option<String>,
        limit: usize,
    ) -> Result<Vec<(String, T)>, Refusal> {
        let (prefix, after) = (prefix.into(), after.unwrap_or_default());
        let found = self.find(Request::List { prefix, after, limit: limit as u32 }).await?;
        found.into_iter().map(|(name, text)| Ok((name, decode(&text)?))).collect()
    }

    /// Changes a record atomically. `change` runs again if somebody else was quicker.
    pub(crate) async fn update<T: Serialize + DeserializeOwned, R>(
        &self,
        name: &str,
        change: impl Fn(Option<T>) -> Change<T, R>,
    ) -> Result<R, Refusal> {
        for _ in 0..MAX_TRIES {
            let old = self.text(name).await?;
            let (new, result) = change(old.as_deref().map(decode).transpose()?)?;
            let new = new.map(|(record, expiry)| {
                (serde_json::json!(Versioned { version: VERSION, record }).to_string(), expiry)
            });
            if old.as_ref() == new.as_ref().map(|(text, _)| text)
                || self.ask(Request::Swap { name: name.into(), old, new }).await?
                    == Reply::Changed(1)
            {
                return Ok(result);
            }
        }
        Err(unjudged("the tenant's store is too busy"))
    }

    /// Returns whether there was such a record.
    pub(crate) async fn remove(&self, name: &str) -> Result<bool, Refusal> {
        self.update(name, |old: Option<serde_json::Value>| Ok((None, old.is_some()))).await
    }

    pub(crate) async fn purge(&self) -> Result<(), Refusal> {
        self.ask(Request::Purge).await.map(drop)
    }

    async fn text(&self, name: &str) -> Result<Option<String>, Refusal> {
        Ok(self.find(Request::Get { name: name.into() }).await?.pop().map(|(_, text)| text))
    }

    async fn find(&self, request: Request) -> Result<Vec<(String, String)>, Refusal> {
        match self.ask(request).await? {
            Reply::Found(found) => Ok(found),
            Reply::Changed(_) => Err(unjudged("the tenant's store answered another question")),
        }
    }

    async fn ask(&self, request: Request) -> Result<Reply, Refusal> {
        let reply = tokio::time::timeout(PATIENCE, self.store.ask(request, now_ms())).await;
        reply.unwrap_or_else(|_| Err("it did not answer in time".into())).map_err(|cause| {
            let cause = crate::https::with_advice(cause);
            tracing::warn!(tenant = &*self.tenant, cause, "the tenant's store is unavailable");
            unjudged("the tenant's store is unavailable")
        })
    }
}

fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Refusal> {
    let read =
        serde_json::from_str::<Versioned<T>>(text).ok().filter(|read| read.version == VERSION);
    let unreadable =
        || unjudged("a record in the tenant's store is damaged, or of a later version");
    read.map(|read| read.record).ok_or_else(unreadable)
}
