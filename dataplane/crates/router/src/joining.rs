//! Opening a session.

use alloc::format;
use alloc::string::String;

use crosstie_wamp::options::HelloDetails;
use crosstie_wamp::{Dict, Kind, Scratch, View, reason as standard};

use crate::delivery::{Letter, Mailbox};
use crate::features::{Feature, Features, write_router_roles};
use crate::memory::SESSION_BYTES;
use crate::region::{Exhausted, Key, keep};
use crate::session::Session;
use crate::{Port, Realm, Refusal, Rule, SessionKey};

pub(crate) const ANONYMOUS: &str = "anonymous";
const AGENT: &str = concat!("crosstie-", env!("CARGO_PKG_VERSION"));

/// On what grounds a session is let in.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Admission<'a> {
    /// As the realm's anonymous role, under an `authid` that the router makes up.
    Anonymous,
    /// As someone whom the host has authenticated.
    Authenticated {
        /// Who it is.
        authid: &'a str,
        /// The name of its role.
        role: &'a str,
        /// How that was established.
        method: &'a str,
    },
}

/// What a host may add to an [`Admission`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Terms<'a> {
    /// The most that the session may do, whatever its role allows.
    pub scope: Rule,
    /// Whether something other than the configuration knew the client.
    pub is_dynamic: bool,
    /// The `authextra` of WELCOME.
    pub extra: Option<View<'a>>,
}

impl Default for Terms<'_> {
    fn default() -> Self {
        Self { scope: Rule::ALL, is_dynamic: false, extra: None }
    }
}

impl Realm {
    /// Opens a session for a peer whose HELLO had `details`, and queues WELCOME. A refusal is for
    /// the host to send, with [`Refusal::to_abort`].
    pub fn join(
        &mut self,
        port: Port,
        details: &Dict<'_>,
        admission: Admission<'_>,
        scratch: &Scratch,
    ) -> Result<SessionKey, Refusal> {
        self.join_on(Terms::default(), port, details, admission, scratch)
    }

    /// [`join`](Self::join), on further terms.
    #[inline(always)]
    pub fn join_on(
        &mut self,
        terms: Terms<'_>,
        port: Port,
        details: &Dict<'_>,
        admission: Admission<'_>,
        scratch: &Scratch,
    ) -> Result<SessionKey, Refusal> {
        let roles = HelloDetails::read(details, scratch)?.roles.filter(|roles| !roles.is_empty());
        let roles = roles.ok_or(Refusal::violation("HELLO must announce at least one role"))?;
        let made_up;
        let (authid, role, method) = match admission {
            Admission::Authenticated { authid, role, method } => (authid, role, method),
            Admission::Anonymous => {
                made_up = self.identify_anonymous(details, scratch)?;
                (&*made_up.0, &*made_up.1, ANONYMOUS)
            }
        };
        let no_role =
            || Refusal::new(standard::NO_SUCH_ROLE, "the realm does not have the session's role");
        // A proxy may be a moment behind on who is let in anonymously.
        let is_allowed = method != ANONYMOUS
            || terms.is_dynamic
            || self.config.anonymous_role.as_deref() == Some(role);
        let role = self.config.role_named(role).filter(|_| is_allowed).ok_or_else(no_role)?;
        if self.clients >= self.config.limits.sessions {
            self.counters.limit_exceeded += 1;
            return Err(Refusal::limit("the realm has reached its limit of sessions"));
        }

        self.check_room(None, SESSION_BYTES).inspect_err(|_| self.counters.limit_exceeded += 1)?;

        let mut id = self.random_id();
        while self.by_id.contains_key(&id) {
            id = self.random_id();
        }
        let mut session = Session::new(id, role, Mailbox::new(port), &self.hasher);
        (session.authid, session.authmethod) = (keep(authid)?, keep(method)?);
        session.features = Features::read(&roles, scratch);
        session.features.0 |= u16::from(terms.is_dynamic) << Feature::DynamicProvider as u16;
        session.scope = terms.scope;
        if let Err(refusal) = self.welcome(&mut session, terms.extra, scratch) {
            self.post.drop_queue(&mut session.mailbox);
            return Err(refusal);
        }
        let key = self.admit(session)?;
        self.clients += 1;
        self.counters.sessions_joined += 1;
        self.settle();
        Ok(SessionKey(key))
    }

    pub(crate) fn admit(&mut self, session: Session) -> Result<Key, Exhausted> {
        let id = session.id;
        self.by_id.try_reserve(1)?;
        let bytes = SESSION_BYTES + session.authid.len();
        let key = self.sessions.insert(session)?;
        self.charge(key, bytes);
        self.by_id.insert(id, key);
        self.broadcast(key, |realm, _| Some(realm.news_of_joining(key)));
        self.announce_join(key);
        Ok(key)
    }

    /// The `authid` and role that [`Admission::Anonymous`] gives a peer whose HELLO had `details`.
    pub fn identify_anonymous(
        &mut self,
        details: &Dict<'_>,
        scratch: &Scratch,
    ) -> Result<(String, String), Refusal> {
        let offered = HelloDetails::read(details, scratch)?.authmethods.unwrap_or_default();
        if !offered.is_empty() && !offered.contains(&ANONYMOUS) {
            let message = "the realm accepts none of the offered authentication methods";
            return Err(Refusal::new(standard::NO_MATCHING_AUTH_METHOD, message));
        }
        let message = "the realm does not accept anonymous sessions";
        let role = self
            .config
            .anonymous_role
            .clone()
            .ok_or(Refusal::new(standard::AUTHENTICATION_REQUIRED, message))?;
        Ok((format!("{ANONYMOUS}-{:016x}", self.random.u64(..)), role))
    }

    #[inline(always)]
    fn welcome(
        &mut self,
        session: &mut Session,
        extra: Option<View<'_>>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let provider = session.provider();
        let Self { config, post, .. } = self;
        let mut extra_fits = true;
        let mut send = |with_features| {
            post.send(
                &mut session.mailbox,
                &config.limits,
                Letter::reply(Kind::Welcome, 2),
                |writer| {
                    writer.id(session.id).dict(|details| {
                        details.key("realm").text(&config.name).key("agent").text(AGENT);
                        details.key("authid").text(&session.authid);
                        details.key("authrole").text(&config.roles[session.role].name);
                        details.key("authmethod").text(&session.authmethod);
                        details.key("authprovider").text(provider);
                        if let Some(extra) = extra
                            && details.key("authextra").value(extra, scratch).is_err()
                        {
                            extra_fits = false;
                        }
                        details.key("roles").dict(|roles| write_router_roles(roles, with_features));
                    });
                },
            )
        };
        // The list of features alone is more than a RawSocket peer with the lowest limit accepts.
        let sent = send(true).or_else(|_| send(false));
        sent.map_err(|error| error.into_refusal(crate::reason::LIMIT_EXCEEDED))?;
        let unfit = || Refusal::invalid_argument("the serializer cannot hold the `authextra`");
        extra_fits.then_some(()).ok_or_else(unfit)
    }
}
