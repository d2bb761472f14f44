//! A router that each test scripts, speaking JSON over RawSocket.

use std::time::Duration;

use crosstie_client::{
    Builder, Client, Reconnect, RegisterOptions, Registration, SubscribeOptions, Subscription,
};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

/// Ends a test that would hang.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), future).await.expect("it never happened")
}

pub struct Router(TcpListener);

impl Router {
    pub async fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").await.unwrap())
    }

    pub fn builder(&self) -> Builder {
        let quick = Reconnect::backoff(Duration::from_millis(1), Duration::from_millis(10));
        Client::builder(format!("rs://{}", self.0.local_addr().unwrap()), "realm1").reconnect(quick)
    }

    /// Accepts a connection that may send 4 KiB at a time, and returns its HELLO.
    pub async fn accept(&self) -> (Peer, Value) {
        let (mut stream, _) = soon(self.0.accept()).await.unwrap();
        stream.set_nodelay(true).unwrap();
        assert_eq!(stream.read_u32().await.unwrap(), 0x7ff1_0000);
        stream.write_u32(0x7f31_0000).await.unwrap();
        let mut peer = Peer(stream);
        let hello = peer.receive().await;
        (peer, hello)
    }

    pub async fn welcome(&self) -> Peer {
        let (mut peer, _) = self.accept().await;
        peer.send(json!([2, 99, {"roles": {"dealer": {"features": {"call_canceling": true}}}}]))
            .await;
        peer
    }

    pub async fn session(&self, builder: Builder) -> (Client, Peer) {
        let (client, peer) = tokio::join!(builder.connect(), self.welcome());
        (client.unwrap(), peer)
    }
}

pub async fn session() -> (Client, Peer) {
    let router = Router::new().await;
    router.session(router.builder()).await
}

pub struct Peer(pub TcpStream);

impl Peer {
    pub async fn send(&mut self, message: Value) {
        let text = message.to_string();
        let frame = [&(text.len() as u32).to_be_bytes(), text.as_bytes()].concat();
        self.0.write_all(&frame).await.unwrap();
    }

    pub async fn receive(&mut self) -> Value {
        let mut bytes = vec![0; soon(self.0.read_u32()).await.unwrap() as usize];
        self.0.read_exact(&mut bytes).await.unwrap();
        serde_json::from_slice(&bytes).unwrap()
    }

    /// Answers the next request, which must be of type `kind`, with `id`.
    pub async fn grant(&mut self, kind: u8, id: u64) -> Value {
        let request = self.receive().await;
        assert_eq!(request[0], kind, "{request}");
        self.send(json!([kind + 1, request[1], id])).await;
        request
    }

    pub async fn subscribe(&mut self, client: &Client, id: u64) -> Subscription {
        let subscribing = client.subscribe("a.topic", SubscribeOptions::new());
        tokio::join!(subscribing, self.grant(32, id)).0.unwrap()
    }

    pub async fn register(&mut self, client: &Client, id: u64) -> Registration {
        let registering = client.register("a.procedure", RegisterOptions::new());
        tokio::join!(registering, self.grant(64, id)).0.unwrap()
    }
}
