//! The opening of a WAMP session, from HELLO to a grant, for a worker and for a proxy alike.
//!
//! [`Login`] does no I/O. Its owner feeds it the client's messages, and does what it says next.

use std::net::SocketAddr;

use crosstie_identity::{Challenge, Grant, Hello, Origin, Step, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::options::HelloDetails;
use crosstie_wamp::{Dict, Message, Scratch, Serializer, View, Writer};
use futures_util::future::BoxFuture;

use crate::realms::ServedRealm;
use crate::{Host, json};

/// The most of an `authextra`, or of the extra of AUTHENTICATE. Entries past it are left out.
const MAX_EXTRA_BYTES: usize = 16 << 10;
const MAX_ROLES_BYTES: usize = 16 << 10;
const MAX_NAME_BYTES: usize = 1024;
const MAX_METHODS: usize = 16;

/// The gate's verdict on one step of a login.
pub type Verdict = Result<Step, Refusal>;

/// The state of one connection's login. Until HELLO it holds nothing, and it starts afresh once it
/// has given a grant or a refusal.
#[derive(Default)]
pub struct Login(Option<Box<Attempt>>);

/// A login that needs the tenant's gate.
struct Attempt {
    served: ServedRealm,
    /// The HELLO's `roles`, as details with which to join the realm later.
    details: Vec<u8>,
    /// Present while it is the client's turn.
    challenge: Option<Box<Challenge>>,
}

/// What the owner of a [`Login`] must do next.
pub enum Next {
    /// Run this, which may wait or hash, and pass its verdict to [`Login::resume`]. The client's
    /// further messages must wait until then.
    Judge(BoxFuture<'static, Verdict>),
    /// Send this CHALLENGE, which is encoded but not framed.
    Send(Vec<u8>),
    /// Open the session.
    Join(Box<Admission>),
    /// Close the connection, since the client has sent ABORT.
    Close,
}

/// A client that may join a realm.
pub struct Admission {
    /// The realm.
    pub served: ServedRealm,
    /// Who the client is.
    pub grant: Grant,
    /// The encoded details to join with. Absent if the HELLO itself is the message in hand.
    pub details: Option<Vec<u8>>,
}

impl Login {
    /// Whether a step is being judged.
    #[inline]
    pub fn awaits_verdict(&self) -> bool {
        self.0.as_ref().is_some_and(|attempt| attempt.challenge.is_none())
    }

    /// Takes the client's next message. `visit` is asked only for a HELLO.
    pub fn receive(
        &mut self,
        message: &Message<'_>,
        serializer: Serializer,
        visit: impl FnOnce() -> Visit,
        host: &Host,
        scratch: &Scratch,
    ) -> Result<Next, Refusal> {
        let too_early =
            |awaited| Refusal::violation(format!("{} came before {awaited}", message.kind()));
        match (self.0.take(), message) {
            (_, Message::Abort { .. }) => Ok(Next::Close),
            (None, Message::Hello { realm, details }) => {
                self.hello(host.realms.served(realm)?, details, serializer, visit(), scratch)
            }
            (None, _) => Err(too_early("HELLO")),
            (Some(mut attempt), _) => {
                let challenge = attempt.challenge.take();
                let challenge = challenge.ok_or_else(|| too_early("the router's answer"))?;
                let Message::Authenticate { signature, extra } = message else {
                    return Err(too_early("AUTHENTICATE"));
                };
                let gate = attempt.served.tenant.gate();
                let signature = signature.to_string();
                let extra = json::read_entries(extra, MAX_EXTRA_BYTES, scratch);
                self.0 = Some(attempt);
                Ok(Next::Judge(Box::pin(async move {
                    gate.answer(&challenge, &signature, &extra).await.map(Step::from)
                })))
            }
        }
    }

    /// Takes the verdict that [`Next::Judge`] asked for.
    pub fn resume(&mut self, verdict: Verdict, serializer: Serializer) -> Result<Next, Refusal> {
        let mut attempt = self.0.take().ok_or(Refusal::violation("no login is under way"))?;
        match verdict? {
            Step::Challenged(challenge) => {
                let message = json::encode(&challenge.message(), serializer)?;
                attempt.challenge = Some(challenge);
                self.0 = Some(attempt);
                Ok(Next::Send(message))
            }
            Step::Granted(grant) => {
                let Attempt { served, details, .. } = *attempt;
                Ok(Next::Join(Admission { served, grant: *grant, details: Some(details) }.into()))
            }
        }
    }

    fn hello(
        &mut self,
        served: ServedRealm,
        details: &Dict<'_>,
        serializer: Serializer,
        mut visit: Visit,
        scratch: &Scratch,
    ) -> Result<Next, Refusal> {
        let hello = read_hello(details, scratch)?;
        visit.realm = Some(served.settings.name.clone());
        let gate = served.tenant.gate();
        let Some(method) = gate.choose(&hello, &visit, served.settings.anonymous_role.is_some())
        else {
            let grant = served.anonymous(details, scratch)?;
            return Ok(Next::Join(Admission { served, grant, details: None }.into()));
        };
        let details = keep_roles(details, serializer, scratch)?;
        self.0 = Some(Box::new(Attempt { served, details, challenge: None }));
        Ok(Next::Judge(Box::pin(async move { gate.greet(method, hello, visit).await })))
    }
}

fn read_hello(details: &Dict<'_>, scratch: &Scratch) -> Result<Hello, Refusal> {
    let said = HelloDetails::read(details, scratch)?;
    let short = |text: &str| text[..text.floor_char_boundary(MAX_NAME_BYTES)].to_owned();
    // `said` has checked the list, but sorted it, and the client's order is its preference.
    let methods = details.get("authmethods", scratch).and_then(View::as_list).into_iter().flatten();
    let extra = details.get("authextra", scratch).and_then(View::as_dict).unwrap_or(Dict::EMPTY);
    let mut hello = Hello::default();
    hello.methods =
        methods.filter_map(|name| name.as_str(scratch)).take(MAX_METHODS).map(short).collect();
    hello.authid = said.authid.map(short);
    hello.authrole =
        details.get("authrole", scratch).and_then(|role| role.as_str(scratch)).map(short);
    hello.extra = json::read_entries(&extra, MAX_EXTRA_BYTES, scratch);
    Ok(hello)
}

/// Copies the one part of a HELLO that the realm needs, since the message is gone by the time the
/// login has been judged.
fn keep_roles(
    details: &Dict<'_>,
    serializer: Serializer,
    scratch: &Scratch,
) -> Result<Vec<u8>, Refusal> {
    let roles =
        details.get("roles", scratch).filter(|roles| roles.as_raw().len() <= MAX_ROLES_BYTES);
    let roles =
        roles.ok_or(Refusal::violation("HELLO must announce its roles, in 16 KiB at most"))?;
    let mut kept = Vec::new();
    Writer::new(serializer, &mut kept).dict(|kept| kept.key("roles").value(roles, scratch))?;
    Ok(kept)
}

impl ServedRealm {
    /// The realm makes up an `authid`, or says why the client cannot be anonymous.
    pub(crate) fn anonymous(
        &self,
        details: &Dict<'_>,
        scratch: &Scratch,
    ) -> Result<Grant, Refusal> {
        let (authid, role) = self.realm.peek(|realm| realm.identify_anonymous(details, scratch))?;
        Ok(Grant::new(&authid, &role, "anonymous", Origin::Anonymous))
    }
}

/// What a gate is told about the connection that a login comes over.
pub fn visit(peer: Option<SocketAddr>, tls: Option<&rustls::ServerConnection>) -> Visit {
    let mut visit = Visit::default();
    visit.peer = peer;
    visit.channel_binding = tls.and_then(|tls| channel_binding(tls));
    visit.certificates = tls.and_then(|tls| tls.peer_certificates()).unwrap_or_default().to_vec();
    visit
}

/// The `tls-exporter` channel binding (RFC 9266), which is sound from TLS 1.3 on.
pub fn channel_binding<Side>(tls: &rustls::ConnectionCommon<Side>) -> Option<[u8; 32]> {
    let is_sound = tls.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3);
    is_sound.then(|| tls.export_keying_material([0; 32], b"EXPORTER-Channel-Binding", None).ok())?
}
