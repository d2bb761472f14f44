//! The store in Redis. Each request is one script, and so atomic.

use futures_util::future::BoxFuture;
use redis::Client;
use redis::aio::MultiplexedConnection;
use tokio::sync::Mutex;

use super::{NEVER, Reply, Request, Store, end_of};

/// The layout of the keys. A tenant's first request marks it, and a later one is refused.
const VERSION: &str = "1";
/// A hash of values, and the names in their own order and in that of their expiry.
const KEYS: [&str; 4] = ["version", "values", "names", "expiries"];
const SCRIPT: &str = include_str!("redis.lua");

pub(super) struct Redis {
    client: Client,
    keys: [String; 4],
    connection: Mutex<Option<MultiplexedConnection>>,
}

impl Redis {
    pub(super) fn open(url: &str, tenant: &str) -> Option<Self> {
        // The library takes the process's provider.
        let _ = rustls::crypto::CryptoProvider::clone(&crosstie_https::crypto_provider())
            .install_default();
        let keys = KEYS.map(|key| format!("crosstie:{{{tenant}}}:{key}"));
        Some(Self { client: Client::open(url).ok()?, keys, connection: Mutex::default() })
    }

    async fn answer(&self, request: Request, now_ms: u64) -> redis::RedisResult<Reply> {
        let mut command = redis::cmd("EVAL");
        command.arg(SCRIPT).arg(KEYS.len()).arg(&self.keys[..]).arg(VERSION).arg(now_ms);
        // A value is never empty, so that stands for none.
        match &request {
            Request::Get { name } => command.arg("get").arg(name),
            Request::List { prefix, after, limit } => {
                let start = if after < prefix { format!("[{prefix}") } else { format!("({after}") };
                command.arg("list").arg(start).arg(format!("({}", end_of(prefix))).arg(limit)
            }
            Request::Swap { name, old, new } => {
                let (value, until) = new.clone().unwrap_or_default();
                command.arg("swap").arg(name).arg(old.as_deref().unwrap_or_default());
                command.arg(value).arg(until.unwrap_or(NEVER))
            }
            Request::Purge => command.arg("purge"),
        };
        let mut connection = {
            let mut kept = self.connection.lock().await;
            match &*kept {
                Some(open) => open.clone(),
                None => kept.insert(self.client.get_multiplexed_async_connection().await?).clone(),
            }
        };
        let reply = match request {
            Request::Get { .. } | Request::List { .. } => {
                command.query_async(&mut connection).await.map(Reply::Found)
            }
            _ => command.query_async(&mut connection).await.map(Reply::Changed),
        };
        if reply.is_err() {
            self.connection.lock().await.take();
        }
        reply
    }
}

impl Store for Redis {
    fn ask(&self, request: Request, now_ms: u64) -> BoxFuture<'_, Result<Reply, String>> {
        Box::pin(async move {
            let reads = matches!(request, Request::Get { .. } | Request::List { .. });
            // A kept connection may have died unnoticed. A read is safe to try again.
            match self.answer(request.clone(), now_ms).await {
                Err(error) if reads && error.is_connection_dropped() => {
                    self.answer(request, now_ms).await
                }
                reply => reply,
            }
            .map_err(|error| error.to_string())
        })
    }
}
