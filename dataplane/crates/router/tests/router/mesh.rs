//! A cluster behaves as one router, and its links fail and heal as promised.

use crosstie_router::{Ending, HistoryConfig, LinkState, Record, reason};
use crosstie_wamp::{Match, Pattern, Scratch, Serializer};
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::host::{Host, all_features, config, only};

fn first_arguments(events: &[Value]) -> Vec<u64> {
    events
        .iter()
        .filter(|event| event[0] == 36)
        .map(|event| event[4][0].as_u64().unwrap())
        .collect()
}

#[test]
fn an_event_crosses_a_link_once_and_only_to_workers_with_a_subscriber() {
    let mut cluster = Cluster::new(3);
    let (publisher, exact, wild) = (cluster.client(0), cluster.client(1), cluster.client(1));
    cluster.ask(exact, json!([32, 1, {}, "a.b.c"]));
    cluster.ask(wild, json!([32, 1, {"match": "wildcard"}, "a..c"]));
    cluster.ask(wild, json!([32, 2, {"match": "prefix"}, "a.b"]));
    let published = cluster
        .ask(publisher, json!([16, 1, {"acknowledge": true, "disclose_me": true}, "a.b.c", [7]]));
    cluster.say(publisher, json!([16, 2, {}, "unwanted"]));

    let event = only(cluster.hear(exact));
    assert_eq!((&event[2], &event[3]["publisher"]), (&published[2], &json!(publisher.1.id)));
    assert_eq!(
        cluster.hear(wild).iter().map(|event| event[3]["topic"].clone()).collect::<Vec<_>>(),
        ["a.b.c"; 2]
    );
    assert_eq!([0, 1, 2].map(|worker| cluster[worker].counters().link_events), [1, 0, 0]);
}

#[test]
fn a_client_is_answered_only_when_every_worker_knows_or_after_a_second() {
    let mut cluster = Cluster::new(3);
    let (_, client) = cluster.client(0);
    cluster[0].say(client, json!([64, 1, {}, "work"]));
    cluster.carry(0, 1, usize::MAX);
    cluster.carry(1, 0, usize::MAX);
    assert!(cluster[0].hear(client).is_empty());
    cluster.settle();
    assert_eq!(only(cluster[0].hear(client))[0], 65);

    cluster[0].say(client, json!([32, 2, {}, "topic"]));
    cluster.pass(1000);
    assert_eq!(only(cluster[0].hear(client))[0], 33);
}

#[test]
fn shared_registrations_keep_one_order_on_every_worker() {
    let mut cluster = Cluster::new(3);
    let callees = [2, 0, 1].map(|worker| cluster.client(worker));
    for policy in ["roundrobin", "first", "last"] {
        for callee in callees {
            cluster.ask(callee, json!([64, 1, {"invoke": policy}, policy]));
        }
    }
    for worker in 0..3 {
        let caller = cluster.client(worker);
        for (policy, expected) in
            [("roundrobin", [1, 1, 1]), ("first", [3, 0, 0]), ("last", [0, 0, 3])]
        {
            (0..3).for_each(|request| {
                cluster.say(caller, json!([48, policy.len() * 10 + request, {}, policy]))
            });
            assert_eq!(
                callees.map(|callee| cluster.hear(callee).len()),
                expected,
                "{policy} from {worker}"
            );
        }
    }
}

#[test]
fn a_progressive_call_streams_both_ways_across_a_link_and_between_serializers() {
    let mut cluster = Cluster::new(2);
    let callee = (1, cluster[1].try_join("user", all_features(), Serializer::Cbor).unwrap());
    let caller = cluster.client(0);
    let registration = cluster.ask(callee, json!([64, 1, {"match": "prefix"}, "up"]))[2].clone();
    cluster.say(
        caller,
        json!([48, 9, {"progress": true, "receive_progress": true}, "upload", ["\u{0}AAEC"]]),
    );
    cluster.say(caller, json!([48, 9, {}, "upload", [2]]));
    let details = |progress: bool| {
        let mut details = json!({"procedure": "upload", "receive_progress": true});
        details.as_object_mut().unwrap().extend(progress.then(|| ("progress".into(), true.into())));
        details
    };
    let pieces = [
        json!([68, 1, registration, details(true), ["\u{0}AAEC"]]),
        json!([68, 1, registration, details(false), [2]]),
    ];
    assert_eq!(cluster.hear(callee), pieces);
    cluster.say(callee, json!([70, 1, {"progress": true}, [1.0]]));
    cluster.say(callee, json!([8, 68, 1, {}, "app.failed", ["why"]]));
    let answers =
        [json!([50, 9, {"progress": true}, [1.0]]), json!([8, 48, 9, {}, "app.failed", ["why"]])];
    assert_eq!(cluster.hear(caller), answers);
}

