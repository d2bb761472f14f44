//! WebSocket's opening handshake (RFC 6455, section 4.2).

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crosstie_host::HttpReply;
use crosstie_wamp::Serializer;
use crosstie_wamp::frame::Framing;
use crosstie_wamp::frame::deflate::Agreement;
use crosstie_wamp::frame::websocket::Decoder;
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Method, Request, Response, StatusCode, Version};
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use super::Transport;
use super::http::plain;
use crate::shard::Protocol;

const ACCEPT_SUFFIX: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/// What was agreed.
pub(super) struct Terms {
    pub(super) serializer: Serializer,
    pub(super) protocol: Protocol,
}

/// The reply that accepts the request, or the one that says why not.
pub(super) fn negotiate<B>(
    request: &Request<B>,
    transport: &Transport,
) -> Result<(HttpReply, Terms), Box<HttpReply>> {
    let settings = &transport.settings;
    let headers = request.headers();
    let refuse = |status, text: &str| Box::new(plain(status, format!("{text}\n")));
    let upgrade_required = |text, name, value| {
        let mut reply = refuse(StatusCode::UPGRADE_REQUIRED, text);
        reply.headers_mut().insert(name, HeaderValue::from_static(value));
        reply
    };
    if settings.path.as_ref().is_some_and(|path| path != request.uri().path()) {
        return Err(refuse(StatusCode::NOT_FOUND, "nothing is served at this path"));
    }
    let has =
        |name, wanted: &str| items(headers, name).any(|item| item.eq_ignore_ascii_case(wanted));
    if !has(header::UPGRADE, "websocket") || !has(header::CONNECTION, "upgrade") {
        return Err(upgrade_required(
            "this is a WAMP router: connect with WebSocket",
            header::UPGRADE,
            "websocket",
        ));
    }
    if !has(header::SEC_WEBSOCKET_VERSION, "13") {
        return Err(upgrade_required(
            "only WebSocket version 13 is spoken",
            header::SEC_WEBSOCKET_VERSION,
            "13",
        ));
    }
    if request.method() != Method::GET || request.version() != Version::HTTP_11 {
        return Err(refuse(StatusCode::BAD_REQUEST, "a WebSocket request must be an HTTP/1.1 GET"));
    }
    let key = headers.get(header::SEC_WEBSOCKET_KEY).map(HeaderValue::as_bytes);
    let Some(key) = key.filter(|key| BASE64.decode(key).is_ok_and(|nonce| nonce.len() == 16))
    else {
        return Err(refuse(
            StatusCode::BAD_REQUEST,
            "Sec-WebSocket-Key must be 16 bytes in Base64",
        ));
    };
    if !crosstie_host::allows_origin(settings, headers) {
        return Err(refuse(StatusCode::FORBIDDEN, "this origin is not allowed"));
    }
    let chosen = items(headers, header::SEC_WEBSOCKET_PROTOCOL).find_map(|name| {
        let rest = name.strip_prefix("wamp.2.")?;
        let plain = rest.strip_suffix(".batched");
        let serializer =
            Serializer::from_name(plain.unwrap_or(rest)).filter(|each| transport.offers(*each))?;
        Some((name, serializer, plain.is_some()))
    });
    let Some((subprotocol, serializer, batched)) = chosen else {
        let offered = Serializer::enabled().filter(|each| transport.offers(*each));
        let names: Vec<_> = offered.map(|each| format!("wamp.2.{}", each.name())).collect();
        return Err(refuse(
            StatusCode::BAD_REQUEST,
            &format!("ask for a subprotocol: {}", names.join(", ")),
        ));
    };
    let mut offers =
        items(headers, header::SEC_WEBSOCKET_EXTENSIONS).filter(|_| settings.compression);
    let deflate = offers.find_map(Agreement::negotiate);

    let accept = BASE64.encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, &[key, ACCEPT_SUFFIX].concat()));
    let mut reply = Response::builder()
        .status(StatusCode::SWITCHING_PROTOCOLS)
        .header(header::UPGRADE, "websocket")
        .header(header::CONNECTION, "Upgrade")
        .header(header::SEC_WEBSOCKET_ACCEPT, accept)
        .header(header::SEC_WEBSOCKET_PROTOCOL, subprotocol);
    if let Some(agreement) = deflate {
        reply = reply.header(header::SEC_WEBSOCKET_EXTENSIONS, agreement.response());
    }
    let reply = reply.body(Default::default());
    let reply = reply
        .map_err(|_| refuse(StatusCode::BAD_REQUEST, "the request's headers are malformed"))?;
    let framing = if batched { Framing::BatchedWebSocket } else { Framing::WebSocket };
    let protocol =
        Protocol::WebSocket { decoder: Decoder::new(deflate.is_some()), framing, deflate };
    Ok((reply, Terms { serializer, protocol }))
}

/// The comma-separated items of all the headers with one name.
fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok());
    values.flat_map(|value| value.split(',')).map(str::trim)
}
