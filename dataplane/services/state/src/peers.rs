//! Requests to another worker. They are the clients' own, in the name of a whole tenant.

use std::time::Duration;

use crosstie_host::grpc::TenantChannel;
use crosstie_proto::state::state_client::StateClient;
use crosstie_state::wire;

/// How long the home worker has to answer.
pub(crate) const HOME_TIME: Duration = Duration::from_secs(10);

pub(crate) type PeerClient = StateClient<TenantChannel>;

pub(crate) fn client(channel: TenantChannel) -> PeerClient {
    StateClient::new(channel).max_decoding_message_size(wire::MAX_RESPONSE_BYTES)
}
