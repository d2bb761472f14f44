//! Frames as the public protocol's `Envelopes`, which name their links, and back.

use bytes::Bytes;
use crosstie_proto::simulation::{Event, Lane, Promise};
use prost::Message;
use prost::encoding::{self, DecodeContext};

use crate::envelope::check_size;
use crate::frame::{self, Reader};
use crate::{Link, Topology};

/// The fields of `Envelopes`. They are written and read one at a time, through one message
/// whose buffers are used again, which spares three allocations for each event.
const EVENTS: u32 = 1;
const PROMISES: u32 = 2;

pub(super) fn encode(topology: &Topology, lane: Lane, frame: &[u8]) -> Bytes {
    let mut reader = Reader { bytes: frame, links: &topology.links };
    let mut bytes = Vec::with_capacity(frame.len() + frame.len().min(64 << 10) + 512);
    let name = |link: &Link, sender: &mut String, target: &mut String| {
        link.sender().as_str().clone_into(sender);
        link.target().as_str().clone_into(target);
    };
    if lane == Lane::Events {
        let mut event = Event::default();
        while let Some((link, epoch, data)) = reader.event(&mut event.headers) {
            name(link, &mut event.sender, &mut event.target);
            event.epoch = epoch;
            data.clone_into(&mut event.data);
            encoding::message::encode(EVENTS, &event, &mut bytes);
        }
    } else {
        let mut promise = Promise::default();
        while let Some((link, seqnr, epoch, num_events)) = reader.promise() {
            name(link, &mut promise.sender, &mut promise.target);
            (promise.seqnr, promise.epoch, promise.num_events) = (seqnr, epoch, num_events);
            encoding::message::encode(PROMISES, &promise, &mut bytes);
        }
    }
    bytes.into()
}

/// An error is what the sender did wrong.
pub(super) fn decode(topology: &Topology, lane: Lane, mut bytes: &[u8]) -> Result<Vec<u8>, String> {
    let mut frame = Vec::with_capacity(bytes.len());
    let (mut event, mut promise) = (Event::default(), Promise::default());
    let mut last: Option<&Link> = None;
    let mut find = |sender: &str, target: &str| match last {
        Some(link) if link.sender().as_str() == sender && link.target().as_str() == target => {
            Ok(link)
        }
        _ => {
            Ok::<_, String>(*last.insert(topology.link(sender, target).map_err(|e| e.to_string())?))
        }
    };
    let malformed = |error| format!("a batch does not hold `Envelopes`: {error}");
    while !bytes.is_empty() {
        let (field, wire_type) = encoding::decode_key(&mut bytes).map_err(malformed)?;
        let context = DecodeContext::default();
        match (field, lane) {
            (EVENTS, Lane::Events) => {
                event.clear();
                encoding::message::merge(wire_type, &mut event, &mut bytes, context)
                    .map_err(malformed)?;
                check_size(&event.data, &event.headers).map_err(|error| error.to_string())?;
                let link = find(&event.sender, &event.target)?;
                frame::put_event(&mut frame, link, event.epoch, &event.data, &event.headers);
            }
            (PROMISES, Lane::Promises) => {
                promise.clear();
                encoding::message::merge(wire_type, &mut promise, &mut bytes, context)
                    .map_err(malformed)?;
                let link = find(&promise.sender, &promise.target)?;
                frame::put_promise(
                    &mut frame,
                    link,
                    promise.seqnr,
                    promise.epoch,
                    promise.num_events,
                );
            }
            (EVENTS | PROMISES, _) => {
                return Err("events and promises must keep to their lanes".into());
            }
            _ => encoding::skip_field(wire_type, field, &mut bytes, context).map_err(malformed)?,
        }
    }
    Ok(frame)
}
