//! From HELLO and AUTHENTICATE to what a tenant's gate takes, for a worker and for a proxy alike.

use std::net::SocketAddr;

use crosstie_crds::resources::AuthMethod;
use crosstie_identity::{Grant, Hello, Origin, Visit};
use crosstie_router::Refusal;
use crosstie_wamp::options::HelloDetails;
use crosstie_wamp::{Dict, Scratch, View};
use serde_json::{Map, Value};

use super::json;
use super::realms::Served;

/// Of an `authextra`, or the extra of AUTHENTICATE. Entries past it are left out.
const MAX_EXTRA_BYTES: usize = 16 << 10;
const MAX_NAME_BYTES: usize = 1024;
const MAX_METHODS: usize = 16;

/// How a HELLO goes on.
pub(super) enum Way {
    Anonymous(Grant),
    Login(AuthMethod, Hello, Visit),
}

impl Served {
    pub(super) fn greet(
        &self,
        details: &Dict<'_>,
        mut visit: Visit,
        scratch: &Scratch,
    ) -> Result<Way, Refusal> {
        let said = HelloDetails::read(details, scratch)?;
        let short = |text: &str| text[..text.floor_char_boundary(MAX_NAME_BYTES)].to_owned();
        let mut hello = Hello::default();
        hello.methods = said
            .authmethods
            .unwrap_or_default()
            .iter()
            .take(MAX_METHODS)
            .map(|name| short(name))
            .collect();
        hello.authid = said.authid.map(short);
        hello.authrole =
            details.get("authrole", scratch).and_then(|role| role.as_str(scratch)).map(short);
        hello.extra = extra(
            &details.get("authextra", scratch).and_then(View::as_dict).unwrap_or(Dict::EMPTY),
            scratch,
        );
        visit.realm = Some(self.settings.name.clone());
        match self.tenant.gate().choose(&hello, &visit, self.settings.anonymous_role.is_some()) {
            Some(method) => Ok(Way::Login(method, hello, visit)),
            None => self.anonymous(details, scratch).map(Way::Anonymous),
        }
    }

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

pub(super) fn extra(dict: &Dict<'_>, scratch: &Scratch) -> Map<String, Value> {
    json::read_entries(dict, MAX_EXTRA_BYTES, scratch)
}

pub(super) fn visit(peer: Option<SocketAddr>, tls: Option<&rustls::ServerConnection>) -> Visit {
    let mut visit = Visit::default();
    visit.peer = peer;
    visit.channel_binding = tls.and_then(|tls| channel_binding(tls));
    visit.certificates = tls.and_then(|tls| tls.peer_certificates()).unwrap_or_default().to_vec();
    visit
}

/// The `tls-exporter` channel binding (RFC 9266), which is sound from TLS 1.3 on.
pub(super) fn channel_binding<Side>(tls: &rustls::ConnectionCommon<Side>) -> Option<[u8; 32]> {
    let is_sound = tls.protocol_version() == Some(rustls::ProtocolVersion::TLSv1_3);
    is_sound.then(|| tls.export_keying_material([0; 32], b"EXPORTER-Channel-Binding", None).ok())?
}
