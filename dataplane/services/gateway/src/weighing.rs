//! Charging what a request will take once it is decoded, before it is decoded.
//!
//! A few bytes of protobuf can stand for a dictionary, which takes a hundred times as much in memory.

use std::sync::{Arc, Mutex};

use bytes::{Bytes, BytesMut};
use crosstie_host::budget::{Charge, Pool};
use crosstie_host::grpc::status_of;
use crosstie_host::{ClientConnection, lock};
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper::{HeaderMap, Request};
use prost::encoding::decode_varint;
use tonic::Status;
use tonic::body::Body;

/// A flag for compression, and the message's length.
const HEADER_BYTES: usize = 5;
/// What is decoded within what every request is charged.
const FREE_BYTES: usize = 8 << 10;
/// A value or an entry, in a list that has grown by doubling.
pub(crate) const VALUE_BYTES: usize = 64;
/// The first node of a dictionary's tree.
pub(crate) const DICT_BYTES: usize = 640;
/// The key of `Value.dict_value`: field 9, with a length.
const DICT_KEY: u64 = 9 << 3 | 2;
/// The key of `realm` in a call, a publication and a subscription.
const REALM_KEY: u64 = 1 << 3 | 2;
/// The decoder stops at this depth.
const MAX_DEPTH: u8 = 100;

/// The charge for a request's latest message. It lasts while the body or the handler has a clone.
pub(crate) type Weight = Arc<Mutex<Option<Charge>>>;

struct Weigher {
    body: Body,
    unpassed: BytesMut,
    limit: usize,
    headers: HeaderMap,
    connection: Arc<ClientConnection>,
    weight: Weight,
    /// Whether the handler has done with one message when it asks for the next.
    is_stream: bool,
}

/// The request, with a body that gives out each message only once there is room to decode it.
pub(crate) fn weighed(
    request: Request<Body>,
    connection: Arc<ClientConnection>,
    limit: usize,
) -> (Request<Body>, Weight) {
    let weight = Weight::default();
    let is_stream = request.uri().path().ends_with("/Register");
    let headers = request.headers().clone();
    let request = request.map(|body| {
        let weigher = Weigher {
            body,
            unpassed: BytesMut::new(),
            limit,
            headers,
            connection,
            weight: weight.clone(),
            is_stream,
        };
        Body::new(StreamBody::new(stream::try_unfold(Box::new(weigher), Weigher::next_frame)))
    });
    (request, weight)
}

impl Weigher {
    async fn next_frame(mut self: Box<Self>) -> Result<Option<(Frame<Bytes>, Box<Self>)>, Status> {
        lock(&self.weight).take_if(|_| self.is_stream);
        loop {
            if let Some(&[_, a, b, c, d]) = self.unpassed.first_chunk() {
                let length = u32::from_be_bytes([a, b, c, d]) as usize;
                // The decoder refuses a message that is too large by its header.
                let end = if length > self.limit { HEADER_BYTES } else { HEADER_BYTES + length };
                if self.unpassed.len() >= end {
                    let message = self.unpassed.split_to(end).freeze();
                    if self.unpassed.is_empty() {
                        self.unpassed = BytesMut::new();
                    }
                    self.charge(&message[HEADER_BYTES..]).await?;
                    return Ok(Some((Frame::data(message), self)));
                }
            }
            match self.body.frame().await.transpose()?.map(Frame::into_data) {
                Some(Ok(data)) => self.unpassed.extend_from_slice(&data),
                Some(Err(_trailers)) => {}
                None if self.unpassed.is_empty() => return Ok(None),
                None => {
                    return Err(Status::internal("the request ends in the middle of a message"));
                }
            }
        }
    }

    async fn charge(&mut self, message: &[u8]) -> Result<(), Status> {
        lock(&self.weight).take();
        // The bytes are held once as they came, and once more as text and bytes in the tree.
        let bytes = 2 * message.len() + tree_bytes(message, MAX_DEPTH);
        if bytes <= FREE_BYTES {
            return Ok(());
        }
        let connection = &self.connection;
        if connection.intake.is_stranger() {
            let realm = fields(message).filter(|(key, _)| *key == REALM_KEY).last();
            let realm = realm.and_then(|(_, name)| str::from_utf8(name).ok());
            let realm = realm.ok_or_else(|| Status::invalid_argument("`realm` is missing"))?;
            let served = connection.host.realms.served(realm).map_err(status_of)?;
            connection.settle_by_login(&served, &self.headers).await.map_err(status_of)?;
        }
        let charge = connection.intake.take(Pool::Held, bytes).map_err(status_of)?;
        *lock(&self.weight) = Some(charge);
        Ok(())
    }
}

/// At least what the decoded message takes. With no schema at hand, text that happens to read as a
/// message counts as one.
fn tree_bytes(message: &[u8], levels: u8) -> usize {
    let Some(inner) = levels.checked_sub(1) else { return 0 };
    let weigh = |(key, content): (u64, &[u8])| {
        let own = if key == DICT_KEY && !content.is_empty() { DICT_BYTES } else { VALUE_BYTES };
        own + tree_bytes(content, inner)
    };
    fields(message).map(weigh).sum()
}

/// The key and content of each field that has a length, up to the first byte that is not protobuf.
fn fields(mut rest: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    std::iter::from_fn(move || {
        loop {
            let key = decode_varint(&mut rest).ok().filter(|key| key >> 3 != 0)?;
            let length = match key & 7 {
                0 => decode_varint(&mut rest).ok().map(|_| 0)?,
                1 => 8,
                2 => usize::try_from(decode_varint(&mut rest).ok()?).ok()?,
                3 | 4 => 0,
                5 => 4,
                _ => return None,
            };
            let content = rest.split_off(..length)?;
            if key & 7 == 2 {
                return Some((key, content));
            }
        }
    })
}
