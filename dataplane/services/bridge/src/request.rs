//! One request to a bridge, from its headers to its reply.

use std::borrow::Cow;
use std::time::Duration;

use crosstie_crds::snapshot::HttpBridge;
use crosstie_host::realms::ServedRealm;
use crosstie_host::sessions::LocalSession;
use crosstie_host::tenants::Caller;
use crosstie_host::{ClientConnection, HttpReply, allows_origin};
use crosstie_identity::{Grant, Origin};
use crosstie_router::Refusal;
use crosstie_wamp::{Serializer, reason};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode};
use jiff::Timestamp;
use tokio::time::timeout;

use crate::body;
use crate::replay::Replays;
use crate::signature::SignedQuery;
use crate::upload::Upload;

const METHODS: HeaderValue = HeaderValue::from_static("POST, PUT, OPTIONS");

/// The bridge that a request is for, and the realm that it leads to.
pub(crate) struct Bridge<'a> {
    settings: HttpBridge,
    served: ServedRealm,
    connection: &'a ClientConnection,
    replays: &'a Replays,
}

/// Why a request reaches no realm.
pub(crate) struct Denial {
    status: StatusCode,
    why: Cow<'static, str>,
}

impl Denial {
    pub(crate) fn new(status: StatusCode, why: impl Into<Cow<'static, str>>) -> Self {
        Self { status, why: why.into() }
    }

    pub(crate) fn bad_request(why: impl Into<Cow<'static, str>>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, why)
    }
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        let status = match &*refusal.reason {
            reason::AUTHENTICATION_REQUIRED | reason::AUTHENTICATION_DENIED => {
                StatusCode::UNAUTHORIZED
            }
            reason::NO_SUCH_ROLE | reason::NO_SUCH_PRINCIPAL => StatusCode::FORBIDDEN,
            reason::INVALID_ARGUMENT => StatusCode::BAD_REQUEST,
            reason::PAYLOAD_SIZE_EXCEEDED => StatusCode::PAYLOAD_TOO_LARGE,
            crosstie_router::reason::LIMIT_EXCEEDED => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, refusal.to_string())
    }
}

impl<'a> Bridge<'a> {
    /// The bridge that `request` is for, if the connection's transport serves one at its path.
    pub(crate) fn find<B>(
        request: &Request<B>,
        connection: &'a ClientConnection,
        replays: &'a Replays,
    ) -> Option<Self> {
        let is_websocket = request.headers().contains_key(header::SEC_WEBSOCKET_KEY);
        if !connection.transport.http_bridge || is_websocket {
            return None;
        }
        connection.host.realms.all().values().find_map(|served| {
            let mut bridges = served.settings.http_bridges.iter();
            let settings = bridges.find(|bridge| bridge.path == request.uri().path())?.clone();
            Some(Self { settings, served: served.clone(), connection, replays })
        })
    }

    pub(crate) async fn answer(self, request: Request<Incoming>) -> HttpReply {
        let mut headers = HeaderMap::new();
        let (head, incoming) = request.into_parts();
        let mut upload = Upload::new(incoming, &head.headers, self.connection);
        let outcome = self.perform(&head, &mut upload, &mut headers).await;
        let (status, json) = match outcome {
            Ok(json) => (StatusCode::OK, json),
            Err(Denial { status, why }) => {
                upload.discard().await;
                // The body may still be unread, and the worker may be stopping.
                headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
                if status == StatusCode::UNAUTHORIZED && self.settings.role.is_none() {
                    headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
                }
                (status, body::error(&why, None))
            }
        };
        let json_type = HeaderValue::from_static("application/json; charset=UTF-8");
        headers.insert(header::CONTENT_TYPE, json_type);
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
        headers.insert(header::ALLOW, METHODS);
        let mut reply = Response::new(Full::new(upload.into_reply(json)));
        *reply.status_mut() = status;
        *reply.headers_mut() = headers;
        reply
    }

