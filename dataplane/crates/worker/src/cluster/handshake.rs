//! WAMP's opening between two nodes, with cryptosign in both directions. Its messages are JSON,
//! each with a 32-bit length before it.

use std::io;
use std::time::Duration;

use crosstie_auth::from_hex;
use crosstie_crds::snapshot;
use crosstie_router::Refusal;
use crosstie_wamp::{Kind, reason};
use ring::rand::SystemRandom;
use ring::signature::{ED25519, UnparsedPublicKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::Cluster;
use super::key::hex;
use super::request::Purpose;
use super::tls::NodeChannel;

/// The time for connecting, TLS and the four messages.
pub(super) const OPENING_TIME: Duration = Duration::from_secs(5);
const CONNECT_TIME: Duration = Duration::from_secs(2);
/// When a proxy gives up on a worker that has vanished without closing its sockets.
pub(super) const DEAD_AFTER: Duration = Duration::from_secs(20);
const MAX_MESSAGE_BYTES: u32 = 64 << 10;
const BINDING: &str = "tls-exporter";

#[derive(Serialize, Deserialize)]
struct Hello {
    authid: String,
    authmethods: [String; 1],
    authextra: HelloExtra,
}

#[derive(Serialize, Deserialize)]
struct HelloExtra {
    pubkey: String,
    challenge: String,
    channel_binding: String,
    #[serde(flatten)]
    purpose: Purpose,
}

#[derive(Serialize, Deserialize)]
struct Challenge {
    challenge: String,
    /// The answer to the dialer's own challenge.
    signature: String,
}

#[derive(Serialize, Deserialize)]
struct Welcome {
    authrole: String,
    /// The version chosen for a link.
    #[serde(skip_serializing_if = "Option::is_none")]
    link_version: Option<u64>,
}

/// A node that has proved who it is, and waits for WELCOME or ABORT.
pub(super) struct Dialer {
    pub(super) node: snapshot::Node,
    pub(super) realm: String,
    pub(super) purpose: Purpose,
}

impl Cluster {
    /// Connects to `node`, and returns once it has accepted the purpose.
    pub(super) async fn dial(
        &self,
        node: &snapshot::Node,
        realm: &str,
        purpose: Purpose,
    ) -> io::Result<NodeChannel> {
        let open = async {
            let socket =
                tokio::time::timeout(CONNECT_TIME, TcpStream::connect(&node.address)).await??;
            crate::accept::tune_tcp(&socket, DEAD_AFTER)?;
            let mut channel = self.tls.connect(socket).await?;
            if channel.public_key != node.public_key {
                return Err(denied("the node at that address has another key"));
            }
            let challenge = new_challenge()?;
            let method = purpose.method();
            let offer = match purpose {
                Purpose::Link { versions, .. } => Some(versions),
                _ => None,
            };
            let pubkey = self.node.key.public_key();
            let channel_binding = BINDING.into();
            let authextra =
                HelloExtra { pubkey, challenge: challenge.clone(), channel_binding, purpose };
            let hello =
                Hello { authid: self.node.name.clone(), authmethods: [method.into()], authextra };
            channel.send(&(Kind::Hello as u8, realm, hello)).await?;
            let (_, theirs): (String, Challenge) = channel.expect(Kind::Challenge).await?;
            channel.verify(&challenge, &theirs.signature)?;
            let signature = self.sign(&channel, &theirs.challenge)?;
            channel.send(&(Kind::Authenticate as u8, signature, json!({}))).await?;
            let (_, welcome): (u64, Welcome) = channel.expect(Kind::Welcome).await?;
            if offer.is_some_and(|offer| offer.confirm(welcome.link_version).is_none()) {
                return Err(denied("the node chose a link version that was not offered"));
            }
            Ok(channel)
        };
        tokio::time::timeout(OPENING_TIME, Box::pin(open)).await?
    }

    /// Finds out who has dialled. A key stands for its own node only.
    pub(super) async fn identify(&self, channel: &mut NodeChannel) -> io::Result<Dialer> {
        let others = self.others.borrow().clone();
        let Some(node) = others.values().find(|node| node.public_key == channel.public_key) else {
            return channel.refuse(&not_authorized("this key is not one of the cluster's")).await;
        };
        let (realm, hello): (String, Hello) = channel.expect(Kind::Hello).await?;
        let HelloExtra { pubkey, challenge, channel_binding, purpose } = hello.authextra;
        let method = purpose.method();
        if hello.authid != node.name || pubkey != node.public_key {
            return channel.refuse(&not_authorized("this key belongs to another node")).await;
        }
        if hello.authmethods != [method] || channel_binding != BINDING {
            let message = format!("this needs {method} with the {BINDING} binding");
            return channel.refuse(&Refusal::new(reason::NO_MATCHING_AUTH_METHOD, message)).await;
        }
        let ours =
            Challenge { challenge: new_challenge()?, signature: self.sign(channel, &challenge)? };
        channel.send(&(Kind::Challenge as u8, method, &ours)).await?;
        let (signature, _): (String, serde_json::Value) =
            channel.expect(Kind::Authenticate).await?;
        channel.verify(&ours.challenge, &signature)?;
        Ok(Dialer { node: node.clone(), realm, purpose })
    }

    fn sign(&self, channel: &NodeChannel, challenge: &str) -> io::Result<String> {
        let message = channel.bind(challenge)?;
        Ok(hex(self.node.key.pair().sign(&message).as_ref()) + &hex(&message))
    }
}

impl NodeChannel {
    /// What is signed for a challenge on this connection.
    fn bind(&self, challenge: &str) -> io::Result<[u8; 32]> {
        let challenge = from_hex::<32>(challenge);
        let challenge = challenge.ok_or_else(|| denied("a challenge must be 32 bytes in hex"))?;
        Ok(std::array::from_fn(|index| challenge[index] ^ self.binding[index]))
    }

    fn verify(&self, challenge: &str, signature: &str) -> io::Result<()> {
        let message = self.bind(challenge)?;
        let check = || {
            let key = UnparsedPublicKey::new(&ED25519, from_hex::<32>(&self.public_key)?);
            key.verify(&message, from_hex::<96>(signature)?.strip_suffix(&message)?).ok()
        };
        check().ok_or_else(|| denied("the signature is wrong"))
    }

    pub(super) async fn welcome(
        &mut self,
        authrole: &str,
        link_version: Option<u64>,
    ) -> io::Result<()> {
        let welcome = Welcome { authrole: authrole.into(), link_version };
        self.send(&(Kind::Welcome as u8, 0, welcome)).await
    }

    /// Sends ABORT, and returns the refusal as the error.
    pub(super) async fn refuse<T>(&mut self, refusal: &Refusal) -> io::Result<T> {
        self.send(&(Kind::Abort as u8, json!({ "message": refusal.message }), &refusal.reason))
            .await?;
        self.stream.shutdown().await?;
        Err(denied(&refusal.to_string()))
    }

    async fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let message = serde_json::to_vec(message)?;
        self.stream
            .write_all(&[&(message.len() as u32).to_be_bytes(), &message[..]].concat())
            .await?;
        self.stream.flush().await
    }

    /// Reads the two elements of the next message, and not a byte more.
    async fn expect<A: DeserializeOwned, B: DeserializeOwned>(
        &mut self,
        kind: Kind,
    ) -> io::Result<(A, B)> {
        let length = self.stream.read_u32().await?;
        if length > MAX_MESSAGE_BYTES {
            return Err(denied("an opening message is too long"));
        }
        let mut message = vec![0; length as usize];
        self.stream.read_exact(&mut message).await?;
        let (code, first, second): (u64, serde_json::Value, serde_json::Value) =
            serde_json::from_slice(&message)?;
        match Kind::from_code(code) {
            Some(found) if found == kind => {
                Ok((serde_json::from_value(first)?, serde_json::from_value(second)?))
            }
            Some(Kind::Abort) => {
                Err(denied(&format!("refused with {second}: {}", first["message"])))
            }
            _ => Err(denied(&format!("expected {kind}"))),
        }
    }
}

fn new_challenge() -> io::Result<String> {
    let bytes = ring::rand::generate::<[u8; 32]>(&SystemRandom::new());
    Ok(hex(&bytes.map_err(|_| io::Error::other("the system has no entropy"))?.expose()))
}

pub(super) fn not_authorized(message: &'static str) -> Refusal {
    Refusal::new(reason::NOT_AUTHORIZED, message)
}

/// An error of this kind means that the node was reached.
fn denied(message: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, message)
}
