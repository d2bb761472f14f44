//! What the codec does where serializers or clients disagree.

use crosstie_wamp::Serializer::{Cbor, Json, MessagePack};
use crosstie_wamp::options::CallOptions;
use crosstie_wamp::{DecodeError, Kind, Message, Scratch, Serializer, TranscodeError};

use crate::unhex;

const NESTING: u8 = 8;

fn transcode(bytes: &[u8], from: Serializer, to: Serializer) -> Result<Vec<u8>, TranscodeError> {
    let (scratch, mut out) = (Scratch::new(), Vec::new());
    Message::decode(bytes, from, NESTING, &scratch)?.encode(to, &mut out, &scratch).map(|()| out)
}

fn refusal(bytes: impl AsRef<[u8]>, serializer: Serializer) -> DecodeError {
    Message::decode(bytes.as_ref(), serializer, NESTING, &Scratch::new()).unwrap_err()
}

/// A YIELD with one argument, which is written in hex unless it is JSON.
fn yielding(serializer: Serializer, argument: &str) -> Vec<u8> {
    match serializer {
        Json => format!("[70,1,{{}},[{argument}]]").into(),
        Cbor => unhex(&format!("84 1846 01 a0 81 {argument}")),
        _ => unhex(&format!("94 46 01 80 91 {argument}")),
    }
}

#[track_caller]
fn assert_becomes(from: Serializer, argument: &str, to: Serializer, expected: &str) {
    assert_eq!(transcode(&yielding(from, argument), from, to), Ok(yielding(to, expected)));
}

#[test]
fn json_that_would_break_other_parsers_is_refused_with_the_cause() {
    for (argument, cause) in [
        (r#""\ud800""#, "surrogate"),
        (r#""\udc00\ud800""#, "surrogate"),
        ("NaN", "NaN"),
        ("Infinity", "Infinity"),
        (r#""\u0000not base64""#, "Base64"),
        (r#""\u0000QQ""#, "Base64"),
        ("1e999", "too large"),
        (&"9".repeat(400), "too large"),
        ("{1:2}", "key"),
        (r#"{"\u0000AA==":2}"#, "key"),
    ] {
        let error = refusal(yielding(Json, argument), Json).to_string();
        assert!(error.contains(cause), "{argument}: {error}");
    }
}

#[test]
fn bytes_stay_bytes_and_whole_floats_stay_floats() {
    assert_becomes(Json, r#""\u0000AP8=""#, MessagePack, "c402 00ff");
    assert_becomes(Json, r#""\u0000\/w==""#, Cbor, "41 ff");
    assert_becomes(Cbor, "42 00ff", Json, r#""\u0000AP8=""#);
    assert_becomes(Cbor, "f9 3c00", Json, "1.0");
    assert_becomes(Json, "1.0", MessagePack, "cb 3ff0000000000000");
}

#[test]
fn nan_and_infinity_become_null_in_json() {
    for float in ["f9 7e00", "f9 7c00", "fa ff800000"] {
        assert_becomes(Cbor, float, Json, "null");
    }
}

#[test]
fn integer_keys_are_allowed_only_inside_arguments_and_become_text_outside_cbor() {
    assert_becomes(MessagePack, "81 01 c0", MessagePack, "81 a131 c0");
    assert_becomes(MessagePack, "81 ff c0", Json, r#"{"-1":null}"#);
    assert_becomes(MessagePack, "81 01 c0", Cbor, "a1 01 f6");
    let not_text = DecodeError::Malformed("a dictionary key is not text");
    assert_eq!(refusal(unhex("93 46 01 81 01 c0"), MessagePack), not_text);
    assert_eq!(refusal(unhex("95 46 01 80 90 81 01 c0"), MessagePack), not_text);
    assert_eq!(refusal(yielding(Cbor, "a1 f5 f6"), Cbor), not_text);
}

#[test]
fn undefined_is_null_in_arguments_and_absent_in_options() {
    assert_becomes(MessagePack, "d4 0000", MessagePack, "c0");
    assert_becomes(Cbor, "f7", Json, "null");
    let (call, scratch) = (unhex("94 30 01 81 a7 74696d656f7574 d40000 a161"), Scratch::new());
    let Ok(Message::Call { options, .. }) = Message::decode(&call, MessagePack, NESTING, &scratch)
    else {
        panic!("not a call");
    };
    assert_eq!(CallOptions::read(&options, &scratch).unwrap().timeout, None);
}

#[test]
fn indefinite_lengths_tags_and_small_big_integers_are_read() {
    assert_becomes(
        Cbor,
        "9f 7f 6161 6162 ff bf 616b 5f 4101 ff ff ff",
        Json,
        r#"["ab",{"k":"\u0000AQ=="}]"#,
    );
    assert_becomes(Cbor, "c1 01", Json, "1");
    assert_becomes(Cbor, "c2 42 0100", Json, "256");
}

#[test]
fn a_value_that_the_receiver_cannot_hold_passes_only_within_its_serializer() {
    for (from, argument, error) in [
        (MessagePack, "d6 ff 00000001", TranscodeError::Foreign),
        (Cbor, "c2 49 010000000000000000", TranscodeError::Foreign),
        (Cbor, "62 0041", TranscodeError::LeadingNul),
    ] {
        assert_becomes(from, argument, from, argument);
        assert_eq!(transcode(&yielding(from, argument), from, Json), Err(error));
    }
}

#[test]
fn ids_may_be_whole_floats_and_are_written_as_integers() {
    assert_eq!(
        transcode(b"[17,1.0,9.007199254740992e15]", Json, Json).unwrap(),
        b"[17,1,9007199254740992]"
    );
    for id in ["1.5", "-1", "9007199254740993", "\"1\""] {
        let error = refusal(format!("[17,{id},1]"), Json);
        assert!(matches!(error, DecodeError::Field { field: "request", .. }), "{id}");
    }
}

#[test]
fn null_arguments_become_empty_ones() {
    assert_eq!(transcode(b"[70,1,{},null,null]", Json, Json).unwrap(), b"[70,1,{},[],{}]");
}

#[test]
fn a_message_of_the_wrong_shape_is_refused() {
    assert_eq!(refusal("[999]", Json), DecodeError::UnknownKind);
    assert_eq!(refusal("[17,1]", Json), DecodeError::Length(Kind::Published));
    assert_eq!(refusal("[70,1,{},[],{},1]", Json), DecodeError::Length(Kind::Yield));
    assert_eq!(refusal("[17,1,1] x", Json), DecodeError::Malformed("bytes follow its end"));
    assert_eq!(refusal(yielding(MessagePack, "a1 ff"), MessagePack), DecodeError::NotUtf8);
}

#[test]
fn nesting_is_limited_to_the_same_level_in_every_serializer() {
    for (serializer, open, close) in [(Json, "[", "]"), (MessagePack, "91", ""), (Cbor, "81", "")] {
        let nested = |levels: u8| {
            // The message and its arguments are two levels.
            let inner = usize::from(levels) - 2;
            yielding(serializer, &format!("{}10{}", open.repeat(inner), close.repeat(inner)))
        };
        assert_eq!(transcode(&nested(NESTING), serializer, serializer), Ok(nested(NESTING)));
        assert_eq!(refusal(nested(NESTING + 1), serializer), DecodeError::TooDeep);
    }
}
