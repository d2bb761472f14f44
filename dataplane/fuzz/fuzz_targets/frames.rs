//! Reads any bytes as a WebSocket stream, a RawSocket stream, a batch and a compressed message.
//! How a stream is cut into reads must not change its frames, and no frame may pass the limit.

#![no_main]

use std::cell::RefCell;

use crosstie_wamp::frame::deflate::{Agreement, Codec};
use crosstie_wamp::frame::rawsocket::{self, Handshake};
use crosstie_wamp::frame::websocket::Decoder;
use crosstie_wamp::frame::{Batch, Frame, FrameError, Framing};
use crosstie_wamp::{Scratch, Serializer};

const LIMIT: usize = 10_000;

thread_local! {
    // Kept between inputs, as a worker keeps it between connections.
    static CODEC: RefCell<Codec> = RefCell::default();
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [choice, read_size, bytes @ ..] = input else { return };
    let read_size = usize::from(*read_size) + 1;
    CODEC.with_borrow_mut(|codec| match choice % 8 {
        transport @ 0..=3 => {
            let whole = read_stream(transport, bytes, bytes.len().max(1), codec);
            assert_eq!(read_stream(transport, bytes, read_size, codec), whole);
        }
        4 => split_batches(bytes),
        5 => {
            let frame = Frame::Deflated { text: read_size % 2 == 0, bytes };
            if let Ok(frame) = codec.inflate(frame, LIMIT, &Scratch::new()) {
                contents(frame);
            }
        }
        6 => compress_and_inflate(bytes, codec),
        _ => read_handshakes(bytes),
    });
});

type Frames = Vec<(std::mem::Discriminant<Frame<'static>>, Vec<u8>)>;

fn read_stream(
    transport: u8,
    bytes: &[u8],
    read_size: usize,
    codec: &mut Codec,
) -> (Frames, Option<FrameError>) {
    let mut decoder = Decoder::new(transport > 1);
    let (mut buffer, mut frames, scratch) = (Vec::new(), Vec::new(), Scratch::new());
    for read in bytes.chunks(read_size) {
        buffer.extend_from_slice(read);
        let mut rest = buffer.as_mut_slice();
        loop {
            let announced = match transport {
                0 => rawsocket::frame_length(rest),
                _ => Decoder::frame_length(rest),
            };
            let before = rest.len();
            let frame = match transport {
                0 => rawsocket::decode(&mut rest, LIMIT),
                _ => decoder.decode(&mut rest, LIMIT, &scratch),
            };
            // A worker takes room by the announced length, so no frame may need more than that.
            let is_whole = announced.is_some_and(|length| length <= before as u64);
            assert!(frame.is_err() || is_whole == (rest.len() < before));
            match frame.transpose().map(|frame| codec.inflate(frame?, LIMIT, &scratch)) {
                Some(Ok(frame)) => frames.push(contents(frame)),
                Some(Err(error)) => return (frames, Some(error)),
                None => break,
            }
        }
        let left = rest.len();
        buffer.drain(..buffer.len() - left);
    }
    (frames, None)
}

fn contents(frame: Frame<'_>) -> (std::mem::Discriminant<Frame<'static>>, Vec<u8>) {
    let (kind, bytes) = match frame {
        Frame::Text(text) => {
            (Frame::Text(&[]), str::from_utf8(text).expect("text is UTF-8").as_bytes())
        }
        Frame::Binary(bytes) => (Frame::Binary(&[]), bytes),
        Frame::Ping(bytes) => (Frame::Ping(&[]), bytes),
        Frame::Close(code) => (Frame::Close(code), &[][..]),
        _ => (Frame::Pong, &[][..]),
    };
    assert!(bytes.len() <= LIMIT);
    (std::mem::discriminant(&kind), bytes.to_vec())
}

fn split_batches(bytes: &[u8]) {
    for (serializer, overhead) in [(Serializer::Json, 1), (Serializer::Cbor, 4)] {
        let messages =
            Batch::new(bytes, serializer).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        if let Ok(messages) = messages {
            assert_eq!(
                messages.iter().map(|each| each.len() + overhead).sum::<usize>(),
                bytes.len()
            );
        }
    }
}

fn compress_and_inflate(bytes: &[u8], codec: &mut Codec) {
    let agreement = Agreement::negotiate("permessage-deflate").expect("the plain offer is valid");
    let (mut plain, mut sent, scratch) = (Vec::new(), Vec::new(), Scratch::new());
    Framing::WebSocket.append(Serializer::Cbor, bytes, &mut plain);
    codec.deflate(agreement, &plain, &mut sent);
    if sent != plain {
        let header = if sent[1] == 126 { 4 } else { 2 };
        let frame = Frame::Deflated { text: false, bytes: &sent[header..] };
        assert_eq!(codec.inflate(frame, bytes.len(), &scratch), Ok(Frame::Binary(bytes)));
    }
}

fn read_handshakes(bytes: &[u8]) {
    let offer = format!("permessage-deflate{}", String::from_utf8_lossy(bytes));
    if let Some(agreement) = Agreement::negotiate(&offer) {
        assert_eq!(Agreement::negotiate(&agreement.response()), Some(agreement));
    }
    if let Some(&request) = bytes.first_chunk()
        && let Ok(handshake) = Handshake::parse_request(request)
    {
        assert_eq!(handshake.to_bytes(), request);
    }
}
