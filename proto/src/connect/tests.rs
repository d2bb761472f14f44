//! A generated client against real servers on loopback.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use rcgen::{CertifiedKey, KeyPair};
use rustls::pki_types::PrivateKeyDer;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tonic::Status;
use tonic::transport::{Endpoint, Identity};

use super::*;
use crate::state::ListServicesRequest;
use crate::state::state_client::StateClient;

const PATIENCE: Duration = Duration::from_secs(30);
const SHORT: Duration = Duration::from_millis(50);
/// The test server's answer to a request without a login.
const ANONYMOUS: &str = "none/none";

type Certified = CertifiedKey<KeyPair>;

fn certify(name: &str) -> Certified {
    rcgen::generate_simple_self_signed([name.to_owned()]).unwrap()
}

fn acceptor(own: &Certified, required_client: Option<&Certified>) -> TlsAcceptor {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds anywhere")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = match required_client {
        None => WebPkiClientVerifier::no_client_auth(),
        Some(client) => {
            let mut roots = RootCertStore::empty();
            roots.add(client.cert.der().clone()).unwrap();
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .unwrap()
        }
    };
    let key = PrivateKeyDer::Pkcs8(own.signing_key.serialize_der().into());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(verifier)
        .with_single_cert(vec![own.cert.der().clone()], key)
        .unwrap();
    config.alpn_protocols = vec![b"h2".to_vec()];
    Arc::new(config).into()
}

/// A listener that nobody accepts from is a server that has stopped answering.
async fn listen(scheme: &str) -> (TcpListener, Address) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = Address::parse(&format!("{scheme}://{}", listener.local_addr().unwrap()));
    (listener, address.unwrap())
}

/// Starts a server, which ends with the test's runtime.
async fn start(tls: Option<TlsAcceptor>) -> Address {
    let (listener, address) = listen(if tls.is_some() { "https" } else { "http" }).await;
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let Some(tls) = &tls else {
                tokio::spawn(echo_login(socket));
                continue;
            };
            if let Ok(stream) = tls.accept(socket).await {
                tokio::spawn(echo_login(stream));
            }
        }
    });
    address
}

/// Refuses every call, with `TENANT/AUTHORIZATION` as the message.
async fn echo_login(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
    let answer = service_fn(|request: hyper::Request<Incoming>| async move {
        let header =
            |name| request.headers().get(name).map_or("none", |value| value.to_str().unwrap());
        let login = format!("{}/{}", header("crosstie-tenant"), header("authorization"));
        Ok::<_, Infallible>(Status::not_found(login).into_http::<String>())
    });
    let builder = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
    let _ = builder.serve_connection(TokioIo::new(stream), answer).await;
}

/// Gives the server's echo of the login, or else the cause of the failure.
async fn call(endpoint: Endpoint, login: &Login) -> String {
    let mut client = StateClient::new(endpoint.connect_lazy());
    let call = client.list_services(login.request(ListServicesRequest {}));
    let status = tokio::time::timeout(PATIENCE, call).await.unwrap().unwrap_err();
    match status.code() {
        tonic::Code::NotFound => status.message().to_owned(),
        _ => root_cause(&status),
    }
}

async fn call_with(address: &Address, settings: Settings, tls: &Tls) -> String {
    call(address.endpoint(&settings, tls).unwrap(), &Login::default()).await
}

#[test]
fn an_address_tells_its_scheme() {
    let scheme = |url| Address::parse(url).unwrap().scheme();
    assert_eq!(scheme("http://127.0.0.1:1"), Scheme::Http);
    assert_eq!(scheme("unix:///run/worker.sock"), Scheme::Http);
    assert_eq!(scheme("https://127.0.0.1:1"), Scheme::Https);
    assert_eq!(scheme("HTTPS://127.0.0.1:1"), Scheme::Https);
    assert_eq!(scheme("ws://127.0.0.1:1"), Scheme::Other);
    assert_eq!(scheme("127.0.0.1:1"), Scheme::Other);
    assert!(Address::parse("not a URL").is_err());
}