#[test]
fn each_cancel_mode_and_a_timeout_reach_a_callee_on_another_worker() {
    let mut cluster = Cluster::new(2);
    let (caller, callee) = (cluster.client(0), cluster.client(1));
    cluster.ask(callee, json!([64, 1, {}, "work"]));
    for (request, mode, interrupts, errors) in
        [(1, "skip", 0, 1), (2, "killnowait", 1, 1), (3, "kill", 1, 0)]
    {
        cluster.say(caller, json!([48, request, {}, "work"]));
        cluster.say(caller, json!([49, request, {"mode": mode}]));
        assert_eq!(
            cluster
                .hear(callee)
                .iter()
                .filter(|each| each[0] == 69 && each[2]["mode"] == mode)
                .count(),
            interrupts
        );
        assert_eq!(cluster.hear(caller).len(), errors, "{mode}");
        cluster.say(callee, json!([70, request, {}]));
        assert_eq!(cluster.hear(caller).len(), 1 - errors, "{mode}");
    }
    cluster.say(caller, json!([48, 4, {"timeout": 100}, "work"]));
    cluster.run_for(500);
    assert_eq!(only(cluster.hear(caller))[4], "wamp.error.timeout");
    assert_eq!(cluster.hear(callee)[1][2]["reason"], "wamp.error.timeout");
    assert_eq!([0, 1].map(|worker| cluster[worker].usage().pending_calls), [0, 0]);
}

#[test]
fn concurrency_counts_calls_from_every_worker_and_a_declined_call_is_rerouted() {
    let mut cluster = Cluster::new(3);
    let (busy, spare) = (cluster.client(0), cluster.client(1));
    cluster.ask(busy, json!([64, 1, {"invoke": "first", "concurrency": 1}, "work"]));
    cluster.ask(spare, json!([64, 1, {"invoke": "first", "concurrency": 1}, "work"]));
    let callers = [0, 2, 1].map(|worker| cluster.client(worker));
    callers.iter().for_each(|caller| cluster.say(*caller, json!([48, 1, {}, "work", [caller.0]])));
    assert_eq!([busy, spare].map(|callee| only(cluster.hear(callee))[4][0].clone()), [0, 2]);
    assert_eq!(only(cluster.hear(callers[2]))[4], reason::MAX_CONCURRENCY_REACHED);

    cluster.say(busy, json!([70, 1, {}]));
    cluster.say(spare, json!([8, 68, 1, {}, "wamp.error.unavailable"]));
    assert_eq!(only(cluster.hear(callers[1]))[4], "wamp.error.no_available_callee");
}

#[test]
fn the_meta_api_sees_and_ends_the_sessions_of_every_worker() {
    let mut cluster = Cluster::new(3);
    let watcher = cluster.client(0);
    cluster.ask(watcher, json!([32, 1, {"match": "prefix"}, "wamp.session."]));
    let (victim, admin) = (cluster.client(1), cluster.client(2));
    let registration = cluster.ask(victim, json!([64, 1, {}, "work"]))[2].clone();
    let mut meta =
        |name: &str, args: Value| cluster.ask(admin, json!([48, 1, {}, name, args]))[3][0].clone();
    assert_eq!(meta("wamp.session.count", json!([])), 3);
    assert_eq!(meta("wamp.registration.lookup", json!(["work"])), registration);
    assert_eq!(meta("wamp.registration.list_callees", json!([registration])), json!([victim.1.id]));
    meta("wamp.session.kill", json!([victim.1.id, "app.enough"]));
    assert_eq!(meta("wamp.registration.lookup", json!(["work"])), Value::Null);

    assert_eq!(only(cluster.hear(victim))[2], "app.enough");
    let topics: Vec<_> =
        cluster.hear(watcher).iter().map(|event| event[3]["topic"].clone()).collect();
    assert_eq!(topics, ["wamp.session.on_join", "wamp.session.on_join", "wamp.session.on_leave"]);
}

