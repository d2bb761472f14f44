//! WebSocket and RawSocket frames, and batches.

use crosstie_wamp::frame::rawsocket::{self, FrameType, Handshake, HandshakeError};
use crosstie_wamp::frame::websocket::{self, Decoder, Opcode};
use crosstie_wamp::frame::{Batch, Frame, FrameError, Framing};
use crosstie_wamp::{Scratch, Serializer};
use proptest::collection::vec;
use proptest::prelude::any;

use crate::{for_all, unhex};

const LIMIT: usize = 70_000;

/// A frame as a client sends it.
fn masked(first: u8, bytes: &[u8]) -> Vec<u8> {
    let mask = [0x37, 0xfa, 0x21, 0x3d];
    let mut frame = vec![first];
    match bytes.len() {
        length @ ..126 => frame.push(0x80 | length as u8),
        length @ ..65_536 => frame.extend([&[0xfe][..], &(length as u16).to_be_bytes()].concat()),
        length => frame.extend([&[0xff][..], &(length as u64).to_be_bytes()].concat()),
    }
    frame.extend(mask);
    frame.extend(bytes.iter().zip(mask.iter().cycle()).map(|(byte, key)| byte ^ key));
    frame
}

/// The frames in `stream` as their debug text, when it arrives `read_size` bytes at a time.
fn read(stream: &[u8], read_size: usize) -> Result<Vec<String>, FrameError> {
    let (mut decoder, scratch) = (Decoder::new(false), Scratch::new());
    let (mut buffer, mut frames) = (Vec::new(), Vec::new());
    for piece in stream.chunks(read_size) {
        buffer.extend_from_slice(piece);
        let mut rest = buffer.as_mut_slice();
        while let Some(frame) = decoder.decode(&mut rest, LIMIT, &scratch)? {
            frames.push(format!("{frame:?}"));
        }
        buffer = rest.to_vec();
    }
    Ok(frames)
}

