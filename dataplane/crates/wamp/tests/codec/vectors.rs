//! The specification's test vectors, from the folder that `WAMP_VECTORS` names.

use std::path::Path;

use crosstie_wamp::options::{EventDetails, PublishOptions, SubscribeOptions};
use crosstie_wamp::{DecodeError, Dict, MAX_NESTING, Message, Payload, Scratch, Serializer};
use serde_json::{Value, json};

use crate::tree::Tree;
use crate::unhex;

fn samples(having: &str) -> Vec<Value> {
    let root = std::env::var_os("WAMP_VECTORS").expect("WAMP_VECTORS names no folder");
    let files = ["basic", "advanced"].iter().flat_map(|profile| {
        Path::new(&root).join("singlemessage").join(profile).read_dir().unwrap()
    });
    let samples: Vec<_> = files
        .map(|file| std::fs::read(file.unwrap().path()).unwrap())
        .map(|bytes| serde_json::from_slice::<Value>(&bytes).unwrap())
        .flat_map(|file| file["samples"].as_array().unwrap().clone())
        .filter(|sample| sample.get(having).is_some())
        .collect();
    assert!(samples.len() >= 30, "only {} samples have `{having}`", samples.len());
    samples
}

/// Every encoding of a sample in the three serializers.
fn encodings(sample: &Value) -> impl Iterator<Item = (Serializer, Vec<u8>)> {
    Serializer::enabled().flat_map(|serializer| {
        let variants = sample["serializers"][serializer.name()].as_array().unwrap();
        variants.iter().map(move |each| (serializer, unhex(each["bytes_hex"].as_str().unwrap())))
    })
}

#[test]
#[ignore = "needs WAMP_VECTORS"]
fn every_vector_decodes_to_its_attributes() {
    for sample in samples("expected_attributes") {
        for (serializer, bytes) in encodings(&sample) {
            let scratch = Scratch::new();
            let message = Message::decode(&bytes, serializer, MAX_NESTING, &scratch).unwrap();
            let found = attributes(&message, &scratch);
            for (name, expected) in sample["expected_attributes"].as_object().unwrap() {
                let context = format!("{} in {serializer:?}: {name}", sample["description"]);
                assert_eq!(found.get(name), Some(expected), "{context}");
            }
        }
    }
}

#[test]
#[ignore = "needs WAMP_VECTORS"]
fn every_vector_encodes_to_the_bytes_listed_for_each_serializer() {
    for sample in samples("expected_attributes") {
        for (from, bytes) in encodings(&sample) {
            let scratch = Scratch::new();
            let message = Message::decode(&bytes, from, MAX_NESTING, &scratch).unwrap();
            for to in Serializer::enabled() {
                let mut out = Vec::new();
                message.encode(to, &mut out, &scratch).unwrap();
                // A JSON payload that stays JSON keeps its white space.
                let spaced = from == to && to == Serializer::Json && bytes.contains(&b' ');
                let matches = |listed: &[u8]| {
                    listed == out || (spaced && Tree::parse(to, listed) == Tree::parse(to, &out))
                };
                assert!(
                    encodings(&sample).any(|(each, listed)| each == to && matches(&listed)),
                    "{} from {from:?} to {to:?}: {}",
                    sample["description"],
                    out.escape_ascii(),
                );
            }
        }
    }
}

#[test]
#[ignore = "needs WAMP_VECTORS"]
fn options_and_details_are_accepted_or_refused_by_name() {
    for sample in samples("wmsg") {
        let Some(Tree::List(mut elements)) = Tree::from_json(&sample["wmsg"]) else { panic!() };
        // These samples write a transparent payload in hex.
        if let Some(Tree::Text(hex)) = elements.get(4) {
            elements[4] = Tree::Bytes(unhex(hex));
        }
        for serializer in Serializer::enabled() {
            let refused =
                match validate(&Tree::List(elements.clone()).write(serializer), serializer) {
                    Ok(()) => None,
                    Err(DecodeError::Field { field, .. }) => Some(field),
                    Err(other) => panic!("{}: {other}", sample["description"]),
                };
            let expected = sample["expected_error"]["contains"].as_str();
            assert_eq!(refused, expected, "{}", sample["description"]);
        }
    }
}

