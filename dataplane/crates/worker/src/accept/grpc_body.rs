//! Taking room for each gRPC message before its bytes are read.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use crosstie_host::grpc::status_of;
use crosstie_host::intake::{Intake, Lease};
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use tonic::Status;
use tonic::body::Body;

/// A flag for compression, and the message's length.
const HEADER_BYTES: usize = 5;
/// A message up to this size is counted in what every request is charged.
const FREE_BYTES: usize = 4 << 10;
/// No service takes a larger message, so it is refused by its header without any room.
const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// The connection goes on buffering what a waiting request is sent, so few may wait, and briefly.
const PATIENCE: Duration = Duration::from_secs(3);
const MOST_WAITING: usize = 16;

/// Where a request's body stands among its messages.
#[derive(Default)]
struct Position {
    header: Vec<u8>,
    length: usize,
    missing: usize,
}

impl Position {
    fn pass(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let wanted =
                if self.missing > 0 { self.missing } else { HEADER_BYTES - self.header.len() };
            let (taken, rest) = bytes.split_at(wanted.min(bytes.len()));
            bytes = rest;
            if self.missing > 0 {
                self.missing -= taken.len();
                continue;
            }
            self.header.extend_from_slice(taken);
            if let [_, a, b, c, d] = self.header[..] {
                self.length = u32::from_be_bytes([a, b, c, d]) as usize;
                self.missing = self.length;
                self.header.clear();
            }
        }
    }

    /// The length of the message that has begun and not ended, if it needs room.
    fn unfinished(&self) -> usize {
        let needs_room =
            self.missing > 0 && (FREE_BYTES..=MAX_MESSAGE_BYTES).contains(&self.length);
        if needs_room { self.length } else { 0 }
    }
}

struct Reader {
    incoming: Incoming,
    position: Position,
    intake: Arc<Intake>,
    lease: Lease,
}

impl Reader {
    async fn next_frame(mut self) -> Result<Option<(Frame<Bytes>, Self)>, Status> {
        // Before a login, the connection as a whole is charged for all that it reads.
        let needed = if self.intake.is_stranger() { 0 } else { self.position.unfinished() };
        self.lease.shrink_to(needed);
        self.lease.grow(needed, PATIENCE, MOST_WAITING).await.map_err(status_of)?;
        let Some(frame) = self.incoming.frame().await else { return Ok(None) };
        let frame = frame.map_err(|error| Status::from_error(error.into()))?;
        self.position.pass(frame.data_ref().map_or(&[], |data| data));
        Ok(Some((frame, self)))
    }
}

/// The body of a client's request, read no faster than there is room for its messages.
pub(super) fn metered(incoming: Incoming, intake: &Arc<Intake>) -> Body {
    let reader = Reader {
        incoming,
        position: Position::default(),
        intake: intake.clone(),
        lease: intake.lease(),
    };
    Body::new(StreamBody::new(stream::try_unfold(reader, Reader::next_frame)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unfinished_message_is_found_however_the_body_is_cut() {
        let message =
            |length: u32| [&[0], &length.to_be_bytes()[..], &vec![7; length as usize]].concat();
        let body = [message(0), message(3), message(9000)].concat();
        for size in [1, 2, 4, 7, 5000] {
            let mut position = Position::default();
            body[..body.len() - 1].chunks(size).for_each(|piece| position.pass(piece));
            assert_eq!(position.unfinished(), 9000);
            position.pass(&[7]);
            assert_eq!(position.unfinished(), 0);
        }
    }
}
