//! A request's body, and the room that it and its reply take.

use std::time::Duration;

use bytes::Bytes;
use crosstie_host::ClientConnection;
use crosstie_host::intake::Lease;
use crosstie_host::tenants::Tenant;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::{HeaderMap, StatusCode, header};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::request::Denial;

/// A body or a reply up to this size is counted in what every connection is charged.
const FREE_BYTES: usize = 8 << 10;
/// How long the rest of a refused body is read, and how long it may pause meanwhile.
const DISCARD_FOR: Duration = Duration::from_secs(10);
const DISCARD_PAUSE: Duration = Duration::from_secs(1);

/// A signed body that is too large to read as a stranger's is charged to its tenant before its
/// signature can be checked. So only one is read at a time.
static LARGE_UNVERIFIED: Semaphore = Semaphore::const_new(1);

pub(crate) struct Upload<'a> {
    incoming: Incoming,
    connection: &'a ClientConnection,
    lease: Lease,
    /// Whether the client sends nothing until it is told to go on.
    awaits_go_ahead: bool,
}

impl<'a> Upload<'a> {
    pub(crate) fn new(
        incoming: Incoming,
        headers: &HeaderMap,
        connection: &'a ClientConnection,
    ) -> Self {
        let awaits_go_ahead = headers.contains_key(header::EXPECT);
        Self { incoming, connection, lease: connection.intake.lease(), awaits_go_ahead }
    }

    /// Reads the whole body, once there is room for it.
    pub(crate) async fn read(&mut self, tenant: &Tenant) -> Result<Vec<u8>, Denial> {
        let limits = self.connection.host.limits();
        let patience = Duration::from_secs(limits.stall_timeout_seconds.into());
        let late = |_| Denial::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time");
        let collect = self.collect(tenant, limits.max_message_bytes as usize, patience / 2);
        timeout(patience, collect).await.map_err(late)?
    }

    async fn collect(
        &mut self,
        tenant: &Tenant,
        limit: usize,
        patience: Duration,
    ) -> Result<Vec<u8>, Denial> {
        let announced = usize::try_from(self.incoming.size_hint().lower()).unwrap_or(usize::MAX);
        // Copied as it comes: a body of many small chunks would otherwise keep a buffer for each.
        let mut body = Vec::new();
        let mut _turn = None;
        loop {
            let size = announced.max(body.len());
            if size > limit {
                let why = format!("the body may have {limit} bytes at most");
                return Err(Denial::new(StatusCode::PAYLOAD_TOO_LARGE, why));
            }
            // Before a login, the connection as a whole is charged for all that it reads.
            let ClientConnection { host, intake, .. } = self.connection;
            if intake.is_stranger() && size > host.budget.strangers().largest_message() / 4 {
                _turn = LARGE_UNVERIFIED.acquire().await.ok();
                self.connection.settle(tenant)?;
            }
            if size > FREE_BYTES && !intake.is_stranger() {
                self.lease.grow(size, patience, usize::MAX).await?;
            }
            self.awaits_go_ahead = false;
            let Some(frame) = self.incoming.frame().await else { return Ok(body) };
            let unreadable =
                |error| Denial::bad_request(format!("the body cannot be read: {error}"));
            body.extend_from_slice(&frame.map_err(unreadable)?.into_data().unwrap_or_default());
        }
    }

    /// Gives the body's room back.
    pub(crate) fn release(&mut self) {
        self.lease.set(0);
    }

    /// Reads the rest of a refused body and keeps none of it. Many clients read no reply while they
    /// write, and would see only a broken pipe.
    pub(crate) async fn discard(&mut self) {
        self.release();
        if self.awaits_go_ahead {
            return;
        }
        let drain = async {
            while let Ok(Some(Ok(_))) = timeout(DISCARD_PAUSE, self.incoming.frame()).await {
                self.connection.intake.forget_requests();
            }
        };
        let _ = timeout(DISCARD_FOR, drain).await;
    }

    /// The reply's bytes, which are charged to the connection until its client has read them.
    pub(crate) fn into_reply(mut self, json: Vec<u8>) -> Bytes {
        self.lease.set(if json.len() > FREE_BYTES { json.len() } else { 0 });
        Bytes::from_owner(ChargedReply { json, _lease: self.lease })
    }
}

struct ChargedReply {
    json: Vec<u8>,
    _lease: Lease,
}

impl AsRef<[u8]> for ChargedReply {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}
