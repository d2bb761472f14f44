//! URLs, credentials and timeouts that cannot work.

use std::time::Duration;

use crosstie_client::{Client, Credentials};
use serde_json::json;

use crate::router::Router;

#[tokio::test]
async fn a_bad_url_is_explained_and_not_quoted() {
    for (url, cause) in [
        ("http://127.0.0.1/?hunter2", "must begin with ws://"),
        ("rs://127.0.0.1", "needs a port"),
        ("ws://127.0.0.1:99999/", "port"),
        ("ws://ann:hunter2@127.0.0.1/", "may not hold a user"),
        ("ws://hunter2 two", "cannot be read"),
    ] {
        let error = Client::builder(url, "realm1").connect().await.unwrap_err().to_string();
        assert!(error.contains(cause) && !error.contains("hunter2"), "{url}: {error}");
    }
}

#[tokio::test]
async fn a_router_that_says_nothing_runs_out_the_connect_timeout() {
    let router = Router::new().await;
    let error = router.builder().connect_timeout(Duration::from_millis(20)).connect().await;
    assert!(error.unwrap_err().to_string().ends_with("there was no session after 20ms"));
}

#[tokio::test]
async fn a_challenge_that_would_leak_the_secret_or_waste_time_is_not_answered() {
    let endless = json!({"challenge": "c", "salt": "s", "iterations": 4_000_000_000u32});
    for (credentials, challenge, cause) in [
        (Credentials::cra("hunter2"), json!([4, "ticket", {}]), "not offered"),
        (Credentials::cra("hunter2"), json!([4, "wampcra", endless]), "a million"),
        (
            Credentials::cryptosign(&"ab".repeat(32)).unwrap(),
            json!([4, "cryptosign", {"challenge": "00"}]),
            "32 bytes",
        ),
    ] {
        assert!(!format!("{credentials:?}").contains("hunter2"));
        let router = Router::new().await;
        let (outcome, _peer) =
            tokio::join!(router.builder().credentials(credentials).connect(), async {
                let (mut peer, _) = router.accept().await;
                peer.send(challenge).await;
                peer
            });
        assert!(outcome.unwrap_err().to_string().contains(cause));
    }
}
