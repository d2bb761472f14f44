//! The body of a gRPC response that carries updates.
//!
//! tonic would hand a whole message to the connection, where nothing can take it back from a client
//! that does not read, and would keep a buffer of that size for the rest of the stream. This sends
//! a piece at a time.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use crosstie_host::grpc::{GrpcReply, trailers};
use crosstie_host::lock;
use crosstie_router::Refusal;
use futures_util::stream;
use http_body_util::StreamBody;
use hyper::body::Frame;
use prost::Message;
use tokio::sync::mpsc;
use tonic::body::Body;
use tonic::{Response, Status};

use crate::budget::BudgetedUpdates;

const PIECE_BYTES: usize = 64 << 10;
/// A response whose client takes nothing for this long is ended.
const STALL_TIME: Duration = Duration::from_secs(30);

pub(crate) struct UpdateStream(mpsc::Sender<Frame<Bytes>>);

/// Carries the body past tonic, as an extension of the response.
#[derive(Clone)]
struct Substitute(Arc<Mutex<Body>>);

impl UpdateStream {
    /// With a response in which [`connect`] replaces `placeholder` by what is sent here.
    pub(crate) fn open<T>(placeholder: T) -> (Self, Response<T>) {
        let (sender, mut receiver) = mpsc::channel(1);
        let frames = stream::poll_fn(move |context| {
            receiver.poll_recv(context).map(|frame| frame.map(Ok::<_, Infallible>))
        });
        let body = Body::new(StreamBody::new(frames));
        let mut response = Response::new(placeholder);
        response.extensions_mut().insert(Substitute(Arc::new(body.into())));
        (Self(sender), response)
    }

    pub(crate) async fn send(
        &self,
        BudgetedUpdates { updates, share: _share }: BudgetedUpdates,
    ) -> Result<(), Refusal> {
        let mut bytes = Vec::with_capacity(updates.iter().map(|each| 5 + each.encoded_len()).sum());
        for update in updates {
            // Not compressed, and this long.
            bytes.push(0);
            bytes.extend((update.encoded_len() as u32).to_be_bytes());
            update.encode(&mut bytes).expect("a vector grows");
        }
        for piece in bytes.chunks(PIECE_BYTES) {
            let sent = self.0.send_timeout(Frame::data(Bytes::copy_from_slice(piece)), STALL_TIME);
            sent.await.map_err(|_| Refusal::slow_consumer())?;
        }
        Ok(())
    }

    /// Waits until the client has gone.
    pub(crate) async fn closed(&self) {
        self.0.closed().await;
    }

    pub(crate) async fn end(&self, status: Status) {
        let _ = self.0.send(trailers(&status)).await;
    }
}

/// Gives a response the body of its [`UpdateStream`], if it has one.
pub(crate) fn connect(routed: GrpcReply) -> GrpcReply {
    Box::pin(async move {
        let mut response = routed.await?;
        if let Some(Substitute(body)) = response.extensions_mut().remove() {
            *response.body_mut() = std::mem::take(&mut *lock(&body));
        }
        Ok(response)
    })
}
