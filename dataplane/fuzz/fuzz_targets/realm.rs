//! Gives a realm any run of client messages and link records. Nothing may panic, whatever the
//! realm sends must decode, and its count of queued bytes must come back to nothing.

#![no_main]

use crosstie_router::{
    Action, Admission, Now, Output, Port, Realm, RealmConfig, Record, Refusal, Role, Rule,
};
use crosstie_wamp::frame::{Batch, Framing};
use crosstie_wamp::{MAX_NESTING, Match, Message, Pattern, Scratch, Serializer, View};

const HELLO: &[u8] = br#"{"roles": {"callee": {"features": {"call_canceling": true,
    "progressive_call_invocations": true, "registration_revocation": true}}}}"#;
const OPEN: [u8; 9] = [1; 9];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut role = Role::new("user");
    let actions = [Action::Call, Action::Register, Action::Publish, Action::Subscribe];
    role.permit(Pattern::new("", Match::Prefix).unwrap(), Rule::allow(actions)).unwrap();
    let mut config = RealmConfig::new("realm");
    (config.roles, config.anonymous_role) = (vec![role], Some("user".into()));
    // The input's length chooses whether the realm is short of time and of room.
    if bytes.len() % 2 == 1 {
        config.limits.slice = 1;
        config.limits.held_bytes = 8 << 10;
        config.limits.transcoded_bytes = 256;
    }
    let (mut realm, scratch) = (Realm::new(config, 1, Now::default()), Scratch::new());
    realm.set_peers(&["peer"]).unwrap();
    let link = realm.attach_link("peer", 0).unwrap();
    realm.receive_record(link, &Record::decode(&OPEN, &scratch).unwrap(), &scratch);
    let details = View::new(HELLO, Serializer::Json, 8).unwrap().as_dict().unwrap();
    let clients = [Serializer::Json, Serializer::MessagePack, Serializer::Cbor].map(|serializer| {
        let port = Port::new(0, serializer, Framing::Prefixed);
        (realm.join(port, &details, Admission::Anonymous, &scratch).unwrap(), serializer)
    });

    // Each line begins with a byte that says who sent it, or how much time passes.
    let mut now = Now::default();
    for (who, line) in bytes.split(|byte| *byte == b'\n').filter_map(<[u8]>::split_first) {
        match (clients.get(usize::from(who % 8)), Record::decode(line, &scratch)) {
            (Some((client, serializer)), _) => {
                let head = Message::decode_head(line, *serializer, MAX_NESTING, &scratch);
                match (Message::decode(line, *serializer, MAX_NESTING, &scratch), head) {
                    (Ok(message), _) => realm.receive(*client, &message, &scratch),
                    (Err(cause), Some(head)) => {
                        realm.reject_payload(*client, &head, cause, &scratch)
                    }
                    (Err(_), None) if *who > 240 => realm.evict(*client, Refusal::slow_consumer()),
                    (Err(_), None) => {}
                }
            }
            (None, Ok(record)) => realm.receive_record(link, &record, &scratch),
            (None, Err(_)) => {
                now.monotonic_ms += u64::from(*who) * 20;
                realm.advance(now);
            }
        }
    }

    let senders = clients.map(|(client, serializer)| (client, Some(serializer)));
    for (session, serializer) in senders.into_iter().chain([(link, None)]) {
        let mut output = Output::default();
        realm.take_output(session, &mut output);
        let sent = output.chunks().collect::<Vec<_>>().concat();
        for bytes in Batch::prefixed(&sent).map(Result::unwrap) {
            match serializer {
                Some(serializer) => {
                    Message::decode(bytes, serializer, MAX_NESTING, &scratch).unwrap();
                }
                None => drop(Record::decode(bytes, &scratch).unwrap()),
            }
        }
        drop(output);
        realm.release(session);
    }
    while realm.has_backlog() {
        realm.advance(now);
    }
    realm.set_peers(&[]).unwrap();
    while realm.has_backlog() {
        realm.advance(now);
    }
    realm.reclaim_payloads();
    assert_eq!(realm.memory().queued, 0);
});
