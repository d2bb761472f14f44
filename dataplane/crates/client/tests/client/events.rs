//! Publishing and subscribing.

use crosstie_client::{Arguments, Error, PublishOptions};
use serde_json::json;

use crate::router::{Router, session, soon};

#[tokio::test]
async fn equal_subscriptions_each_get_the_event_and_only_the_last_unsubscribes() {
    let (client, mut peer) = session().await;
    let mut first = peer.subscribe(&client, 5).await;
    let mut second = peer.subscribe(&client, 5).await;
    peer.send(json!([36, 5, 77, {}, ["hi"]])).await;
    for subscription in [&mut first, &mut second] {
        let event = soon(subscription.next()).await.unwrap().unwrap();
        assert_eq!((event.topic.as_str(), event.publication), ("a.topic", 77));
    }
    soon(first.unsubscribe()).await.unwrap();
    drop(second);
    assert_eq!(peer.receive().await, json!([34, 3, 5]));
}

#[tokio::test]
async fn a_reader_that_keeps_up_loses_nothing_of_a_burst_longer_than_its_queue() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder().queue_length(2)).await;
    let mut subscription = peer.subscribe(&client, 5).await;
    for number in 0..200 {
        peer.send(json!([36, 5, number, {}])).await;
    }
    for number in 0..200 {
        assert_eq!(soon(subscription.next()).await.unwrap().unwrap().publication, number);
    }
}

#[tokio::test]
async fn an_unread_subscription_counts_its_losses_and_does_not_block_the_session() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder().queue_length(2)).await;
    let mut subscription = peer.subscribe(&client, 5).await;
    for number in 0..50 {
        peer.send(json!([36, 5, number, {}])).await;
    }
    let options = PublishOptions::new().exclude_authid(&["ann"]);
    let publishing = soon(client.publish("a.b", Arguments::new(), options));
    let (publication, request) = tokio::join!(publishing, peer.grant(16, 8));
    assert_eq!(request[2], json!({"acknowledge": true, "exclude_authid": ["ann"]}));
    assert_eq!(publication, Ok(8));
    assert_eq!(subscription.next().await, Some(Err(Error::Lagged(48))));
    assert_eq!(subscription.next().await.unwrap().unwrap().publication, 0);
}

#[tokio::test]
async fn closing_sends_what_is_queued_and_ends_subscriptions_without_an_error() {
    let (client, mut peer) = session().await;
    let mut subscription = peer.subscribe(&client, 5).await;
    let publish = || client.publish_unacknowledged("a.b", Arguments::new(), PublishOptions::new());
    publish().await.unwrap();
    tokio::join!(client.close(), async {
        assert_eq!(peer.receive().await, json!([16, 2, {}, "a.b"]));
        assert_eq!(peer.receive().await, json!([6, {}, "wamp.close.close_realm"]));
        peer.send(json!([6, {}, "wamp.close.goodbye_and_out"])).await;
    });
    assert_eq!(subscription.next().await, None);
    assert_eq!(soon(publish()).await, Err(Error::Closed));
}

#[tokio::test]
async fn dropping_the_last_handle_leaves_the_realm() {
    let (client, mut peer) = session().await;
    drop(client);
    assert_eq!(peer.receive().await[0], 6);
}
