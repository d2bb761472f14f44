//! What one node asks of another, in the `authextra` of its HELLO.

use std::net::SocketAddr;

use crosstie_wamp::Serializer;
use crosstie_wamp::frame::Framing;
use crosstie_wamp::frame::deflate::Agreement;
use crosstie_wamp::frame::websocket::Decoder;
use serde::{Deserialize, Serialize};

use super::versions::Offer;
use crate::shard::Protocol;

/// Why a node has dialled. The names are part of the protocol between versions.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "errand", rename_all = "snake_case")]
pub(super) enum Purpose {
    /// A worker wants a link for the realm. Records follow.
    Link {
        #[serde(flatten)]
        versions: Offer,
        tenant: String,
    },
    /// A proxy has a client for the realm. The client's own bytes follow, from its HELLO on.
    Client(Box<Client>),
    /// A proxy is shutting down, and wants its clients let go within this time.
    Retire { grace_ms: u64 },
    /// A node wants the worker's gRPC services for peers. HTTP/2 follows.
    Services,
}

impl Purpose {
    pub(super) fn method(&self) -> &'static str {
        match self {
            Self::Client(_) => "cryptosign-proxy",
            Self::Link { .. } | Self::Retire { .. } | Self::Services => "cryptosign",
        }
    }
}

/// Whom a proxy has authenticated.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Client {
    pub(super) proxy_realm: String,
    pub(super) proxy_tenant: String,
    pub(super) proxy_authid: String,
    pub(super) proxy_authrole: String,
    pub(super) proxy_authmethod: String,
    pub(super) proxy_terms: crosstie_identity::Terms,
    /// Present if the proxy traces the client's calls.
    pub(super) proxy_trace: Option<crosstie_host::traces::Seed>,
    pub(super) proxy_peer: Option<SocketAddr>,
    pub(super) proxy_transport: Transport,
}

/// What the proxy agreed with the client in its transport's handshake.
#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub(super) enum Transport {
    RawSocket { serializer: String, max_in: usize, max_out: usize, pings: bool },
    WebSocket { serializer: String, batched: bool, extensions: Option<String> },
}

impl Transport {
    pub(super) fn describe(serializer: Serializer, protocol: &Protocol) -> Option<Self> {
        let serializer = serializer.name().into();
        match *protocol {
            Protocol::RawSocket { max_in, max_out, pings } => {
                Some(Self::RawSocket { serializer, max_in, max_out, pings })
            }
            Protocol::WebSocket { framing, deflate, .. } => Some(Self::WebSocket {
                serializer,
                batched: framing != Framing::WebSocket,
                extensions: deflate.map(Agreement::response),
            }),
            Protocol::Link => None,
        }
    }

    pub(super) fn resume(&self) -> Option<(Serializer, Protocol)> {
        Some(match self {
            &Self::RawSocket { ref serializer, max_in, max_out, pings } => {
                let max_in = max_in.min(1 << 24);
                let max_out = max_out.min(1 << 24);
                (Serializer::from_name(serializer)?, Protocol::RawSocket { max_in, max_out, pings })
            }
            Self::WebSocket { serializer, batched, extensions } => {
                let deflate = extensions.as_deref().and_then(Agreement::negotiate);
                let framing = if *batched { Framing::BatchedWebSocket } else { Framing::WebSocket };
                let decoder = Decoder::new(deflate.is_some());
                (
                    Serializer::from_name(serializer)?,
                    Protocol::WebSocket { decoder, framing, deflate },
                )
            }
        })
    }
}
