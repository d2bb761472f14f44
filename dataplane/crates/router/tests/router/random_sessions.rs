//! Clients that send anything, in any order, across three workers whose links come and go. Nothing
//! may panic, whatever is sent must decode, and every region must come back.

use crosstie_router::{HistoryConfig, Refusal, SlowSubscriber, Usage};
use crosstie_wamp::{Match, Pattern, Serializer};
use fastrand::Rng;
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::host::{Client, Host, all_features, config};

const URIS: [&str; 8] = ["a", "a.b", "a.b.c", "a..c", "", "a b", "wamp.session.on_leave", "wamp."];
const META: [&str; 15] = [
    "session.list",
    "session.get",
    "session.kill",
    "session.kill_by_authrole",
    "session.add_testament",
    "session.flush_testaments",
    "registration.list",
    "registration.get",
    "registration.list_callees",
    "registration.remove_callee",
    "subscription.list",
    "subscription.get",
    "subscription.list_subscribers",
    "subscription.remove_subscriber",
    "subscription.get_events",
];

struct Chaos {
    random: Rng,
    /// IDs that the router has mentioned lately.
    seen: Vec<u64>,
}

impl Chaos {
    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.random.usize(..items.len())].clone()
    }

    fn id(&mut self) -> u64 {
        let recent = &self.seen[self.seen.len().saturating_sub(12)..];
        self.random.choice(recent).copied().unwrap_or(1)
    }

    fn options(&mut self) -> Value {
        let all = json!({
            "acknowledge": true, "exclude_me": false, "disclose_me": true, "retain": true, "get_retained": true,
            "eligible_authrole": ["user"], "exclude": [self.id()], "match": self.pick(&["prefix", "wildcard"]),
            "invoke": self.pick(&["roundrobin", "random", "last"]), "concurrency": 1, "force_reregister": true,
            "timeout": self.random.u8(..), "receive_progress": true, "progress": true, "forward_timeout": true,
            "mode": self.pick(&["skip", "kill", "killnowait"]), "disclose_caller": true, "enc_algo": "cryptobox",
        });
        all.as_object().unwrap().clone().into_iter().filter(|_| self.random.u8(..4) == 0).collect()
    }

    fn message(&mut self, request: u64, invocation: u64) -> Value {
        let (uri, options, id) = (self.pick(&URIS), self.options(), self.id());
        let args = json!(["x".repeat(self.pick(&[0, 10, 5000]))]);
        let earlier = request.saturating_sub(self.random.u64(..4));
        match self.random.u8(..20) {
            0..=2 => json!([32, request, options, uri]),
            3 => json!([34, request, id]),
            4..=6 => json!([64, request, options, uri]),
            7 => json!([66, request, id]),
            8..=10 => json!([16, request, options, uri, args]),
            11..=13 => json!([48, request, options, uri, args]),
            14 => json!([
                48,
                if self.random.u8(..4) == 0 { earlier } else { request },
                options,
                "a.b"
            ]),
            15 => json!([49, earlier, options]),
            16 if invocation > 0 => json!([70, invocation, options, args]),
            17 if invocation > 0 => {
                json!([8, 68, invocation, {}, self.pick(&["wamp.error.unavailable", "a b"])])
            }
            _ => {
                let shapes = [
                    json!([]),
                    json!([id]),
                    json!([id, self.id()]),
                    json!([uri, args, {}, options]),
                    json!(["admin"]),
                ];
                json!([48, request, {}, format!("wamp.{}", self.pick(&META)), self.pick(&shapes)])
            }
        }
    }
}

