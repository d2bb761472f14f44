//! A host with no sockets: messages go in and come out as JSON values.

use crosstie_router::{
    Action, Admission, Ending, Limits, Now, Output, Port, Realm, RealmConfig, Refusal, Role, Rule,
    SessionKey,
};
use crosstie_wamp::frame::{Batch, Framing};
use crosstie_wamp::{MAX_NESTING, Match, Message, Pattern, Scratch, Serializer, View};
use serde_json::{Value, json};

pub const EVERYTHING: [Action; 4] =
    [Action::Call, Action::Register, Action::Publish, Action::Subscribe];
const EPOCH_MS: u64 = 1_800_000_000_000;

pub fn at(monotonic_ms: u64) -> Now {
    Now { monotonic_ms, unix_ms: EPOCH_MS + monotonic_ms }
}

/// A realm whose roles `user` and `admin` may do anything.
pub fn config() -> RealmConfig {
    let mut config = RealmConfig::new("realm");
    for name in ["user", "admin"] {
        let mut role = Role::new(name);
        role.permit(Pattern::new("", Match::Prefix).unwrap(), Rule::allow(EVERYTHING)).unwrap();
        config.roles.push(role);
    }
    config
}

pub fn realm_with(change: impl FnOnce(&mut Limits)) -> Realm {
    let mut config = config();
    change(&mut config.limits);
    Realm::new(config, 1, at(0))
}

/// The `roles` of a client that supports everything.
pub fn all_features() -> Value {
    let features = json!({"features": {
        "call_canceling": true, "call_reroute": true, "payload_passthru_mode": true,
        "progressive_call_invocations": true, "registration_revocation": true,
        "subscription_revocation": true,
    }});
    json!({"caller": features, "callee": features, "publisher": features, "subscriber": features})
}

pub fn transcode(message: &[u8], from: Serializer, to: Serializer) -> Vec<u8> {
    let (scratch, mut out) = (Scratch::new(), Vec::new());
    Message::decode(message, from, MAX_NESTING, &scratch)
        .unwrap()
        .encode(to, &mut out, &scratch)
        .unwrap();
    out
}

pub fn flatten(output: &mut Output) -> Vec<u8> {
    let bytes = output.chunks().collect::<Vec<_>>().concat();
    output.consume(bytes.len());
    bytes
}

#[derive(Clone, Copy, Debug)]
pub struct Client {
    pub key: SessionKey,
    pub id: u64,
    serializer: Serializer,
}

pub trait Host {
    fn try_join(
        &mut self,
        role: &str,
        roles: Value,
        serializer: Serializer,
    ) -> Result<Client, Refusal>;
    fn say(&mut self, client: Client, message: Value);
    fn hear_to_end(&mut self, client: Client) -> (Vec<Value>, Option<Ending>);

    fn client(&mut self) -> Client {
        self.try_join("user", all_features(), Serializer::Json).unwrap()
    }

    fn hear(&mut self, client: Client) -> Vec<Value> {
        self.hear_to_end(client).0
    }

    /// Sends a request, and returns its one answer.
    #[track_caller]
    fn ask(&mut self, client: Client, message: Value) -> Value {
        self.say(client, message);
        only(self.hear(client))
    }
}

#[track_caller]
pub fn only(mut messages: Vec<Value>) -> Value {
    assert_eq!(messages.len(), 1, "{messages:?}");
    messages.remove(0)
}

impl Host for Realm {
    fn try_join(
        &mut self,
        role: &str,
        roles: Value,
        serializer: Serializer,
    ) -> Result<Client, Refusal> {
        let details = json!({ "roles": roles }).to_string();
        let details = View::new(details.as_bytes(), Serializer::Json, MAX_NESTING)
            .unwrap()
            .as_dict()
            .unwrap();
        let admission =
            Admission::Authenticated { authid: &format!("a-{role}"), role, method: "test" };
        let key = self.join(
            Port::new(0, serializer, Framing::Prefixed),
            &details,
            admission,
            &Scratch::new(),
        )?;
        let client = Client { key, id: 0, serializer };
        Ok(Client { id: only(self.hear(client))[1].as_u64().unwrap(), ..client })
    }

    fn say(&mut self, client: Client, message: Value) {
        let bytes = transcode(message.to_string().as_bytes(), Serializer::Json, client.serializer);
        let scratch = Scratch::new();
        let message = Message::decode(&bytes, client.serializer, MAX_NESTING, &scratch).unwrap();
        self.receive(client.key, &message, &scratch);
    }

    fn hear_to_end(&mut self, client: Client) -> (Vec<Value>, Option<Ending>) {
        while self.next_ready().is_some() {}
        let mut output = Output::default();
        let ending = self.take_output(client.key, &mut output);
        let bytes = flatten(&mut output);
        let as_json = |message| transcode(message, client.serializer, Serializer::Json);
        let messages = Batch::prefixed(&bytes)
            .map(|message| serde_json::from_slice(&as_json(message.unwrap())).unwrap());
        (messages.collect(), ending)
    }
}