fn validate(bytes: &[u8], serializer: Serializer) -> Result<(), DecodeError> {
    let scratch = Scratch::new();
    match Message::decode(bytes, serializer, MAX_NESTING, &scratch)? {
        Message::Publish { options, .. } => PublishOptions::read(&options, &scratch).map(drop),
        Message::Subscribe { options, .. } => SubscribeOptions::read(&options, &scratch).map(drop),
        Message::Event { details, .. } => EventDetails::read(&details, &scratch).map(drop),
        other => panic!("no validation is written for {}", other.kind()),
    }
}

/// The fields of a message under the names that the vectors use.
fn attributes<'a>(message: &Message<'a>, scratch: &'a Scratch) -> Value {
    let dict = |dict: &Dict<'a>| -> Value {
        dict.entries(scratch).map(|(key, value)| (key, Tree::of(value).to_json())).collect()
    };
    let with = |payload: &Payload<'a>, mut fields: Value| {
        let args: Value = payload.args().map(|value| Tree::of(value).to_json()).collect();
        let transparent = payload.transparent().map(|view| match Tree::of(view) {
            Tree::Bytes(bytes) => {
                bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>()
            }
            other => panic!("{other:?} is not bytes"),
        });
        fields["args"] = json!((payload.elements() > 0 && transparent.is_none()).then_some(args));
        fields["kwargs"] = json!((payload.elements() > 1).then(|| dict(&payload.kwargs())));
        fields["payload"] = json!(transparent);
        fields
    };
    let mut fields = match message {
        Message::Hello { realm, details } => {
            json!({"realm": realm, "roles": dict(details)["roles"]})
        }
        Message::Welcome { session, details } => {
            json!({"session_id": session.get(), "roles": dict(details)["roles"]})
        }
        Message::Abort { details, reason, .. } | Message::Goodbye { details, reason } => {
            json!({"details": dict(details), "reason": reason})
        }
        Message::Challenge { method, extra } => json!({"method": method, "extra": dict(extra)}),
        Message::Authenticate { signature, extra } => {
            json!({"signature": signature, "extra": dict(extra)})
        }
        Message::Error { kind, request, details, error, payload } => with(
            payload,
            json!({"request_type": *kind as u64, "request_id": request.get(),
                   "details": dict(details), "error": error}),
        ),
        Message::Publish { request, options, topic, payload } => with(
            payload,
            json!({"request_id": request.get(), "options": dict(options), "topic": topic}),
        ),
        Message::Published { request, publication } => {
            json!({"request_id": request.get(), "publication_id": publication.get()})
        }
        Message::Subscribe { request, options, topic } => {
            json!({"request_id": request.get(), "options": dict(options), "topic": topic})
        }
        Message::Subscribed { request, subscription }
        | Message::Unsubscribe { request, subscription } => {
            json!({"request_id": request.get(), "subscription_id": subscription.get()})
        }
        Message::Unsubscribed { request, .. } | Message::Unregistered { request, .. } => {
            json!({"request_id": request.get()})
        }
        Message::Event { subscription, publication, details, payload } => with(
            payload,
            json!({"subscription": subscription.get(), "publication": publication.get(),
                   "details": dict(details)}),
        ),
        Message::Call { request, options, procedure, payload } => with(
            payload,
            json!({"request_id": request.get(), "options": dict(options), "procedure": procedure}),
        ),
        Message::Cancel { request, options }
        | Message::Interrupt { request, options }
        | Message::Yield { request, options, .. } => {
            json!({"request_id": request.get(), "options": dict(options)})
        }
        Message::Result { request, details, payload } => {
            with(payload, json!({"request_id": request.get(), "details": dict(details)}))
        }
        Message::Register { request, options, procedure } => {
            json!({"request_id": request.get(), "options": dict(options), "procedure": procedure})
        }
        Message::Registered { request, registration }
        | Message::Unregister { request, registration } => {
            json!({"request_id": request.get(), "registration_id": registration.get()})
        }
        Message::Invocation { request, registration, details, .. } => {
            json!({"request_id": request.get(), "registration_id": registration.get(),
                   "details": dict(details)})
        }
        Message::EventReceived { publication } => json!({"publication_id": publication.get()}),
        other => panic!("no attributes are written for {}", other.kind()),
    };
    fields["message_type"] = json!(message.kind() as u64);
    fields
}