#[test]
fn a_testament_is_published_once_even_if_its_worker_is_killed() {
    for killed in [false, true] {
        let mut cluster = Cluster::new(3);
        let (testator, heirs) = (cluster.client(0), [cluster.client(1), cluster.client(2)]);
        for heir in heirs {
            cluster.ask(heir, json!([32, 1, {}, "gone"]));
        }
        cluster.ask(testator, json!([48, 1, {}, "wamp.session.add_testament", ["gone", [7], {}]]));
        if killed {
            cluster.restart(0)
        } else {
            cluster[0].release(testator.1.key)
        }
        cluster.heal();
        assert_eq!(heirs.map(|heir| first_arguments(&cluster.hear(heir))), [[7], [7]]);
    }
}

#[test]
fn a_worker_that_returns_gets_subscriptions_registrations_retained_events_and_history() {
    let mut cluster = Cluster::with(2, || {
        let mut config = config();
        config.history.push(HistoryConfig::new(
            Pattern::new("state", Match::Exact).unwrap(),
            10,
            10_000,
        ));
        config
    });
    let old = cluster.client(0);
    cluster.ask(old, json!([32, 1, {}, "news"]));
    cluster.ask(old, json!([64, 2, {}, "work"]));
    (1..=3)
        .for_each(|number| cluster.say(old, json!([16, 3, {"retain": true}, "state", [number]])));
    cluster.restart(1);
    cluster.heal();

    let new = cluster.client(1);
    cluster.say(new, json!([32, 1, {"get_retained": true}, "state"]));
    let heard = cluster.hear(new);
    assert_eq!(first_arguments(&heard), [3]);
    let history =
        cluster.ask(new, json!([48, 2, {}, "wamp.subscription.get_events", [heard[0][2]]]));
    assert_eq!(
        history[3]
            .as_array()
            .unwrap()
            .iter()
            .map(|event| event["args"][0].clone())
            .collect::<Vec<_>>(),
        [1, 2, 3]
    );
    cluster.say(new, json!([16, 3, {}, "news"]));
    cluster.say(new, json!([48, 4, {}, "work"]));
    assert_eq!(
        cluster.hear(old).iter().map(|message| message[0].clone()).collect::<Vec<_>>(),
        [36, 68]
    );
}

#[test]
fn a_registration_that_arrives_over_a_link_is_never_advertised_onward() {
    let mut cluster = Cluster::new(3);
    cluster.cut(0, 2);
    let (callee, caller) = (cluster.client(0), cluster.client(2));
    cluster.ask(callee, json!([64, 1, {}, "work"]));
    cluster.link(1, 2);
    cluster.settle();
    assert_eq!(cluster.ask(caller, json!([48, 1, {}, "work"]))[4], "wamp.error.no_such_procedure");
}

#[test]
fn a_link_that_reconnects_delivers_exactly_one_copy_of_each_event_in_order() {
    let mut cluster = Cluster::new(2);
    let ((_, publisher), subscriber) = (cluster.client(0), cluster.client(1));
    cluster.ask(subscriber, json!([32, 1, {}, "topic"]));
    let publish = |cluster: &mut Cluster, numbers: std::ops::Range<u64>| {
        numbers.for_each(|number| cluster[0].say(publisher, json!([16, 1, {}, "topic", [number]])));
    };
    publish(&mut cluster, 0..10);
    cluster.carry(0, 1, 6);
    cluster.cut(0, 1);
    publish(&mut cluster, 10..20);
    // Both ends dial, and the first link is replaced halfway through its replay.
    cluster.link(0, 1);
    cluster.carry(1, 0, 1);
    cluster.carry(0, 1, 14);
    cluster.link(1, 0);
    publish(&mut cluster, 20..30);
    cluster.settle();
    assert_eq!(first_arguments(&cluster.hear(subscriber)), Vec::from_iter(0..30));
    assert_eq!(cluster[1].counters().link_events_lost, 0);
}