#[tokio::test]
async fn a_login_reaches_the_server_by_request_and_by_interceptor() {
    let endpoint = start(None).await.endpoint(&Settings::DEFAULT, &Tls::default()).unwrap();
    assert_eq!(call(endpoint.clone(), &Login::default()).await, ANONYMOUS);

    let login = Login::new(Some("shop"), Some(&basic_authorization("ann", "secret"))).unwrap();
    let expected = "shop/Basic YW5uOnNlY3JldA==";
    assert_eq!(call(endpoint.clone(), &login).await, expected);
    let mut client = StateClient::with_interceptor(endpoint.connect_lazy(), login);
    assert_eq!(client.list_services(ListServicesRequest {}).await.unwrap_err().message(), expected);
}

#[test]
fn a_credential_is_never_shown() {
    let login = Login::new(Some("shop"), Some("Bearer hunter2")).unwrap();
    assert!(!format!("{login:?} {:?}", login.request(())).contains("hunter2"));
}

#[test]
fn a_login_that_is_not_printable_is_refused_with_the_part_named() {
    assert_eq!(Login::new(Some("a\nb"), None).unwrap_err().key(), "crosstie-tenant");
    assert_eq!(Login::new(None, Some("a\nb")).unwrap_err().key(), "authorization");
}

#[tokio::test]
async fn only_a_server_of_the_given_authority_is_trusted() {
    let server = certify("127.0.0.1");
    let address = start(Some(acceptor(&server, None))).await;
    let right = Tls::trusting(Some(server.cert.pem()));
    assert_eq!(call_with(&address, Settings::DEFAULT, &right).await, ANONYMOUS);

    let wrong = Tls::trusting(Some(certify("127.0.0.1").cert.pem()));
    let cause = call_with(&address, Settings::DEFAULT, &wrong).await;
    assert!(cause.contains("invalid peer certificate"), "{cause}");
}

#[tokio::test]
async fn mutual_tls_needs_both_the_server_name_and_the_identity() {
    let server = certify("control.test");
    let client = certify("worker.test");
    let address = start(Some(acceptor(&server, Some(&client)))).await;
    let complete = Tls {
        authorities: Some(server.cert.pem().into()),
        server_name: Some("control.test".into()),
        identity: Some(Identity::from_pem(client.cert.pem(), client.signing_key.serialize_pem())),
    };
    assert_eq!(call_with(&address, Settings::DEFAULT, &complete).await, ANONYMOUS);
    for partial in
        [Tls { server_name: None, ..complete.clone() }, Tls { identity: None, ..complete }]
    {
        assert_ne!(call_with(&address, Settings::DEFAULT, &partial).await, ANONYMOUS);
    }
}

#[tokio::test]
async fn a_silent_server_fails_the_handshake_in_time() {
    let (_listener, address) = listen("https").await;
    let settings = Settings { handshake_timeout: Some(SHORT), ..Settings::DEFAULT };
    let tls = Tls::trusting(Some(certify("127.0.0.1").cert.pem()));
    let cause = call_with(&address, settings, &tls).await;
    assert!(cause.contains("handshake timeout"), "{cause}");
}

#[tokio::test]
async fn a_silent_server_fails_a_request_in_time() {
    let (_listener, address) = listen("http").await;
    let settings = Settings { request_timeout: Some(SHORT), ..Settings::DEFAULT };
    assert_eq!(call_with(&address, settings, &Tls::default()).await, "Timeout expired");
}

#[tokio::test]
async fn keepalives_find_a_silent_server() {
    let (_listener, address) = listen("http").await;
    let keepalive = Some(Keepalive { interval: SHORT, timeout: SHORT });
    let cause =
        call_with(&address, Settings { keepalive, ..Settings::DEFAULT }, &Tls::default()).await;
    assert!(cause.contains("timed out"), "{cause}");
}
