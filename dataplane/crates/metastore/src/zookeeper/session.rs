//! One session at a time, replaced when it is lost.

use std::time::Duration;

use crosstie_backoff::Backoff;
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout_at};
use zookeeper_client::{Client, Error as ZkError};

use crate::Error;

const PATIENCE: Duration = Duration::from_secs(30);
const RETRY: Backoff = Backoff::constant(Duration::from_millis(100));
const SESSION_TIMEOUT: Duration = Duration::from_secs(6);

pub(super) struct Session {
    servers: String,
    client: Mutex<Option<Client>>,
}

pub(super) enum Fault {
    Server(ZkError),
    Own(Error),
}

impl From<ZkError> for Fault {
    fn from(error: ZkError) -> Self {
        Self::Server(error)
    }
}

impl Session {
    pub(super) fn new(servers: &[impl AsRef<str>]) -> Result<Self, Error> {
        let servers: Vec<&str> = servers.iter().map(AsRef::as_ref).collect();
        let is_fit = |server: &&str| {
            let port = server.rsplit_once(':').map(|(_, port)| port.parse::<u16>());
            matches!(port, Some(Ok(_))) && !server.contains(['/', ','])
        };
        if servers.is_empty() || !servers.iter().all(is_fit) {
            return Err(Error::Invalid("ZooKeeper needs servers, each as `host:port`".into()));
        }
        Ok(Self { servers: servers.join(","), client: Mutex::new(None) })
    }

    /// Runs `operation` until it has an answer, so a repeat of it must do no harm.
    pub(super) async fn retry<T, F>(&self, operation: impl Fn(Client) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let deadline = Instant::now() + PATIENCE;
        let mut cause = String::from("it does not answer");
        let mut backoff = RETRY;
        loop {
            let attempt = async { operation(self.client().await?).await };
            match timeout_at(deadline, attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(Fault::Own(error))) => return Err(error),
                Ok(Err(Fault::Server(error))) if !is_transient(&error) => {
                    return Err(Error::Storage(format!("ZooKeeper: {error}")));
                }
                Ok(Err(Fault::Server(error))) if Instant::now() < deadline => {
                    cause = error.to_string();
                }
                _ => {
                    let servers = &self.servers;
                    return Err(Error::Unavailable(format!("ZooKeeper at {servers}: {cause}")));
                }
            }
            backoff.wait().await;
        }
    }

    async fn client(&self) -> Result<Client, ZkError> {
        let mut current = self.client.lock().await;
        if let Some(client) = current.as_ref().filter(|client| !client.state().is_terminated()) {
            return Ok(client.clone());
        }
        let connector = Client::connector().with_session_timeout(SESSION_TIMEOUT);
        Ok(current.insert(connector.with_fail_eagerly().connect(&self.servers).await?).clone())
    }
}

fn is_transient(error: &ZkError) -> bool {
    matches!(
        error,
        ZkError::ConnectionLoss
            | ZkError::SessionExpired
            | ZkError::SessionMoved
            | ZkError::ClientClosed
            | ZkError::NoHosts
            | ZkError::Timeout
            | ZkError::Throttled
            | ZkError::Custom(_)
    )
}
