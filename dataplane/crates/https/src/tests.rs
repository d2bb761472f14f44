//! The client against real servers on loopback.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tower_service::Service;

use super::*;
use crate::connector::Connector;

const PATIENCE: Duration = Duration::from_secs(30);
const SHORT: Duration = Duration::from_millis(50);
const MAX_BODY_BYTES: usize = 16;

/// A self-signed certificate for loopback, which is its own authority.
struct Certified {
    certificate: String,
    key: String,
    parts: rcgen::CertifiedKey<rcgen::KeyPair>,
}

impl Certified {
    fn new() -> Self {
        let parts = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        Self { certificate: parts.cert.pem(), key: parts.signing_key.serialize_pem(), parts }
    }

    fn acceptor(&self, required_client: Option<&Self>) -> TlsAcceptor {
        let verifier = match required_client {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(client) => {
                let roots = parse_authorities(&client.certificate);
                WebPkiClientVerifier::builder_with_provider(roots, crypto_provider())
                    .build()
                    .unwrap()
            }
        };
        let key = PrivateKeyDer::Pkcs8(self.parts.signing_key.serialize_der().into());
        let config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_client_cert_verifier(verifier)
            .with_single_cert(vec![self.parts.cert.der().clone()], key)
            .unwrap();
        Arc::new(config).into()
    }
}

#[derive(Default)]
struct Connections {
    accepted: usize,
    closed: usize,
}

/// Echoes a request's body, and redirects `/moved`. It ends with the test's runtime.
struct Server {
    url: String,
    connections: watch::Sender<Connections>,
}

impl Server {
    async fn start(tls: Option<TlsAcceptor>) -> Self {
        let (listener, url) = listen(if tls.is_some() { "https" } else { "http" }).await;
        let connections = watch::Sender::<Connections>::default();
        let counts = connections.clone();
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                counts.send_modify(|counts| counts.accepted += 1);
                let counts = counts.clone();
                let tls = tls.clone();
                tokio::spawn(async move {
                    match tls {
                        None => serve(socket).await,
                        Some(tls) => {
                            if let Ok(stream) = tls.accept(socket).await {
                                serve(stream).await;
                            }
                        }
                    }
                    counts.send_modify(|counts| counts.closed += 1);
                });
            }
        });
        Self { url, connections }
    }
}

async fn listen(scheme: &str) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{scheme}://{}", listener.local_addr().unwrap());
    (listener, url)
}

async fn serve(stream: impl AsyncRead + AsyncWrite + Unpin) {
    let answer = service_fn(|request: Request<Incoming>| async {
        let mut response = Response::builder();
        if request.uri() == "/moved" {
            response = response.status(StatusCode::FOUND).header("location", "/");
        }
        let body = request.into_body().collect().await.unwrap().to_bytes();
        Ok::<_, Infallible>(response.body(Full::new(body)).unwrap())
    });
    let builder = hyper::server::conn::http1::Builder::new();
    let _ = builder.serve_connection(TokioIo::new(stream), answer).await;
}

fn trusting(server: &Certified) -> Settings<'_> {
    Settings { authorities: Some(&server.certificate), ..Settings::new(PATIENCE, MAX_BODY_BYTES) }
}

fn plain() -> Settings<'static> {
    Settings { schemes: Schemes::HttpOnly, ..Settings::new(PATIENCE, MAX_BODY_BYTES) }
}

async fn post(client: &Client, url: &str, body: &str) -> Result<Response<Bytes>, Error> {
    client.send(Request::post(url).body(body.to_owned().into()).unwrap()).await
}

#[tokio::test]
async fn requests_in_turn_share_a_connection_to_a_server_with_a_private_authority() {
    let certified = Certified::new();
    let server = Server::start(Some(certified.acceptor(None))).await;
    let client = Client::new(trusting(&certified)).unwrap();
    for body in ["one", "two", "three", "four"] {
        assert_eq!(post(&client, &server.url, body).await.unwrap().body(), body);
        // Lets the connection's own task hand it back to the pool.
        tokio::task::yield_now().await;
    }
    assert_eq!(server.connections.borrow().accepted, 1);
}

