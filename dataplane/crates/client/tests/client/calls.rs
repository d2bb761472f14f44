//! Calling and being called.

use std::time::Duration;

use crosstie_client::{Arguments, Call, CallOptions, CancelMode, Client, Error, Reply};
use serde_json::json;

use crate::router::{Router, session, soon};

pub async fn start(client: &Client, options: CallOptions) -> Call {
    client.start_call("a.b", Arguments::new(), options).await.unwrap()
}

pub fn uri<T: std::fmt::Debug>(outcome: Result<T, Error>) -> String {
    match outcome {
        Err(Error::Wamp(error)) => error.uri,
        other => panic!("{other:?} is not a WAMP error"),
    }
}

#[tokio::test]
async fn progressive_results_come_in_order_before_the_final_one() {
    let (client, mut peer) = session().await;
    let mut call = start(&client, CallOptions::new().receive_progress()).await;
    assert_eq!(peer.receive().await, json!([48, 1, {"receive_progress": true}, "a.b"]));
    peer.send(json!([50, 1, {"progress": true}, [1]])).await;
    peer.send(json!([50, 1, {}, [], {"sum": 1}])).await;
    assert_eq!(call.next().await, Ok(Reply::Progress(Arguments::new().arg(1))));
    assert_eq!(call.next().await, Ok(Reply::Final(Arguments::new().kwarg("sum", 1))));
}

#[tokio::test]
async fn a_call_is_cancelled_on_request_on_timeout_and_on_drop() {
    let (client, mut peer) = session().await;
    let call = start(&client, CallOptions::new()).await;
    call.cancel(CancelMode::Kill).await.unwrap();
    peer.receive().await;
    assert_eq!(peer.receive().await, json!([49, 1, {"mode": "kill"}]));
    peer.send(json!([8, 48, 1, {}, "wamp.error.canceled"])).await;
    assert_eq!(uri(call.result().await), "wamp.error.canceled");

    let mut call = start(&client, CallOptions::new().timeout(Duration::from_millis(5))).await;
    assert_eq!(uri(call.next().await), "wamp.error.timeout");
    assert_eq!(peer.receive().await, json!([48, 2, {"timeout": 5}, "a.b"]));
    assert_eq!(peer.receive().await, json!([49, 2, {"mode": "killnowait"}]));

    drop(start(&client, CallOptions::new()).await);
    peer.receive().await;
    assert_eq!(peer.receive().await, json!([49, 3, {"mode": "killnowait"}]));
}

#[tokio::test]
async fn a_message_above_the_routers_limit_fails_alone_and_takes_no_request_id() {
    let (client, mut peer) = session().await;
    let large = client.call("a.b", Arguments::new().arg("x".repeat(5000)), CallOptions::new());
    assert!(matches!(large.await, Err(Error::TooLarge { limit: 4096, .. })));
    let _call = start(&client, CallOptions::new()).await;
    assert_eq!(peer.receive().await, json!([48, 1, {}, "a.b"]));
}

#[tokio::test]
async fn a_served_procedure_answers_refuses_bad_arguments_and_stops_when_interrupted() {
    let (client, mut peer) = session().await;
    tokio::spawn(peer.register(&client, 5).await.serve(|arguments| async move {
        match arguments.get::<u16>(0)? {
            0 => std::future::pending().await,
            length => Ok(Arguments::new().arg("x".repeat(length.into()))),
        }
    }));
    peer.send(json!([68, 1, 5, {}, [0]])).await;
    peer.send(json!([68, 2, 5, {}, [2]])).await;
    assert_eq!(peer.receive().await, json!([70, 2, {}, ["xx"]]));
    for (message, error) in [
        (json!([68, 3, 5, {}, ["two"]]), "wamp.error.invalid_argument"),
        (json!([68, 4, 5, {}, [5000]]), "wamp.error.payload_size_exceeded"),
        (json!([69, 1, {}]), "wamp.error.canceled"),
    ] {
        peer.send(message.clone()).await;
        let answer = peer.receive().await;
        assert_eq!((&answer[2], &answer[4]), (&message[1], &json!(error)));
    }
}

#[tokio::test]
async fn an_invocation_sends_progress_and_is_an_error_if_it_is_dropped() {
    let (client, mut peer) = session().await;
    let mut registration = peer.register(&client, 5).await;
    peer.send(json!([68, 1, 5, {"receive_progress": true, "caller": 7, "caller_authid": "ann"}]))
        .await;
    let invocation = soon(registration.next()).await.unwrap().unwrap();
    assert_eq!(invocation.caller.as_ref().unwrap().authid.as_deref(), Some("ann"));
    invocation.progress(Arguments::new().arg(1)).await.unwrap();
    drop(invocation);
    assert_eq!(peer.receive().await, json!([70, 1, {"progress": true}, [1]]));
    assert_eq!(peer.receive().await[4], "wamp.error.runtime_error");
}

#[tokio::test]
async fn calls_beyond_a_full_queue_are_refused_as_unavailable() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder().queue_length(1)).await;
    let _unread = peer.register(&client, 5).await;
    peer.send(json!([68, 1, 5, {}])).await;
    peer.send(json!([68, 2, 5, {}])).await;
    let answer = peer.receive().await;
    assert_eq!((&answer[2], &answer[4]), (&json!(2), &json!("wamp.error.unavailable")));
}

#[tokio::test]
async fn a_revoked_registration_ends_with_the_reason() {
    let (client, mut peer) = session().await;
    let mut registration = peer.register(&client, 5).await;
    peer.send(json!([67, 0, {"registration": 5, "reason": "a.reason"}])).await;
    assert_eq!(
        soon(registration.next()).await.unwrap().unwrap_err(),
        Error::Revoked("a.reason".into())
    );
    assert!(registration.next().await.is_none());
}
