//! Pools: their sizes are kept, and what is lent comes back.

use crosstie_router::{Ending, Output, Realm, SlowSubscriber, Usage, reason};
use crosstie_wamp::Serializer;
use serde_json::json;

use crate::host::{Host, all_features, at, config, only, realm_with};

#[test]
fn a_full_pool_refuses_the_request_and_serves_again_once_there_is_room() {
    let mut realm = realm_with(|limits| {
        (limits.sessions, limits.subscriptions, limits.registrations, limits.pending_calls) =
            (2, 1, 1, 1);
    });
    let (a, b) = (realm.client(), realm.client());
    let refused = realm.try_join("user", all_features(), Serializer::Json).unwrap_err();
    assert_eq!(refused.reason, reason::LIMIT_EXCEEDED);

    let subscription = realm.ask(a, json!([32, 1, {}, "one"]))[2].clone();
    assert_eq!(realm.ask(a, json!([32, 2, {}, "two"]))[4], reason::LIMIT_EXCEEDED);
    realm.ask(a, json!([34, 3, subscription]));
    assert_eq!(realm.ask(a, json!([32, 4, {}, "two"]))[0], 33);

    realm.ask(a, json!([64, 5, {}, "one"]));
    assert_eq!(realm.ask(a, json!([64, 6, {}, "two"]))[4], reason::LIMIT_EXCEEDED);

    realm.say(b, json!([48, 1, {}, "one"]));
    assert_eq!(realm.ask(b, json!([48, 2, {}, "one"]))[4], reason::LIMIT_EXCEEDED);
    realm.say(a, json!([70, 1, {}]));
    realm.say(b, json!([48, 3, {}, "one"]));
    assert_eq!(
        realm.hear(a).iter().map(|invocation| invocation[1].clone()).collect::<Vec<_>>(),
        [1, 2]
    );
    assert_eq!(realm.counters().limit_exceeded, 4);
}

#[test]
fn a_large_payload_is_held_once_for_each_serializer_until_its_last_subscriber_has_flushed() {
    let mut realm = realm_with(|_| ());
    let publisher = realm.client();
    let serializers = [Serializer::Json, Serializer::Json, Serializer::Cbor, Serializer::Cbor];
    let subscribers = serializers.map(|each| realm.try_join("user", all_features(), each).unwrap());
    for subscriber in subscribers {
        realm.ask(subscriber, json!([32, 1, {}, "topic"]));
    }
    let text = "x".repeat(100_000);
    realm.say(publisher, json!([16, 1, {}, "topic", [text]]));
    realm.release(publisher.key);

    let mut in_flight = Output::default();
    realm.take_output(subscribers[0].key, &mut in_flight);
    assert_eq!(realm.usage().observations, 2);
    for subscriber in &subscribers[1..] {
        assert_eq!(only(realm.hear(*subscriber))[4][0], text);
    }
    assert_eq!(realm.usage().observations, 1);
    in_flight.consume(in_flight.len());
    assert_eq!(realm.usage().observations, 0);
}

#[test]
fn with_no_observation_left_a_payload_is_copied_and_nothing_is_lost() {
    let mut realm = realm_with(|limits| limits.observations = 1);
    let (publisher, subscriber) = (realm.client(), realm.client());
    realm.ask(subscriber, json!([32, 1, {}, "topic"]));
    let texts = ["a", "b", "c"].map(|letter| letter.repeat(10_000));
    texts.iter().for_each(|text| realm.say(publisher, json!([16, 1, {}, "topic", [text]])));
    assert_eq!(realm.usage().observations, 1);
    assert_eq!(
        realm.hear(subscriber).iter().map(|event| event[4][0].clone()).collect::<Vec<_>>(),
        texts
    );
}

#[test]
fn an_operations_arena_comes_back_however_the_call_ends() {
    let mut realm = realm_with(|_| ());
    let (caller, first, second) = (realm.client(), realm.client(), realm.client());
    for callee in [first, second] {
        realm.ask(callee, json!([64, 1, {"invoke": "first"}, "work"]));
    }
    for request in 1..=5 {
        realm.say(caller, json!([48, request, {"timeout": request * 100}, "work", ["kept"]]));
    }
    assert!(realm.usage().operation_bytes > 0);
    realm.advance(at(150));
    realm.say(first, json!([70, 2, {}]));
    realm.say(first, json!([8, 68, 3, {}, "wamp.error.unavailable"]));
    realm.say(caller, json!([49, 4, {}]));
    realm.release(first.key);
    assert_eq!(only(realm.hear(second))[4], json!(["kept"]));
    realm.release(caller.key);
    let usage = realm.usage();
    assert_eq!((usage.pending_calls, usage.operation_bytes), (0, 0));
    realm.release(second.key);
    assert_eq!(realm.usage(), Usage::default());
}

#[test]
fn a_released_key_does_not_reach_the_session_that_takes_its_slot() {
    let mut realm = realm_with(|_| ());
    let old = realm.client();
    realm.release(old.key);
    let new = realm.client();
    realm.say(old, json!([6, {}, "wamp.close.normal"]));
    realm.release(old.key);
    assert_eq!(realm.ask(new, json!([32, 1, {}, "topic"]))[0], 33);
}

