//! What every login goes through, whatever its method.

use std::net::SocketAddr;
use std::time::Duration;

use crosstie_crds::resources::{AuthMethod, AuthMode};
use crosstie_crds::snapshot::{Principal, ROUTER_ROLE};
use crosstie_router::Refusal;
use data_encoding::BASE64;
use rustls::pki_types::CertificateDer;
use serde_json::json;
use tokio::sync::SemaphorePermit;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::challenge::name_of;
use crate::grant::is_name;
use crate::secrets::sha256;
use crate::{
    Gate, Grant, Hello, Origin, audit, denied, denied_because, is_denial, over_limit, unjudged,
};

/// No wrong credential is answered sooner, which hides what was done to check it.
const LEAST_DELAY: Duration = Duration::from_millis(100);
/// Above the longest timeout of a callback and an authenticator together.
const MAX_LOGIN_TIME: Duration = Duration::from_secs(130);
const THROTTLE_PERIOD: Duration = Duration::from_millis(500);

/// What the host knows of a client's connection.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Visit {
    /// The realm that it asks for, if it asks for one.
    pub realm: Option<String>,
    /// Its address.
    pub peer: Option<SocketAddr>,
    /// The `tls-exporter` channel binding.
    pub channel_binding: Option<[u8; 32]>,
    /// The chain whose key it has proved to hold, unchecked.
    pub certificates: Vec<CertificateDer<'static>>,
}

/// A credential that is sent with no challenge before it.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credential {
    authid: Option<String>,
    ticket: Option<String>,
    code: Option<String>,
}

impl Credential {
    /// Reads an HTTP `Authorization` value, and a one-time code. The default stands for the
    /// connection's certificate.
    pub fn parse(authorization: Option<&str>, code: Option<&str>) -> Result<Self, Refusal> {
        let code = code.map(String::from);
        let Some(authorization) = authorization else {
            return Ok(Self { code, ..Self::default() });
        };
        let parse = || {
            let (scheme, value) = authorization.split_once(' ')?;
            if scheme.eq_ignore_ascii_case("bearer") {
                return Some((None, value.trim().to_owned()));
            }
            let pair = String::from_utf8(BASE64.decode(value.trim().as_bytes()).ok()?).ok()?;
            let (authid, ticket) =
                pair.split_once(':').filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
            Some(((!authid.is_empty()).then(|| authid.into()), ticket.into()))
        };
        let message =
            "the authorization must be `Bearer TOKEN`, or `Basic` with an authid and ticket";
        let (authid, ticket) = parse().ok_or(Refusal::new(denied().reason, message))?;
        Ok(Self { authid, ticket: Some(ticket), code })
    }
}

/// A digest that changes with any of a declared principal's credentials. Tokens hold it, sealed.
pub(crate) fn credentials_of(principal: &Principal) -> String {
    let Principal {
        ticket_sha256, api_key_sha256, cra, scram, public_keys, certificate, totp, ..
    } = principal;
    let keys = (cra.as_ref().map(|cra| &cra.key), scram.as_ref().map(|scram| &scram.stored_key));
    let pin = certificate.as_ref().map(|pin| (&pin.dns_name, &pin.fingerprint));
    sha256(json!([ticket_sha256, api_key_sha256, keys, public_keys, pin, totp]).to_string())
}

/// A client whose first factor is right.
pub(crate) struct Proven {
    pub(crate) grant: Grant,
    /// The seed of its second.
    pub(crate) seed: Option<String>,
}

impl Proven {
    pub(crate) fn declared(principal: &Principal, method: AuthMethod) -> Self {
        Self {
            grant: Grant::new(&principal.name, &principal.role, name_of(method), Origin::Declared)
                .resting_on(credentials_of(principal)),
            seed: principal.totp.as_ref().map(|seed| seed.expose().into()),
        }
    }
}

impl From<Grant> for Proven {
    fn from(grant: Grant) -> Self {
        Self { grant, seed: None }
    }
}

/// One try at logging in.
pub(crate) struct Attempt<'a> {
    pub(crate) method: AuthMethod,
    pub(crate) hello: &'a Hello,
    pub(crate) code: Option<&'a str>,
    pub(crate) visit: &'a Visit,
}

impl Attempt<'_> {
    pub(crate) fn authid(&self) -> Option<&str> {
        self.hello.authid.as_deref()
    }
}

impl Gate {
    /// Judges a credential that came over HTTP, gRPC or a local socket. Returns nothing for a client
    /// that has none, which the host then treats as anonymous.
    pub async fn admit(
        &self,
        credential: &Credential,
        visit: &Visit,
    ) -> Result<Option<Grant>, Refusal> {
        let hello = &Hello { authid: credential.authid.clone(), ..Hello::default() };
        let attempt = |method| Attempt { method, hello, code: credential.code.as_deref(), visit };
        if let Some(ticket) = &credential.ticket {
            let attempt = attempt(AuthMethod::Ticket);
            return self.judge(&attempt, self.check_ticket(&attempt, ticket)).await.map(Some);
        }
        if visit.certificates.is_empty() || !self.offers(AuthMethod::Tls) {
            return Ok(None);
        }
        let attempt = attempt(AuthMethod::Tls);
        self.judge(&attempt, self.check_certificate(&attempt)).await.map(Some)
    }