fn shown(frames: &[Frame<'_>]) -> Result<Vec<String>, FrameError> {
    Ok(frames.iter().map(|frame| format!("{frame:?}")).collect())
}

#[test]
fn websocket_messages_of_every_length_form_are_unmasked() {
    for length in [0, 1, 125, 126, 65_535, 65_536, LIMIT] {
        let bytes: Vec<_> = (0..length).map(|at| at as u8).collect();
        assert_eq!(read(&masked(0x82, &bytes), 4096), shown(&[Frame::Binary(&bytes)]));
    }
}

#[test]
fn fragments_are_joined_around_pings_however_the_stream_is_cut() {
    let text = (vec(any::<char>(), 1..80), 1..9usize, 1..40usize);
    for_all(200, text, |(chars, fragment_size, read_size)| {
        let text = String::from_iter(chars).into_bytes();
        let (mut stream, mut expected) = (masked(0x01, b""), Vec::new());
        for fragment in text.chunks(fragment_size) {
            stream.extend([masked(0x00, fragment), masked(0x89, b"hi")].concat());
            expected.push(Frame::Ping(b"hi"));
        }
        stream.extend([masked(0x80, b""), masked(0x88, b"\x03\xe8bye")].concat());
        expected.extend([Frame::Text(&text), Frame::Close(Some(1000))]);
        assert_eq!(read(&stream, read_size), shown(&expected));
    });
}

#[test]
fn each_broken_websocket_rule_has_its_close_code() {
    for (rule, stream, code) in [
        ("mask", unhex("81 00"), 1002),
        ("reserved bit", masked(0x91, b""), 1002),
        ("compression that was not agreed", masked(0xc1, b""), 1002),
        ("opcode", masked(0x83, b""), 1002),
        ("stray continuation", masked(0x80, b""), 1002),
        ("nested message", [masked(0x01, b""), masked(0x81, b"")].concat(), 1002),
        ("fragmented ping", masked(0x09, b""), 1002),
        ("long ping", masked(0x89, &[0; 126]), 1002),
        ("half a close code", masked(0x88, b"\x03"), 1002),
        ("reserved close code", masked(0x88, &1005u16.to_be_bytes()), 1002),
        ("close reason", masked(0x88, b"\x03\xe8\xff"), 1007),
        ("text", masked(0x81, b"\xed\xa0\x80"), 1007),
        ("size, from the header alone", unhex("82 ff ffffffffffffffff"), 1009),
        ("size of all fragments", [masked(0x02, &[0; LIMIT]), masked(0x80, b"x")].concat(), 1009),
    ] {
        assert_eq!(read(&stream, 4096).map_err(FrameError::close_code), Err(code), "{rule}");
    }
}

#[test]
fn websocket_headers_use_the_shortest_length() {
    for (length, header) in [(125, "827d"), (126, "827e007e"), (65_536, "827f0000000000010000")] {
        assert_eq!(websocket::header(Opcode::Binary, length).as_slice(), unhex(header));
    }
}

#[test]
fn a_long_close_reason_is_cut_between_characters() {
    let mut out = Vec::new();
    websocket::append_close(1001, &"é".repeat(100), &mut out);
    assert_eq!(out, [&unhex("88 7c 03e9"), "é".repeat(61).as_bytes()].concat());
}

#[test]
fn a_rawsocket_handshake_states_a_size_that_is_really_accepted() {
    for (limit, stated, second) in
        [(512, 512, 0x03), (5000, 4096, 0x33), (usize::MAX, 1 << 24, 0xf3)]
    {
        let handshake = Handshake::new(Serializer::Cbor, limit);
        assert_eq!(
            (handshake.max_message_bytes(), handshake.to_bytes()),
            (stated, [0x7f, second, 0, 0])
        );
        assert_eq!(Handshake::parse_reply(handshake.to_bytes()), Ok(handshake));
    }
}

#[test]
fn a_rawsocket_refusal_reaches_the_client_with_its_cause() {
    use HandshakeError::{ConnectionCount, Length, NotRawSocket, ReservedBits, Serializer};
    assert_eq!(Handshake::parse_request([0x7f, 0xf9, 0, 0]), Err(Serializer));
    assert_eq!(Handshake::parse_request([0x7f, 0xf1, 0, 1]), Err(ReservedBits));
    assert_eq!(Handshake::parse_request(*b"GET "), Err(NotRawSocket));
    assert_eq!(NotRawSocket.reply(), None);
    for error in [Serializer, Length, ReservedBits, ConnectionCount] {
        assert_eq!(Handshake::parse_reply(error.reply().unwrap()), Err(error));
    }
}

#[test]
fn rawsocket_frames_are_taken_whole_and_a_partial_one_is_left() {
    let mut stream = unhex("00000002 6869  01000001 70  02000000  00000005 61");
    let mut rest = stream.as_mut_slice();
    for expected in [Some(Frame::Binary(b"hi")), Some(Frame::Ping(b"p")), Some(Frame::Pong), None] {
        assert_eq!(rawsocket::decode(&mut rest, LIMIT), Ok(expected));
    }
    assert_eq!(rest, unhex("00000005 61"));
}

#[test]
fn a_bad_rawsocket_header_is_refused_before_its_contents_arrive() {
    let decode = |header, limit| rawsocket::decode(&mut &mut unhex(header)[..], limit).map(drop);
    assert!(matches!(decode("10000001", LIMIT), Err(FrameError::Protocol(_))));
    assert!(matches!(decode("03000001", LIMIT), Err(FrameError::Protocol(_))));
    assert_eq!(decode("00000201", 512), Err(FrameError::TooLarge(512)));
    // Exactly 16 MiB takes the 25th length bit.
    assert_eq!(rawsocket::header(FrameType::Message, 1 << 24).as_slice(), unhex("08000000"));
    assert_eq!(decode("08000000", 1 << 24), Ok(()));
}

#[test]
fn batches_split_into_the_messages_that_were_framed() {
    for serializer in Serializer::enabled() {
        let mut batch = Vec::new();
        for message in [&b"one"[..], b"two"] {
            let mut frame = Vec::new();
            Framing::BatchedWebSocket.append(serializer, message, &mut frame);
            assert_eq!(usize::from(frame[1]), frame.len() - 2);
            batch.extend(&frame[2..]);
        }
        let split = |bytes| Batch::new(bytes, serializer)?.collect::<Result<Vec<_>, _>>();
        assert_eq!(split(&batch).unwrap(), [b"one", b"two"]);
        assert!(split(&batch[..batch.len() - 1]).is_err());
        assert!(split(&[]).is_err());
    }
}
