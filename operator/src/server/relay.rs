//! Passes a node's reports on to the leader, when the node has reached another replica.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_proto::connect::{Address, Settings};
use crosstie_proto::control::NodeReport;
use crosstie_proto::control::control_client::ControlClient;
use tokio::sync::watch;
use tonic::transport::Channel;

use super::CONTROL_PORT;
use crate::authority::Authority;
use crate::election::Leader;

const TIMEOUT: Duration = Duration::from_secs(5);
const CONNECTION: Settings = Settings {
    connect_timeout: TIMEOUT,
    handshake_timeout: Some(TIMEOUT),
    request_timeout: Some(TIMEOUT),
    ..Settings::DEFAULT
};
const RETRY: Backoff = Backoff::constant(Duration::from_millis(500));

/// Sends the latest report, and again to each new leader, until the node's stream ends.
pub async fn run(
    mut reports: watch::Receiver<Option<NodeReport>>,
    mut leaders: watch::Receiver<Leader>,
    authority: Arc<Authority>,
) {
    let mut connection = None;
    let mut backoff = RETRY;
    loop {
        let (leader, report) = (*leaders.borrow_and_update(), reports.borrow_and_update().clone());
        let mut failed = false;
        if let (Leader::At(address), Some(report)) = (leader, report) {
            let sent = tokio::select! {
                sent = send(connection.take(), address, &authority, report) => sent,
                Ok(()) = leaders.changed() => continue,
            };
            let sent = sent.inspect_err(|error| tracing::debug!(%error, "cannot relay a report"));
            connection = sent.ok().map(|client| (address, client));
            failed = connection.is_none();
        }
        tokio::select! {
            changed = reports.changed() => if changed.is_err() { return },
            Ok(()) = leaders.changed() => {}
            () = backoff.wait(), if failed => {}
        }
    }
}

async fn send(
    connection: Option<(IpAddr, ControlClient<Channel>)>,
    address: IpAddr,
    authority: &Authority,
    report: NodeReport,
) -> Result<ControlClient<Channel>, Box<dyn Error + Send + Sync>> {
    let mut client = match connection.filter(|(connected, _)| *connected == address) {
        Some((_, client)) => client,
        None => {
            let url = format!("https://{}", SocketAddr::new(address, CONTROL_PORT));
            let endpoint = Address::parse(&url)?.endpoint(&CONNECTION, &authority.client)?;
            ControlClient::new(endpoint.connect().await?)
        }
    };
    client.relay(report).await?;
    Ok(client)
}