    /// A place among the logins in hand, for an address that has not failed too often.
    pub(crate) fn enter(&self, visit: &Visit) -> Result<SemaphorePermit<'_>, Refusal> {
        self.lasting.throttle.check(visit.peer, self.auth().max_failures_per_minute)?;
        self.lasting
            .logins
            .try_acquire()
            .map_err(|_| over_limit("the tenant has too many logins in hand"))
    }

    pub(crate) async fn judge(
        &self,
        attempt: &Attempt<'_>,
        first_factor: impl Future<Output = Result<Proven, Refusal>>,
    ) -> Result<Grant, Refusal> {
        let (start, _place) = (Instant::now(), self.enter(attempt.visit)?);
        let mut known = None;
        let throttle =
            || self.lasting.throttle.check(attempt.visit.peer, self.auth().max_failures_per_minute);
        // Guesses that wait for a hasher leave the queue once their address is past its limit.
        let cut_off = async {
            loop {
                sleep(THROTTLE_PERIOD).await;
                throttle()?;
            }
        };
        let outcome = tokio::select! {
            biased;
            outcome = timeout(MAX_LOGIN_TIME, self.decide(attempt, first_factor, &mut known)) => {
                outcome.unwrap_or_else(|_| Err(unjudged("the login took too long")))
            }
            refused = cut_off => refused,
        };
        // Guesses made at once must not be told apart once their address is past its limit.
        let throttled = throttle();
        if outcome.is_err() {
            self.lasting.throttle.count(attempt.visit.peer);
        }
        let outcome = throttled.and(outcome);
        audit::login(
            self,
            attempt.visit,
            name_of(attempt.method),
            known.as_deref(),
            outcome.as_ref(),
        );
        if outcome.is_err() {
            sleep_until(start + LEAST_DELAY).await;
        }
        // The cause of a denial is for the audit log alone.
        outcome.map_err(|refusal| if is_denial(&refusal) { denied() } else { refusal })
    }

    /// Leaves the principal that was tried, if it is one, in `known`.
    async fn decide(
        &self,
        attempt: &Attempt<'_>,
        first_factor: impl Future<Output = Result<Proven, Refusal>>,
        known: &mut Option<String>,
    ) -> Result<Grant, Refusal> {
        let Proven { mut grant, seed } = match first_factor.await {
            // A declared principal's secret is found wrong before any store is asked.
            Err(refusal)
                if is_denial(&refusal)
                    || attempt.authid().is_some_and(|id| self.declared(id).is_some()) =>
            {
                *known = self.blame(attempt.authid()).await?;
                return Err(refusal);
            }
            proven => proven?,
        };
        if !is_name(&grant.authid) || !is_name(&grant.role) || grant.role == ROUTER_ROLE {
            return Err(denied_because("the authid or the role is not a usable name"));
        }
        *known = Some(grant.authid.clone());
        if grant.terms.realm.as_ref().zip(attempt.visit.realm.as_ref()).is_some_and(|(a, b)| a != b)
        {
            return Err(denied());
        }
        let is_principal = matches!(grant.terms.origin, Origin::Declared | Origin::Runtime(_));
        if is_principal && grant.terms.token.is_none() {
            if let Some(seed) = &seed
                && let Err(refusal) = self.check_code(&grant.authid, seed, attempt.code).await
            {
                self.count_failure(&grant.authid).await?;
                return Err(refusal);
            }
            grant.terms.used_code = seed.is_some();
            self.check_lockout(&grant.authid).await?;
        }
        match self.auth().mode {
            AuthMode::Hybrid => self.confirm(grant, attempt.visit).await,
            _ => Ok(grant),
        }
    }

    /// Counts a failure against `authid`, and returns it, if it is a principal's. The store is asked
    /// either way, so that its being down shows nothing.
    async fn blame(&self, authid: Option<&str>) -> Result<Option<String>, Refusal> {
        let Some(authid) = authid else { return Ok(None) };
        let stored = self.runtime(authid).await;
        let is_known = matches!(stored, Ok(Some(_))) || self.declared(authid).is_some();
        if is_known {
            self.count_failure(authid)
                .await
                .or_else(|r| if is_denial(&r) { Ok(()) } else { Err(r) })?;
        } else if self.auth().lockout.is_some() {
            self.attempts.get::<u32>("failures/").await?;
        }
        stored.map(|_| is_known.then(|| authid.into()))
    }

    pub(crate) async fn check_certificate(&self, attempt: &Attempt<'_>) -> Result<Proven, Refusal> {
        match self.holder(&attempt.visit.certificates, attempt.authid()) {
            Some(holder) => Ok(Proven::declared(holder, AuthMethod::Tls)),
            None => self.consult(attempt, None).await?.ok_or_else(denied)?.proven(attempt),
        }
    }
}
