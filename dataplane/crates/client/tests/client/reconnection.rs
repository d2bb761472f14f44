//! What happens when the connection is lost.

use std::time::Duration;

use crosstie_client::{Arguments, CallOptions, Client, Error, Reconnect};
use futures_util::SinkExt;
use serde_json::json;
use tokio_tungstenite::tungstenite::handshake::server::{Request, Response};

use crate::calls::{start, uri};
use crate::router::{Router, session, soon};

#[tokio::test]
async fn pending_calls_fail_and_subscriptions_and_registrations_come_back() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder()).await;
    let mut subscription = peer.subscribe(&client, 5).await;
    let mut registration = peer.register(&client, 6).await;
    let unwanted = peer.subscribe(&client, 7).await;
    peer.send(json!([68, 1, 6, {}])).await;
    let stale = soon(registration.next()).await.unwrap().unwrap();
    let call = start(&client, CallOptions::new()).await;
    peer.receive().await;
    drop(peer);

    assert!(matches!(soon(call.result()).await, Err(Error::ConnectionLost(_))));
    soon(stale.interrupted()).await;
    drop(unwanted);
    assert_eq!(start(&client, CallOptions::new()).await.result().await, Err(Error::NotConnected));

    let mut peer = router.welcome().await;
    assert_eq!(peer.grant(32, 15).await, json!([32, 1, {}, "a.topic"]));
    assert_eq!(peer.grant(64, 16).await, json!([64, 2, {}, "a.procedure"]));
    assert_eq!(soon(client.connected()).await.unwrap().session, 99);
    peer.send(json!([36, 15, 1, {}])).await;
    peer.send(json!([68, 1, 16, {}])).await;
    assert!(soon(subscription.next()).await.unwrap().is_ok());
    let fresh = soon(registration.next()).await.unwrap().unwrap();
    // Both have the ID 1, and the old one's answer must not be taken for the new one's.
    assert!(stale.answer(Ok(Arguments::new().arg("stale"))).await.is_err());
    fresh.answer(Ok(Arguments::new().arg("fresh"))).await.unwrap();
    assert_eq!(peer.receive().await, json!([70, 1, {}, ["fresh"]]));
}

#[tokio::test]
async fn a_procedure_that_the_old_session_still_holds_is_asked_for_again() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder()).await;
    let mut registration = peer.register(&client, 6).await;
    drop(peer);
    let mut peer = router.welcome().await;
    peer.receive().await;
    peer.send(json!([8, 64, 1, {}, "wamp.error.procedure_already_exists"])).await;
    assert_eq!(peer.receive().await, json!([64, 2, {}, "a.procedure"]));
    peer.send(json!([8, 64, 2, {}, "wamp.error.not_authorized"])).await;
    assert_eq!(uri(soon(registration.next()).await.unwrap()), "wamp.error.not_authorized");
}

#[tokio::test]
async fn a_missing_realm_is_tried_again_and_refused_credentials_are_not() {
    let router = Router::new().await;
    let (client, mut peer) = router.session(router.builder()).await;
    let mut subscription = peer.subscribe(&client, 5).await;
    peer.send(json!([6, {}, "wamp.close.system_shutdown"])).await;
    assert_eq!(peer.receive().await, json!([6, {}, "wamp.close.goodbye_and_out"]));
    for reason in ["wamp.error.no_such_realm", "wamp.error.not_authorized"] {
        router.accept().await.0.send(json!([3, {}, reason])).await;
    }
    assert_eq!(uri(soon(subscription.next()).await.unwrap()), "wamp.error.not_authorized");
    assert_eq!(uri(client.connected().await), "wamp.error.not_authorized");
}

#[tokio::test]
async fn the_client_gives_up_after_its_attempts() {
    let router = Router::new().await;
    let twice = Reconnect::backoff(Duration::ZERO, Duration::ZERO).attempts(2);
    let (client, mut peer) = router.session(router.builder().reconnect(twice)).await;
    let mut subscription = peer.subscribe(&client, 5).await;
    drop(peer);
    drop(router.accept().await);
    drop(router.accept().await);
    assert!(matches!(soon(subscription.next()).await, Some(Err(Error::Connect { .. }))));
}

#[tokio::test]
async fn a_router_that_breaks_the_protocol_is_told_so() {
    let (client, mut peer) = session().await;
    let call = start(&client, CallOptions::new()).await;
    peer.receive().await;
    peer.send(json!([50, "one", {}])).await;
    assert_eq!(peer.receive().await[2], "wamp.error.protocol_violation");
    assert!(call.result().await.unwrap_err().to_string().contains("`request` must be"));
}

#[tokio::test]
async fn a_websocket_router_that_goes_silent_is_noticed() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let builder = Client::builder(format!("ws://{}/", listener.local_addr().unwrap()), "realm1");
    let (client, _unread) =
        tokio::join!(builder.keepalive(Duration::from_secs(1)).connect(), async {
            let agree = |_: &Request, mut response: Response| {
                response
                    .headers_mut()
                    .insert("sec-websocket-protocol", "wamp.2.json".parse().unwrap());
                Ok(response)
            };
            let (stream, _) = listener.accept().await.unwrap();
            let mut socket = tokio_tungstenite::accept_hdr_async(stream, agree).await.unwrap();
            socket.send("[2,1,{}]".into()).await.unwrap();
            socket
        });
    let error = soon(start(&client.unwrap(), CallOptions::new()).await.result()).await.unwrap_err();
    assert_eq!(error, Error::ConnectionLost("the router does not answer pings".into()));
}