#[test]
fn events_past_the_replay_bound_are_lost_and_counted() {
    let mut cluster = Cluster::with(2, || {
        let mut config = config();
        config.limits.replay_bytes = 1000;
        config
    });
    let (publisher, subscriber) = (cluster.client(0), cluster.client(1));
    cluster.ask(subscriber, json!([32, 1, {}, "topic"]));
    cluster.cut(0, 1);
    (0..100).for_each(|number| cluster.say(publisher, json!([16, 1, {}, "topic", [number]])));
    cluster.heal();
    let lost = cluster[1].counters().link_events_lost;
    assert!((50..100).contains(&lost));
    assert_eq!(first_arguments(&cluster.hear(subscriber)), Vec::from_iter(lost..100));
}

#[test]
fn a_silent_peer_is_noticed_in_seconds_and_forgotten_after_the_grace_time() {
    let mut cluster = Cluster::new(2);
    let (caller, callee) = (cluster.client(0), cluster.client(1));
    cluster.ask(callee, json!([64, 1, {}, "work"]));
    cluster.run_for(60_000);
    cluster.say(caller, json!([48, 1, {}, "work"]));
    assert!(cluster.hear(caller).is_empty());
    (0..14).for_each(|_| cluster.pass(500));
    assert_eq!(only(cluster.hear(caller))[4], "wamp.error.canceled");
    assert_eq!(cluster.hear(callee)[1][0], 69);
    assert_eq!(cluster[0].peers().next(), Some(("1", LinkState::Down)));

    for (wait, sessions) in [(25_000, 2), (10_000, 1)] {
        cluster.run_for(wait);
        assert_eq!(cluster.ask(caller, json!([48, 2, {}, "wamp.session.count"]))[3][0], sessions);
    }
}

#[test]
fn after_a_partition_the_earlier_single_registration_wins_everywhere_and_the_loser_is_told() {
    let mut cluster = Cluster::new(3);
    let (revocable, winner) = (cluster.client(0), cluster.client(1));
    let plain = (2, cluster[2].try_join("user", json!({"callee": {}}), Serializer::Json).unwrap());
    [(0, 1), (0, 2), (1, 2)].into_iter().for_each(|(a, b)| cluster.cut(a, b));
    for callee in [winner, revocable, plain] {
        cluster.pass(10);
        assert_eq!(cluster.ask(callee, json!([64, 1, {}, "work"]))[0], 65);
    }
    cluster.heal();

    assert_eq!(only(cluster.hear(revocable))[2]["reason"], "wamp.error.procedure_already_exists");
    let (farewell, ending) = cluster[2].hear_to_end(plain.1);
    assert_eq!(
        (&only(farewell)[2], ending),
        (&json!("wamp.error.procedure_already_exists"), Some(Ending::Dismissed))
    );
    for worker in 0..3 {
        let caller = cluster.client(worker);
        cluster.say(caller, json!([48, 1, {}, "work"]));
    }
    assert_eq!(cluster.hear(winner).len(), 3);
}

#[test]
fn force_reregister_takes_a_procedure_from_another_worker() {
    let mut cluster = Cluster::new(3);
    let (old, new, caller) = (cluster.client(0), cluster.client(1), cluster.client(2));
    cluster.ask(old, json!([64, 1, {}, "work"]));
    assert_eq!(
        cluster.ask(new, json!([64, 1, {}, "work"]))[4],
        "wamp.error.procedure_already_exists"
    );
    assert_eq!(cluster.ask(new, json!([64, 2, {"force_reregister": true}, "work"]))[0], 65);
    assert_eq!(only(cluster.hear(old))[2]["reason"], reason::UNREGISTERED);
    cluster.say(caller, json!([48, 1, {}, "work"]));
    assert_eq!(only(cluster.hear(new))[0], 68);
}

