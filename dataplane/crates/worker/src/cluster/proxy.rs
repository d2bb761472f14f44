//! The proxy: it ends TLS, authenticates a client's HELLO, and then only copies bytes to and from a
//! worker that has the realm. That worker does the framing, the pings and the limits, just as for
//! a client of its own.

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use crosstie_crds::snapshot::NodeRole;
use crosstie_router::{CallWatcher, Refusal};
use crosstie_wamp::{Serializer, reason};
use futures_util::future::join_all;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, split};
use tokio::time::{timeout, timeout_at};

use super::Cluster;
use super::greeting::{Authenticated, Greeting, Replay};
use super::handshake::DEAD_AFTER;
use super::request::Purpose;
use super::tap::Tap;
use super::tls::NodeChannel;
use crate::accept::{NewConnection, Stream};
use crate::liveness;
use crate::shard::Protocol;

const COPY_BYTES: usize = 16 << 10;
/// How long a client has to close its side, once it has been refused or its worker has closed.
const LINGER: Duration = Duration::from_secs(2);

impl Cluster {
    pub(crate) async fn forward(
        self: &Arc<Self>,
        connection: &NewConnection,
        mut stream: Stream,
        read: &[u8],
        serializer: Serializer,
        protocol: Protocol,
    ) -> io::Result<()> {
        let mut greeting = Greeting::new(connection, serializer, protocol, read);
        let open = async {
            let Some(Authenticated { client, group }) = greeting.authenticate(&mut stream).await?
            else {
                return Ok(None);
            };
            self.find_worker(&client, group).await.map(|worker| Some((worker, client)))
        };
        let late =
            |_| Refusal::new(reason::TIMEOUT, "no session was opened within the handshake time");
        match timeout_at(connection.deadline(), open).await.map_err(late).flatten() {
            Err(refusal) => timeout(LINGER, greeting.close(stream, Some(&refusal))).await?,
            Ok(None) => timeout(LINGER, greeting.close(stream, None)).await?,
            Ok(Some((mut worker, client))) => {
                let Replay { hello, early, tap } = greeting.into_replay(&client);
                worker.stream.write_all(&hello).await?;
                worker.stream.flush().await?;
                let stall = Duration::from_secs(connection.limits.stall_timeout_seconds.into());
                let descriptor = worker.stream.get_ref().0.as_raw_fd();
                tokio::select! {
                    relayed = relay(&early, stream, worker, tap, stall) => relayed,
                    error = liveness::vanished(descriptor, DEAD_AFTER) => Err(error),
                }
            }
        }
    }

    /// Asks every worker to wind down the sessions that came through this proxy.
    pub(crate) async fn retire_clients(&self, grace: Duration) {
        let others = self.others.borrow().clone();
        let purpose = Purpose::Retire { grace_ms: grace.as_millis() as u64 };
        let workers = others.values().filter(|node| node.role != NodeRole::Proxy);
        join_all(workers.map(|worker| self.dial(worker, "", purpose.clone()))).await;
    }
}

/// Copies both ways until the worker closes, which it does for every way that a session can end.
/// Only a client that does not read could keep that news from arriving, so the proxy gives up on
/// one a little after the worker would have.
async fn relay(
    early: &[u8],
    client: Stream,
    worker: NodeChannel,
    tap: Option<Tap>,
    stall: Duration,
) -> io::Result<()> {
    let (from_client, to_client) = split(client);
    let (from_worker, to_worker) = split(worker.stream);
    let mut upstream =
        std::pin::pin!(copy(early.chain(from_client), to_worker, tap, Duration::MAX));
    let mut downstream = std::pin::pin!(copy(from_worker, to_client, None, stall * 2 + LINGER));
    tokio::select! {
        _ = &mut upstream => downstream.await,
        copied = &mut downstream => copied.and(timeout(LINGER, upstream).await?),
    }
}

/// Passes the end of the stream on too, however it came.
async fn copy(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    mut tap: Option<Tap>,
    patience: Duration,
) -> io::Result<()> {
    let mut buffer = Vec::with_capacity(COPY_BYTES);
    while from.read_buf(&mut buffer).await.is_ok_and(|length| length > 0) {
        let spans = tap.as_mut().and_then(|tap| tap.see(&buffer));
        tap.take_if(|_| spans.is_none());
        timeout(patience, async { to.write_all(&buffer).await.and(to.flush().await) }).await??;
        spans.into_iter().flatten().for_each(|span| span.end(None));
        buffer.clear();
    }
    timeout(patience, to.shutdown()).await?
}
