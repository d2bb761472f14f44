//! Requests to another worker. They are the clients' own, in the name of a whole tenant.

use std::time::Duration;

use crosstie_proto::state::state_client::StateClient;
use crosstie_router::Refusal;
use crosstie_state::wire;
use tonic::Status;
use tonic::transport::Channel;

use super::refusals;
use crate::worker::Peer;

/// How long the home worker has to answer.
pub(super) const HOME_TIME: Duration = Duration::from_secs(10);
/// Binary metadata, since no name is unfit for that.
pub(super) const TENANT: &str = "crosstie-tenant-bin";

pub(super) struct Link<'a> {
    channel: Channel,
    tenant: &'a str,
}

impl<'a> Link<'a> {
    pub(super) fn new(peer: &Peer, tenant: &'a str) -> Self {
        Self { channel: peer.channel.clone(), tenant }
    }

    pub(super) fn rpc(&self) -> StateClient<Channel> {
        StateClient::new(self.channel.clone()).max_decoding_message_size(wire::MAX_RESPONSE_BYTES)
    }

    pub(super) fn request<T>(&self, message: T) -> tonic::Request<T> {
        let mut request = tonic::Request::new(message);
        let tenant = tonic::metadata::MetadataValue::from_bytes(self.tenant.as_bytes());
        request.metadata_mut().insert_bin(TENANT, tenant);
        request
    }
}

pub(super) async fn answer<T>(
    time: Duration,
    call: impl Future<Output = Result<tonic::Response<T>, Status>>,
) -> Result<T, Refusal> {
    let response = tokio::time::timeout(time, call).await.map_err(|_| unreachable())?;
    response.map(tonic::Response::into_inner).map_err(refusal)
}

/// The refusal that a worker made the status from, unless it is the connection that failed.
pub(super) fn refusal(status: Status) -> Refusal {
    match status.message().split_once(": ") {
        Some((uri, message)) if uri.starts_with("wamp.") || uri.starts_with("crosstie.") => {
            Refusal::new(uri.to_owned(), message.to_owned())
        }
        _ => unreachable(),
    }
}

pub(super) fn unreachable() -> Refusal {
    refusals::unavailable(
        "the home worker cannot be reached; a write may or may not have arrived".into(),
    )
}