#[tokio::test]
async fn an_idle_connection_is_closed_without_another_request() {
    let server = Server::start(None).await;
    let client = Client::new(Settings { idle_timeout: SHORT, ..plain() }).unwrap();
    post(&client, &server.url, "").await.unwrap();
    let mut connections = server.connections.subscribe();
    assert!(timeout(PATIENCE, connections.wait_for(|counts| counts.closed == 1)).await.is_ok());
}

#[tokio::test]
async fn a_server_of_another_authority_is_refused() {
    let server = Server::start(Some(Certified::new().acceptor(None))).await;
    let other = Certified::new();
    for settings in [trusting(&other), Settings::new(PATIENCE, MAX_BODY_BYTES)] {
        let error = post(&Client::new(settings).unwrap(), &server.url, "").await.unwrap_err();
        assert!(error.to_string().contains("invalid peer certificate"), "{error}");
    }
}

#[tokio::test]
async fn a_client_certificate_is_presented_to_a_server_that_requires_one() {
    let certified = Certified::new();
    let own = Certified::new();
    let server = Server::start(Some(certified.acceptor(Some(&own)))).await;
    let anonymous = Client::new(trusting(&certified)).unwrap();
    assert!(matches!(post(&anonymous, &server.url, "").await, Err(Error::Transport(_))));

    let identity = Some(Identity { certificate: &own.certificate, key: &own.key });
    let known = Client::new(Settings { identity, ..trusting(&certified) }).unwrap();
    assert_eq!(post(&known, &server.url, "hello").await.unwrap().body(), "hello");
}

#[test]
fn an_unusable_key_is_refused_without_being_quoted() {
    let own = Certified::new();
    let identity = Some(Identity { certificate: &own.certificate, key: "hunter2" });
    assert_eq!(Client::new(Settings { identity, ..plain() }).unwrap_err(), Error::KeyNotPem);
}

#[tokio::test]
async fn a_redirect_is_returned_and_not_followed() {
    let server = Server::start(None).await;
    let client = Client::new(plain()).unwrap();
    let response = post(&client, &format!("{}/moved", server.url), "").await.unwrap();
    assert_eq!(response.status(), StatusCode::FOUND);
}

#[tokio::test]
async fn a_body_past_the_limit_is_refused() {
    let server = Server::start(None).await;
    let client = Client::new(plain()).unwrap();
    let largest = "x".repeat(MAX_BODY_BYTES);
    assert_eq!(post(&client, &server.url, &largest).await.unwrap().body(), &largest);
    let error = post(&client, &server.url, &format!("{largest}x")).await.unwrap_err();
    assert_eq!(error, Error::BodyTooLarge);
}

#[tokio::test]
async fn only_the_allowed_schemes_are_contacted() {
    let certified = Certified::new();
    let secure = Server::start(Some(certified.acceptor(None))).await;
    let insecure = Server::start(None).await;
    let client = |schemes| Client::new(Settings { schemes, ..trusting(&certified) }).unwrap();
    for (schemes, server) in [(Schemes::HttpsOnly, &insecure), (Schemes::HttpOnly, &secure)] {
        let error = post(&client(schemes), &server.url, "").await.unwrap_err();
        assert_eq!(error, Error::SchemeNotAllowed);
        assert_eq!(server.connections.borrow().accepted, 0);
        assert!(post(&client(Schemes::HttpOrHttps), &server.url, "").await.is_ok());
    }
}

#[tokio::test]
async fn the_deadline_covers_a_body_that_never_ends_and_closes_its_connection() {
    let (listener, url) = listen("http").await;
    let client = Client::new(Settings { timeout: SHORT, ..plain() }).unwrap();
    let stall = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        let _ = socket.read_u8().await;
        let _ = socket.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 8\r\n\r\nhalf").await;
        let _ = socket.read_to_end(&mut Vec::new()).await;
    };
    let (outcome, closed) = tokio::join!(post(&client, &url, ""), timeout(PATIENCE, stall));
    assert_eq!(outcome.unwrap_err(), Error::TimedOut);
    assert!(closed.is_ok());
}

#[tokio::test]
async fn a_stalled_handshake_is_given_up_even_with_no_request_waiting() {
    let (_listener, url) = listen("https").await;
    let mut connector = Connector::new(tls::client_config(&plain()).unwrap(), SHORT);
    let outcome = timeout(PATIENCE, connector.call(url.parse().unwrap())).await.unwrap();
    assert!(outcome.unwrap_err().is::<tokio::time::error::Elapsed>());
}
