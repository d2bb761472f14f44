//! The console's files, and who may see them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use crosstie_host::HttpReply;
use hyper::StatusCode;
use hyper::header::{self, HeaderMap, HeaderValue};
use ring::digest::{SHA256, digest};

use crate::WorkerState;
use crate::accept::http::plain;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'";
/// With the port's limit on connections, this bounds the rate of guesses.
const WRONG_PASSWORD_DELAY: Duration = Duration::from_secs(1);

pub(super) async fn answer(
    path: &str,
    headers: &HeaderMap,
    peer: IpAddr,
    worker: &WorkerState,
) -> HttpReply {
    let (kind, file) = match path {
        "/" => ("text/html; charset=utf-8", Some(include_str!("console/index.html"))),
        "/console.css" => ("text/css; charset=utf-8", Some(include_str!("console/console.css"))),
        "/console.js" => {
            ("text/javascript; charset=utf-8", Some(include_str!("console/console.js")))
        }
        "/status" => ("application/json", None),
        _ => {
            return plain(
                StatusCode::NOT_FOUND,
                "the admin port serves /, /status, /healthz, /readyz and /metrics\n",
            );
        }
    };
    if !is_local(headers, peer)
        && let Err(refusal) = check_password(headers, worker).await
    {
        return *refusal;
    }
    let body = match file {
        Some(file) => Bytes::from(file),
        None => serde_json::json!(worker.survey().await).to_string().into(),
    };
    let mut reply = plain(StatusCode::OK, body);
    for (name, value) in [
        (header::CONTENT_TYPE, kind),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        reply.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    reply
}

/// A service mesh forwards from other addresses of 127/8. A web page can point a name of its own at
/// loopback, and then sends that name.
fn is_local(headers: &HeaderMap, peer: IpAddr) -> bool {
    let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let name = host
        .rsplit_once(':')
        .filter(|(_, port)| !port.ends_with(']'))
        .map_or(host, |(name, _)| name);
    [Ipv4Addr::LOCALHOST.into(), IpAddr::from(Ipv6Addr::LOCALHOST)].contains(&peer.to_canonical())
        && ["localhost", "127.0.0.1", "[::1]"].contains(&name)
}

async fn check_password(headers: &HeaderMap, worker: &WorkerState) -> Result<(), Box<HttpReply>> {
    let Some(expected) = worker.board.password_sha256() else {
        let why = "the console is open only on loopback, unless the RouterCluster has a `consolePassword`\n";
        return Err(plain(StatusCode::FORBIDDEN, why).into());
    };
    if let Some(value) = headers.get(header::AUTHORIZATION) {
        let pair =
            value.as_bytes().strip_prefix(b"Basic ").and_then(|pair| BASE64.decode(pair).ok());
        let password = pair.as_deref().and_then(|pair| pair.splitn(2, |byte| *byte == b':').nth(1));
        // Digests of digests are compared, so that the time taken shows nothing of either.
        let twice = |password| digest(&SHA256, digest(&SHA256, password).as_ref());
        if password
            .is_some_and(|password| twice(password).as_ref() == digest(&SHA256, &expected).as_ref())
        {
            return Ok(());
        }
        tokio::time::sleep(WRONG_PASSWORD_DELAY).await;
    }
    let mut reply =
        plain(StatusCode::UNAUTHORIZED, "the console needs its password, under any user name\n");
    let challenge = HeaderValue::from_static("Basic realm=\"Crosstie\", charset=\"UTF-8\"");
    reply.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    Err(reply.into())
}