#[test]
fn dropping_the_oldest_events_keeps_every_answer_and_the_order_of_the_rest() {
    let mut config = config();
    (config.slow_subscriber, config.limits.queue_bytes) = (SlowSubscriber::DropOldest, 60_000);
    let mut realm = Realm::new(config, 1, at(0));
    let (publisher, subscriber) = (realm.client(), realm.client());
    realm.ask(subscriber, json!([32, 1, {}, "topic"]));
    realm.report_blocked(subscriber.key, 1);
    let filler = |number: u64| {
        (number % 10).to_string().repeat(if number.is_multiple_of(3) { 5000 } else { 50 })
    };
    for number in 0..500 {
        realm.say(publisher, json!([16, 1, {}, "topic", [number, filler(number)]]));
        if number % 7 == 0 {
            realm.say(subscriber, json!([16, number, {"acknowledge": true}, "other"]));
        }
    }
    let (messages, ending) = realm.hear_to_end(subscriber);
    let (events, answers): (Vec<_>, Vec<_>) = messages.iter().partition(|message| message[0] == 36);
    assert_eq!(ending, None);
    assert!(answers.iter().map(|answer| answer[1].as_u64().unwrap()).eq((0..500).step_by(7)));
    let dropped = realm.counters().events_dropped;
    assert!(dropped > 400);
    assert!(
        events
            .iter()
            .map(|event| event[4].clone())
            .eq((dropped..500).map(|n| json!([n, filler(n)])))
    );
}

#[test]
fn a_burst_ends_only_the_subscriber_that_is_not_reading() {
    let mut realm = realm_with(|limits| limits.queue_bytes = 1000);
    let (publisher, stalled, reading) = (realm.client(), realm.client(), realm.client());
    realm.ask(stalled, json!([32, 1, {}, "topic"]));
    realm.ask(reading, json!([32, 1, {}, "topic"]));
    realm.report_blocked(stalled.key, 10);
    (0..1000).for_each(|number| realm.say(publisher, json!([16, 1, {}, "topic", [number]])));
    let (farewell, ending) = realm.hear_to_end(stalled);
    assert_eq!(
        (only(farewell)[2].as_str(), ending),
        (Some(reason::SLOW_CONSUMER), Some(Ending::Dismissed))
    );
    assert_eq!(realm.hear(reading).len(), 1000);
}

#[test]
fn a_call_with_no_timeout_still_has_a_deadline() {
    let mut realm = realm_with(|limits| limits.call_ms = 1000);
    let (caller, callee) = (realm.client(), realm.client());
    realm.ask(callee, json!([64, 1, {}, "work"]));
    realm.say(caller, json!([48, 1, {}, "work"]));
    for (time, answers) in [(999, 0), (1000, 1)] {
        realm.advance(at(time));
        realm.tidy();
        assert_eq!(
            realm.hear(caller).iter().filter(|error| error[4] == "wamp.error.timeout").count(),
            answers
        );
    }
}

#[test]
fn the_oldest_retained_events_make_room_for_new_ones() {
    let mut realm = realm_with(|limits| limits.retained_bytes = 10_000);
    let client = realm.client();
    for number in 100..200 {
        realm.say(client, json!([16, 1, {"retain": true}, format!("t.{number}"), [number]]));
    }
    assert!(realm.usage().retained_bytes <= 10_000);
    realm.say(client, json!([32, 1, {"match": "prefix", "get_retained": true}, "t."]));
    let first = 100 + realm.counters().retained_evicted;
    assert!(first < 190);
    assert!(
        realm.hear(client)[1..].iter().map(|event| event[4][0].as_u64().unwrap()).eq(first..200)
    );
}

#[test]
fn a_flood_of_searches_is_refused_for_a_while_and_routing_goes_on() {
    let mut realm = realm_with(|_| ());
    let client = realm.client();

    realm.say(
        client,
        json!([16, 1, {"retain": true, "eligible": [1], "x_note": "x".repeat(200_000)}, "topic"]),
    );
    let search = |request: u64| json!([32, request, {"get_retained": true}, "topic"]);
    let refused =
        (1..1000).map(|request| realm.ask(client, search(request))).find(|answer| answer[0] == 8);
    assert_eq!(refused.unwrap()[4], reason::LIMIT_EXCEEDED);
    assert_eq!(realm.ask(client, json!([16, 1, {"acknowledge": true}, "other"]))[0], 17);
    realm.advance(at(100));
    assert_eq!(realm.ask(client, search(1))[0], 33);
}

#[test]
fn a_pattern_of_very_many_components_is_refused() {
    let mut realm = realm_with(|_| ());
    let client = realm.client();
    for code in [32, 64] {
        assert_eq!(
            realm.ask(client, json!([code, 1, {"match": "wildcard"}, ".".repeat(23)]))[0],
            code + 1
        );
        let refused = realm.ask(client, json!([code, 2, {"match": "wildcard"}, ".".repeat(24)]));
        assert_eq!(refused[4], "wamp.error.invalid_uri");
    }
}
