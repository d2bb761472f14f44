//! Decodes any bytes as a message. Whatever decodes must have readable options, and must encode in
//! every serializer to something that decodes again and then stays the same.

#![no_main]

use crosstie_wamp::options::{
    CallOptions, CancelOptions, EventDetails, HelloDetails, PublishOptions, RegisterOptions,
    ResultOptions, SubscribeOptions,
};
use crosstie_wamp::{
    Dict, MAX_NESTING, Match, Message, Pattern, Scratch, Serializer, TranscodeError, View, Writer,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let scratch = Scratch::new();
    for from in Serializer::enabled() {
        let head = Message::decode_head(bytes, from, MAX_NESTING, &scratch);
        let Ok(message) = Message::decode(bytes, from, MAX_NESTING, &scratch) else { continue };
        assert!(head.is_none_or(|head| head.kind() == message.kind()));
        View::new(bytes, from, MAX_NESTING).expect("a message is also a value");
        read_fields(&message, &scratch);
        for to in Serializer::enabled() {
            transcode(&message, to, &scratch);
        }
    }
});

fn transcode(message: &Message<'_>, to: Serializer, scratch: &Scratch) {
    let mut first = Vec::new();
    match message.encode(to, &mut first, scratch) {
        Ok(()) => {}
        Err(TranscodeError::Foreign | TranscodeError::LeadingNul) => return assert_eq!(first, []),
        Err(error) => panic!("a checked message cannot be read back: {error}"),
    }
    let again = Message::decode(&first, to, MAX_NESTING, scratch).expect("the output decodes");
    assert_eq!(again.kind(), message.kind());
    let mut second = Vec::new();
    again.encode(to, &mut second, scratch).expect("the output encodes");
    assert_eq!(first, second);
}

fn read_fields(message: &Message<'_>, scratch: &Scratch) {
    match message {
        Message::Publish { options, topic: uri, .. }
        | Message::Subscribe { options, topic: uri, .. }
        | Message::Call { options, procedure: uri, .. }
        | Message::Register { options, procedure: uri, .. } => {
            read_options(options, scratch);
            for pattern in Match::ALL.into_iter().flat_map(|policy| Pattern::new(uri, policy)) {
                assert!(pattern.matches(uri), "a pattern matches its own text");
            }
        }
        Message::Hello { details: dict, .. }
        | Message::Event { details: dict, .. }
        | Message::Error { details: dict, .. }
        | Message::Cancel { options: dict, .. }
        | Message::Yield { options: dict, .. } => read_options(dict, scratch),
        _ => {}
    }
}

fn read_options(dict: &Dict<'_>, scratch: &Scratch) {
    let _ = HelloDetails::read(dict, scratch);
    let _ = PublishOptions::read(dict, scratch);
    let _ = SubscribeOptions::read(dict, scratch);
    let _ = EventDetails::read(dict, scratch);
    let _ = RegisterOptions::read(dict, scratch);
    let _ = CancelOptions::read(dict, scratch);
    let _ = ResultOptions::read(dict, scratch);
    let Ok(options) = CallOptions::read(dict, scratch) else { return };
    for to in Serializer::enabled() {
        let mut out = Vec::new();
        Writer::new(to, &mut out).dict(|dict| options.relayed.write(dict));
        View::new(&out, to, MAX_NESTING).expect("relayed attributes are well-formed");
    }
}