#[test]
fn a_link_that_speaks_for_another_workers_session_is_ended() {
    let mut cluster = Cluster::new(3);
    let (_, stranger) = cluster.client(2);
    let link = cluster[0].attach_link("1", 0).unwrap();
    let open = [&[1][..], &7u64.to_be_bytes()].concat();
    let left = [&[9][..], &stranger.id.to_be_bytes(), &[2], &[0; 8]].concat();
    for (record, ending) in [(open, None), (left, Some(Ending::Aborted))] {
        let scratch = Scratch::new();
        cluster[0].receive_record(link, &Record::decode(&record, &scratch).unwrap(), &scratch);
        assert_eq!(cluster[0].ending(link), ending);
    }
    let client = cluster.client(0);
    assert_eq!(cluster.ask(client, json!([48, 1, {}, "wamp.session.get", [stranger.id]]))[0], 50);
    assert!(cluster[0].attach_link("unknown", 0).is_err());
}

#[test]
fn a_history_of_everything_holds_a_testament_once_and_does_not_keep_links_down() {
    let mut cluster = Cluster::with(2, || {
        let mut config = config();
        config.history.push(HistoryConfig::new(
            Pattern::new("", Match::Prefix).unwrap(),
            100,
            100_000,
        ));
        config
    });
    let (testator, reader) = (cluster.client(0), cluster.client(1));
    cluster.ask(testator, json!([48, 1, {}, "wamp.session.add_testament", ["gone", [], {}]]));
    cluster[0].release(testator.1.key);
    cluster.run_for(500);
    cluster.cut(0, 1);
    cluster.heal();
    assert_eq!(cluster[0].peers().next(), Some(("1", LinkState::Up)));
    let id = cluster
        .ask(reader, json!([48, 1, {}, "wamp.subscription.lookup", ["", {"match": "prefix"}]]))[3]
        [0]
    .clone();
    let events = cluster
        .ask(reader, json!([48, 2, {}, "wamp.subscription.get_events", [id], {"topic": "gone"}]));
    assert_eq!(events[3].as_array().unwrap().len(), 1);
}

#[test]
fn a_peer_that_is_removed_and_added_again_takes_no_new_event_for_a_duplicate() {
    let mut cluster = Cluster::new(2);
    let (publisher, subscriber) = (cluster.client(0), cluster.client(1));
    cluster.ask(subscriber, json!([32, 1, {}, "topic"]));
    cluster.say(publisher, json!([16, 1, {}, "topic", [1]]));
    for peers in [&[][..], &["1"]] {
        cluster[0].set_peers(peers).unwrap();
    }
    cluster.heal();
    cluster.say(publisher, json!([16, 2, {}, "topic", [2]]));
    assert_eq!(first_arguments(&cluster.hear(subscriber)), [1, 2]);
}

#[test]
fn killing_a_session_beyond_a_lost_link_is_an_error() {
    let mut cluster = Cluster::new(2);
    let (admin, victim) = (cluster.client(0), cluster.client(1));
    cluster.cut(0, 1);
    let answer = cluster.ask(admin, json!([48, 1, {}, "wamp.session.kill", [victim.1.id]]));
    assert_eq!(answer[4], "wamp.error.network_failure");
}

#[test]
fn calls_that_flood_a_link_are_refused_and_leave_it_room_for_events() {
    let mut cluster = Cluster::with(2, || {
        let mut config = config();
        (config.limits.queue_bytes, config.limits.burst_bytes) = (100_000, 0);
        config
    });
    let ((_, sender), receiver) = (cluster.client(0), cluster.client(1));
    cluster.ask(receiver, json!([64, 1, {}, "work"]));
    cluster.ask(receiver, json!([32, 2, {}, "topic"]));
    (1..200).for_each(|request| {
        cluster[0].say(sender, json!([48, request, {}, "work", ["x".repeat(1000)]]))
    });
    cluster[0].say(sender, json!([16, 1, {}, "topic", [7, "x".repeat(10_000)]]));
    cluster.settle();
    assert!(cluster[0].hear(sender).iter().all(|error| error[4] == reason::CALLEE_QUEUE_FULL));
    assert_eq!(
        (first_arguments(&cluster.hear(receiver)), cluster[0].counters().links_lost),
        (vec![7], 0)
    );
}
