//! The client's side of WebSocket.

use std::future::ready;

use bytes::Bytes;
use crosstie_wamp::Serializer;
use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::http::Uri;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder, Message};

use super::dial::Socket;
use super::{Link, Packet};
use crate::{Builder, Error};

pub(super) async fn open(
    socket: Box<dyn Socket>,
    url: &Uri,
    settings: &Builder,
) -> Result<Link, String> {
    let (serializer, limit) = (settings.serializer, settings.max_message_bytes);
    let request = ClientRequestBuilder::new(url.clone())
        .with_sub_protocol(format!("wamp.2.{}", serializer.name()));
    let config = WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .max_message_size(Some(limit))
        .max_frame_size(Some(limit));
    let opened = tokio_tungstenite::client_async_with_config(request, socket, Some(config)).await;
    let packets = opened
        .map_err(explain)?
        .0
        .sink_map_err(Error::lost)
        .with(move |packet| ready(outgoing(packet, serializer)))
        .map(incoming);
    Ok(Link::new(Box::pin(packets), serializer, limit).with_pings(settings.keepalive))
}

fn explain(error: tungstenite::Error) -> String {
    let tungstenite::Error::Http(response) = error else { return error.to_string() };
    let body = String::from_utf8_lossy(response.body().as_deref().unwrap_or_default());
    let reason: String = body.chars().take_while(|char| !char.is_control()).take(200).collect();
    format!("the WebSocket upgrade was refused: {} {reason}", response.status()).trim_end().into()
}

fn outgoing(packet: Packet, serializer: Serializer) -> Result<Message, Error> {
    Ok(match packet {
        Packet::Message(bytes) if serializer == Serializer::Json => {
            Message::Text(bytes.try_into().map_err(Error::value)?)
        }
        Packet::Message(bytes) => Message::Binary(bytes),
        Packet::Ping(bytes) => Message::Ping(bytes),
        Packet::Pong(bytes) => Message::Pong(bytes),
    })
}

fn incoming(message: tungstenite::Result<Message>) -> Result<Packet, Error> {
    match message.map_err(Error::lost)? {
        message @ (Message::Text(_) | Message::Binary(_)) => {
            Ok(Packet::Message(message.into_data()))
        }
        Message::Close(Some(close)) => Err(Error::lost(format!("the router closed it: {close}"))),
        Message::Close(None) => Err(Error::lost("the router closed it")),
        // The library answers pings itself, so they are only a sign of life.
        _ => Ok(Packet::Pong(Bytes::new())),
    }
}
