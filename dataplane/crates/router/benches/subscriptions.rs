//! What one publication costs among 100 subscriptions and among 100,000, a third each exact, prefix
//! and wildcard. It is decoded, authorised, matched, and queued for three subscriptions.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

use crosstie_router::{
    Action, Admission, Now, Output, Port, Realm, RealmConfig, Role, Rule, SessionKey,
};
use crosstie_wamp::frame::Framing;
use crosstie_wamp::{Match, Message, Pattern, Scratch, Serializer, View};

const BATCH: usize = 128;
const BATCHES: usize = 1000;
const ROUNDS: usize = 9;

struct Case {
    realm: Realm,
    publisher: SessionKey,
    subscriber: SessionKey,
    publications: Vec<String>,
}

impl Case {
    /// `topics` of the devices are published to in turn.
    fn new(subscriptions: usize, topics: usize) -> Result<Self, Box<dyn Error>> {
        let mut role = Role::new("user");
        role.permit(
            Pattern::new("com.", Match::Prefix)?,
            Rule::allow([Action::Publish, Action::Subscribe]),
        )?;
        let mut config = RealmConfig::new("realm");
        (config.roles, config.anonymous_role) = (vec![role], Some("user".into()));
        let (mut realm, scratch) = (Realm::new(config, 1, Now::default()), Scratch::new());
        let hello = View::new(br#"{"roles": {"subscriber": {}}}"#, Serializer::Json, 8)?
            .as_dict()
            .ok_or("hello")?;
        let mut join = || {
            realm.join(
                Port::new(0, Serializer::Json, Framing::RawSocket),
                &hello,
                Admission::Anonymous,
                &scratch,
            )
        };
        let (publisher, subscriber) = (join()?, join()?);
        for number in 0..subscriptions {
            let device = number / 3;
            let (policy, uri) = match number % 3 {
                0 => ("exact", format!("com.fleet.d{device}.engine.heat")),
                1 => ("prefix", format!("com.fleet.d{device}.")),
                _ => ("wildcard", format!("com.fleet.d{device}..heat")),
            };
            let subscribe = format!(r#"[32, 1, {{"match": "{policy}"}}, "{uri}"]"#);
            realm.receive(
                subscriber,
                &Message::decode(subscribe.as_bytes(), Serializer::Json, 8, &scratch)?,
                &scratch,
            );
        }
        realm.take_output(subscriber, &mut Output::default());
        let devices = subscriptions / 3;
        let publish = |turn: usize| {
            format!(
                r#"[16,1,{{}},"com.fleet.d{}.engine.heat",["{:64}"]]"#,
                turn * 7919 % devices,
                ""
            )
        };
        Ok(Self {
            realm,
            publisher,
            subscriber,
            publications: (0..topics.min(devices)).map(publish).collect(),
        })
    }

    /// Nanoseconds for each publication.
    fn run(&mut self) -> Result<f64, Box<dyn Error>> {
        let (mut scratch, mut output) = (Scratch::new(), Output::default());
        let mut publications = self.publications.iter().cycle();
        let (events, start) = (self.realm.counters().events, Instant::now());
        for _ in 0..BATCHES {
            for bytes in publications.by_ref().take(BATCH) {
                let message = Message::decode(bytes.as_bytes(), Serializer::Json, 8, &scratch)?;
                self.realm.receive(self.publisher, &message, &scratch);
            }
            while self.realm.next_ready().is_some() {}
            self.realm.take_output(self.subscriber, &mut output);
            output.consume(black_box(output.len()));
            scratch.reset();
        }
        let elapsed = start.elapsed();
        assert_eq!(self.realm.counters().events - events, 3 * (BATCH * BATCHES) as u64);
        Ok(elapsed.as_nanos() as f64 / (BATCH * BATCHES) as f64)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("| Topics published to | Among 100 | Among 100,000 | Ratio |\n|---|---|---|---|");
    for (label, topics) in [("the same number, 33", 33), ("all of them", usize::MAX)] {
        let mut cases = [Case::new(100, topics)?, Case::new(100_000, topics)?];
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            for (case, times) in cases.iter_mut().zip(&mut times) {
                times.push(case.run()?);
            }
        }
        let [few, many] =
            times.map(|mut times| *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1);
        println!("| {label} | {few:.0} ns | {many:.0} ns | {:.2} |", many / few);
    }
    Ok(())
}