fn run(seed: u64, is_cramped: bool) -> u64 {
    let mut chaos = Chaos { random: Rng::with_seed(seed), seen: Vec::new() };
    let mut cluster = Cluster::with(3, move || {
        let mut config = config();
        config.history.push(HistoryConfig::new(
            Pattern::new("a.", Match::Prefix).unwrap(),
            5,
            20_000,
        ));
        config.slow_subscriber = if seed.is_multiple_of(2) {
            SlowSubscriber::DropOldest
        } else {
            SlowSubscriber::Disconnect
        };
        let limits = &mut config.limits;
        (limits.queue_bytes, limits.burst_bytes, limits.replay_bytes) = (12_000, 12_000, 12_000);
        (limits.pending_calls, limits.operation_bytes, limits.retained_bytes) =
            (12, 12_000, 12_000);
        if is_cramped {
            limits.slice = 1;
            limits.held_bytes = 60_000;
        }
        config
    });
    // Each client with its worker, and its last request and invocation.
    let mut clients: Vec<(usize, Client, u64, u64)> = Vec::new();
    for _ in 0..1500 {
        let worker = chaos.random.usize(..3);
        if clients.len() < 7 {
            let roles = chaos.pick(&[all_features(), json!({"caller": {}})]);
            let serializer =
                chaos.pick(&[Serializer::Json, Serializer::MessagePack, Serializer::Cbor]);
            let client = cluster[worker]
                .try_join(chaos.pick(&["user", "admin"]), roles, serializer)
                .unwrap();
            clients.push((worker, client, 0, 0));
            chaos.seen.push(client.id);
        }
        let index = chaos.random.usize(..clients.len());
        let (home, client, request, invocation) = &mut clients[index];
        let other = (worker + 1) % 3;
        match chaos.random.u8(..100) {
            0 => cluster.drop_end(worker, other),
            1..=3 => cluster.link(worker, other),
            4 => cluster.pass(chaos.pick(&[1, 100, 3000, 40_000])),
            5 => cluster[*home].report_blocked(client.key, 1),
            6 => cluster[*home].disconnect(client.key),
            7 => cluster.reconfigure(worker),
            8 if chaos.random.u8(..4) == 0 => drop(cluster[*home].retire(client.key)),
            9 if is_cramped => cluster[*home].evict(client.key, Refusal::slow_consumer()),
            8..=30 => cluster.carry(
                worker,
                if chaos.random.bool() { other } else { (other + 1) % 3 },
                chaos.random.usize(..30),
            ),
            _ => {
                *request += 1;
                cluster[*home].say(*client, chaos.message(*request, *invocation));
            }
        }
        if chaos.random.bool() {
            let (messages, ending) = cluster[*home].hear_to_end(*client);
            for message in messages {
                match message[0].as_u64() {
                    Some(33 | 65) => chaos.seen.extend(message[2].as_u64()),
                    Some(68) => *invocation = message[1].as_u64().unwrap(),
                    _ => {}
                }
            }
            if ending.is_some() {
                cluster[*home].release(client.key);
                clients.swap_remove(index);
            }
        }
    }

    clients.iter().for_each(|(home, client, ..)| cluster[*home].release(client.key));
    cluster.heal();
    cluster.run_for(5000);
    // Each step of the clock does one slice of a backlog.
    while (0..3).any(|worker| cluster[worker].has_backlog()) {
        cluster.pass(1);
        cluster.settle();
    }
    for worker in 0..3 {
        cluster[worker].reclaim_payloads();
        assert_eq!(cluster[worker].memory().queued, 0, "seed {seed}");
        let mut usage = cluster[worker].usage();
        usage.retained_bytes = 0;
        assert_eq!(usage, Usage::default(), "seed {seed}");
        let client = cluster[worker].client();
        let mut list =
            |name: &str| cluster[worker].ask(client, json!([48, 1, {}, name]))[3][0].clone();
        assert_eq!(list("wamp.session.list"), json!([client.id]), "seed {seed}");
        assert_eq!(
            list("wamp.registration.list"),
            json!({"exact": [], "prefix": [], "wildcard": []})
        );
        assert_eq!(list("wamp.subscription.list")["exact"], json!([]));
        cluster[worker].release(client.key);
        cluster.settle();
    }
    (0..3).map(|worker| cluster[worker].counters().calls).sum()
}

#[test]
fn no_run_of_messages_and_faults_panics_or_leaks() {
    let seeds = std::env::var("SEEDS").map_or(25, |seeds| seeds.parse().unwrap());
    assert!(
        (0..seeds).map(|seed| run(seed, false)).sum::<u64>() > seeds * 10,
        "too few calls were routed to show much"
    );
}

#[test]
fn nor_does_any_when_work_is_sliced_and_room_is_short() {
    let seeds = std::env::var("SEEDS").map_or(25, |seeds| seeds.parse().unwrap());
    assert!((0..seeds).map(|seed| run(seed, true)).sum::<u64>() > seeds * 5);
}