    async fn perform(
        &self,
        head: &Parts,
        upload: &mut Upload<'_>,
        reply_headers: &mut HeaderMap,
    ) -> Result<Vec<u8>, Denial> {
        if !allows_origin(&self.connection.transport, &head.headers) {
            return Err(Denial::new(StatusCode::FORBIDDEN, "this origin is not allowed"));
        }
        allow_browser(&head.headers, reply_headers);
        match head.method {
            Method::POST | Method::PUT => check_content_type(&head.headers)?,
            Method::OPTIONS => return Ok(Vec::new()),
            _ => return Err(Denial::new(StatusCode::METHOD_NOT_ALLOWED, "use POST or PUT")),
        }
        let limits = self.connection.host.limits();
        let signing = self.settings.signing.as_ref();
        let query = head.uri.query().unwrap_or_default();
        let claim = signing.map(|signing| SignedQuery::read(query, signing, Timestamp::now()));
        let claim = claim.transpose()?;
        // A signature covers the body, so only a signed request is read before its login.
        let caller = match claim {
            Some(_) => None,
            None => Some(self.log_in(&head.headers).await?),
        };
        let body = upload.read(&self.served.tenant).await?;
        if let Some((claim, signing)) = claim.zip(signing) {
            claim.verify(&body, signing)?;
            self.replays.admit(&claim, signing, Timestamp::now())?;
        }
        let caller = match caller {
            Some(caller) => caller,
            None => self.log_in(&head.headers).await?,
        };
        self.served.realm.ready().await;
        let message = body::request(self.settings.kind, &body, limits.max_nesting)?;
        drop(body);

        self.connection.host.check_ready().and(caller.check())?;
        let realm = &self.served.realm;
        let session = LocalSession::join(self.connection, realm, caller, Serializer::Json)?;
        let sent = session.send(&message, limits.max_nesting);
        sent.map_err(|error| Denial::bad_request(error.to_string()))?;
        drop(message);
        upload.release();
        let seconds = limits.idle_timeout_seconds;
        timeout(Duration::from_secs(seconds.into()), outcome(&session)).await.unwrap_or_else(|_| {
            let why = format!("there was no result after {seconds} seconds");
            Ok(body::error(reason::TIMEOUT, Some(&why)))
        })
    }

    async fn log_in(&self, headers: &HeaderMap) -> Result<Caller, Refusal> {
        self.connection.host.check_ready()?;
        let (authid, method) = match &self.settings.signing {
            Some(signing) => (&*signing.key, "signed-request"),
            None => ("http-bridge", "unsigned-request"),
        };
        let Some(role) = &self.settings.role else {
            return self.connection.log_in_to_realm(&self.served, headers).await;
        };
        let caller = self.served.tenant.admit(Grant::new(authid, role, method, Origin::Bridge))?;
        self.connection.settle(&self.served.tenant)?;
        caller.charge(1).map(|()| caller)
    }
}

async fn outcome(session: &LocalSession) -> Result<Vec<u8>, Denial> {
    let reply = session.receive().await.and_then(|answer| body::reply(&answer));
    reply.ok_or(Denial::new(
        StatusCode::SERVICE_UNAVAILABLE,
        "the router ended the request's session",
    ))
}

/// Lets the page that sent a request read its reply.
fn allow_browser(request: &HeaderMap, reply: &mut HeaderMap) {
    let Some(origin) = request.get(header::ORIGIN) else { return };
    reply.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    reply.insert(header::ACCESS_CONTROL_ALLOW_METHODS, METHODS);
    if let Some(names) = request.get(header::ACCESS_CONTROL_REQUEST_HEADERS) {
        reply.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, names.clone());
    }
}

fn check_content_type(headers: &HeaderMap) -> Result<(), Denial> {
    let Some(given) = headers.get(header::CONTENT_TYPE) else { return Ok(()) };
    let given = given.to_str().unwrap_or_default().to_ascii_lowercase();
    let mut parts = given.split(';').map(str::trim);
    let is_json = parts.next() == Some("application/json");
    let mut charsets = parts.filter_map(|part| part.strip_prefix("charset="));
    if is_json && charsets.all(|charset| matches!(charset.trim_matches('"'), "utf-8" | "utf8")) {
        return Ok(());
    }
    Err(Denial::bad_request("the content type must be application/json, in UTF-8"))
}
