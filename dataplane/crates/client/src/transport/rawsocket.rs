//! The client's side of RawSocket.

use std::io;

use bytes::{Buf, BytesMut};
use crosstie_wamp::frame::Frame;
use crosstie_wamp::frame::rawsocket::{self, FrameType, Handshake};
use futures_util::{SinkExt, TryStreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_util::codec::{Decoder, Encoder, Framed};

use super::dial::Socket;
use super::{Link, Packet};
use crate::{Builder, Error};

/// The longest frame whose length every router reads.
const MAX_FRAME_BYTES: usize = (1 << 24) - 1;

pub(super) async fn open(mut socket: Box<dyn Socket>, settings: &Builder) -> Result<Link, String> {
    let ours = Handshake::new(settings.serializer, settings.max_message_bytes);
    let reply = async {
        socket.write_all(&ours.to_bytes()).await?;
        socket.flush().await?;
        socket.read_u32().await
    };
    let reply = reply.await.map_err(|error| format!("the RawSocket handshake failed: {error}"))?;
    let theirs = Handshake::parse_reply(reply.to_be_bytes()).map_err(|error| error.to_string())?;
    if theirs.serializer() != ours.serializer() {
        return Err("the router answers with another serializer".into());
    }
    let frames = Framed::new(socket, Frames { limit: settings.max_message_bytes });
    let packets = frames.sink_map_err(Error::lost).map_err(Error::lost);
    let limit = theirs.max_message_bytes().min(settings.max_message_bytes).min(MAX_FRAME_BYTES);
    Ok(Link::new(Box::pin(packets), settings.serializer, limit))
}

struct Frames {
    limit: usize,
}

impl Decoder for Frames {
    type Item = Packet;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Packet>> {
        let mut rest = &mut buffer[..];
        let packet = match rawsocket::decode(&mut rest, self.limit).map_err(io::Error::other)? {
            None => return Ok(None),
            Some(Frame::Binary(_)) => Packet::Message,
            Some(Frame::Ping(_)) => Packet::Ping,
            Some(_) => Packet::Pong,
        };
        let left = rest.len();
        let mut frame = buffer.split_to(buffer.len() - left);
        frame.advance(4);
        Ok(Some(packet(frame.freeze())))
    }
}

impl Encoder<Packet> for Frames {
    type Error = io::Error;

    fn encode(&mut self, packet: Packet, buffer: &mut BytesMut) -> io::Result<()> {
        let (frame_type, bytes) = match packet {
            Packet::Message(bytes) => (FrameType::Message, bytes),
            Packet::Ping(bytes) => (FrameType::Ping, bytes),
            Packet::Pong(bytes) => (FrameType::Pong, bytes),
        };
        buffer.extend_from_slice(rawsocket::header(frame_type, bytes.len()).as_slice());
        buffer.extend_from_slice(&bytes);
        Ok(())
    }
}
