//! permessage-deflate.

use crosstie_wamp::frame::deflate::{Agreement, Codec};
use crosstie_wamp::frame::{Frame, FrameError, Framing};
use crosstie_wamp::{Scratch, Serializer};

use crate::unhex;

fn inflate(codec: &mut Codec, bytes: &[u8], limit: usize) -> Result<Vec<u8>, FrameError> {
    match codec.inflate(Frame::Deflated { text: true, bytes }, limit, &Scratch::new())? {
        Frame::Text(text) => Ok(text.to_vec()),
        other => panic!("{other:?} is not text"),
    }
}

/// The contents of the frame that carries `message`, if it was compressed.
fn compressed(offer: &str, message: &[u8]) -> Option<Vec<u8>> {
    let (mut plain, mut sent) = (Vec::new(), Vec::new());
    Framing::WebSocket.append(Serializer::Json, message, &mut plain);
    Codec::default().deflate(Agreement::negotiate(offer).unwrap(), &plain, &mut sent);
    (sent != plain).then(|| {
        assert_eq!(sent[0], 0xc1);
        sent.split_off(if sent[1] == 126 { 4 } else { 2 })
    })
}

#[test]
fn the_first_valid_offer_is_accepted() {
    let response = |offers| Agreement::negotiate(offers).map(Agreement::response);
    let plain = "permessage-deflate; server_no_context_takeover; client_no_context_takeover";
    assert_eq!(response("permessage-deflate; client_max_window_bits").unwrap(), plain);
    assert_eq!(response("x-other, permessage-deflate; what, permessage-deflate").unwrap(), plain);
    let small = response("permessage-deflate; server_max_window_bits=\"9\"");
    assert_eq!(small.unwrap(), format!("{plain}; server_max_window_bits=9"));
    assert_eq!(response("permessage-deflate; server_max_window_bits=16"), None);
    assert_eq!(response("permessage-deflate; server_max_window_bits"), None);
}

#[test]
fn every_kind_of_block_inflates() {
    // A fixed block, a stored one, a final one, and two blocks.
    for hello in [
        "f248cdc9c90700",
        "000500faff48656c6c6f00",
        "f348cdc9c9070000",
        "f24805000000ffffcac9c90700",
    ] {
        assert_eq!(inflate(&mut Codec::default(), &unhex(hello), 5).unwrap(), b"Hello");
    }
}

#[test]
fn a_message_cannot_refer_back_to_an_earlier_one() {
    let mut codec = Codec::default();
    assert_eq!(inflate(&mut codec, &unhex("f248cdc9c90700"), 5).unwrap(), b"Hello");
    let copied = inflate(&mut codec, &unhex("f200110000"), 5);
    assert_ne!(copied.as_deref(), Ok(&b"Hello"[..]));
}

#[test]
fn inflation_stops_at_the_message_limit() {
    let message = vec![b'a'; 1 << 20];
    let (bomb, mut codec) = (compressed("permessage-deflate", &message).unwrap(), Codec::default());
    assert!(bomb.len() < 10_000);
    let limit = message.len() - 1;
    assert_eq!(inflate(&mut codec, &bomb, limit), Err(FrameError::TooLarge(limit)));
    assert_eq!(inflate(&mut codec, &bomb, message.len()), Ok(message));
}

#[test]
fn corrupt_or_non_utf8_contents_are_refused() {
    let mut codec = Codec::default();
    assert!(matches!(inflate(&mut codec, &[0xff; 8], 99), Err(FrameError::Protocol(_))));
    assert_eq!(inflate(&mut codec, &unhex("000100feff ff 00"), 99), Err(FrameError::NotUtf8));
}

#[test]
fn small_messages_and_those_beyond_the_agreed_window_go_uncompressed() {
    assert_eq!(compressed("permessage-deflate", &[b'a'; 100]), None);
    let offer = "permessage-deflate; server_max_window_bits=9";
    assert!(compressed(offer, &[b'a'; 512]).is_some());
    assert_eq!(compressed(offer, &[b'a'; 513]), None);
}
