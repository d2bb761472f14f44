//! The store on a real ZooKeeper.

use std::time::Duration;

use crosstie_metastore::{Error, Metastore};
use tokio::time::timeout;

use crate::conformance;
use crate::server::Server;

#[tokio::test]
async fn zookeeper_conforms_across_a_restart() {
    let mut server = Server::start();
    let store = Metastore::zookeeper(&[&server.address], "/crosstie/test").unwrap();
    conformance::check(&store, async || server.restart()).await;
}

#[tokio::test]
async fn a_watch_and_a_waiting_consumer_survive_a_lost_session() {
    let mut server = Server::start();
    let [store, other] =
        [(); 2].map(|()| Metastore::zookeeper(&[&server.address], "/test").unwrap());
    store.update_key("key", &1).await.unwrap();
    let mut watch = store.watch("key").unwrap();
    assert_eq!(watch.next().await, Ok(Some(1)));
    let watching = async { while watch.next().await.unwrap() != Some(2) {} };
    let changing = async {
        assert_eq!(store.get_key("key").await, Ok(Some(1)));
        server.replace();
        other.update_key("key", &2).await.unwrap();
        other.enqueue("queue", &3).await.unwrap();
    };
    let all = async { tokio::join!(store.dequeue("queue", None), watching, changing).0 };
    assert_eq!(timeout(Duration::from_secs(120), all).await, Ok(Ok(Some(3))));
}

#[tokio::test]
async fn no_item_is_lost_or_doubled_when_the_server_is_killed_among_them() {
    let mut server = Server::start();
    let store = Metastore::zookeeper(&[&server.address], "/test").unwrap();
    let disturb = async || {
        // Requests are on their way by the time that this one is answered.
        store.list("").await.unwrap();
        server.restart();
    };
    timeout(Duration::from_secs(120), conformance::pass_items(&store, disturb)).await.unwrap();
}

#[test]
fn unfit_settings_are_refused() {
    for (server, root) in
        [("host", "/a"), ("host:1/chroot", "/a"), ("a:1,b:1", "/a"), ("host:1", "/")]
    {
        assert!(matches!(Metastore::zookeeper(&[server], root), Err(Error::Invalid(_))));
    }
}
