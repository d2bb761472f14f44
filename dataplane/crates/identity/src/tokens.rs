//! Tokens: random secrets that stand in for a credential. The store has only their digests.

use crosstie_auth::from_hex;
use crosstie_crds::resources::Tokens;
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use serde::{Deserialize, Serialize};

use crate::login::credentials_of;
use crate::secrets::{has_digest, new_id, new_secret, sha256, subject};
use crate::{
    Gate, Grant, Origin, Scope, Scopes, audit, denied, forbidden, invalid, now_ms, over_limit,
};

const PREFIX: &str = "token/";
const ACCESS: &str = "cta";
const REFRESH: &str = "ctr";
const MAX_PER_PRINCIPAL: usize = 1000;

/// A token that was just issued or refreshed. Its secrets are never shown again.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Token {
    /// Its name, for listing and revoking.
    pub id: String,
    /// The ticket to log in with.
    pub access_token: String,
    /// What gets the next pair, once.
    pub refresh_token: String,
    /// Seconds for which the access token holds.
    pub expires_in: u64,
    /// What it allows.
    pub scopes: Scopes,
    /// When the access token ends, in milliseconds since 1970.
    #[serde(skip)]
    pub expires_ms: u64,
}

/// A token, without its secrets.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct TokenSummary {
    /// Its name.
    pub id: String,
    /// What it allows.
    pub scopes: Scopes,
    /// When its access token ends, in seconds since 1970.
    pub expires_at: u64,
    /// When it can no longer be refreshed.
    pub refresh_until: u64,
}

/// A token's record.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    authid: String,
    role: String,
    origin: Origin,
    scopes: Scopes,
    access: String,
    refresh: String,
    lifetime_ms: u64,
    expires_ms: u64,
    refresh_until_ms: u64,
    /// The only realm that it is good for.
    #[serde(skip_serializing_if = "Option::is_none")]
    realm: Option<String>,
    /// The digest of its principal's credentials, sealed.
    #[serde(skip_serializing_if = "Option::is_none")]
    credentials: Option<String>,
}

impl Stored {
    /// Replaces both secrets.
    fn rotate(&mut self, id: &str) -> Result<Token, Refusal> {
        let [access, refresh] =
            [ACCESS, REFRESH].map(|kind| new_secret().map(|s| format!("{kind}.{id}.{s}")));
        let (access_token, refresh_token, now) = (access?, refresh?, now_ms());
        (self.access, self.refresh) = (sha256(&access_token), sha256(&refresh_token));
        self.expires_ms = self.refresh_until_ms.min(now + self.lifetime_ms);
        let Self { scopes, expires_ms, .. } = *self;
        let expires_in = expires_ms.saturating_sub(now).div_ceil(1000);
        Ok(Token { id: id.into(), access_token, refresh_token, expires_in, scopes, expires_ms })
    }

    fn grant(&self, id: &str) -> Grant {
        let mut grant = Grant::new(&self.authid, &self.role, "ticket", self.origin.clone());
        (grant.terms.token, grant.terms.scopes) = (Some(id.into()), self.scopes);
        (grant.terms.expires_ms, grant.terms.realm) = (Some(self.expires_ms), self.realm.clone());
        grant
    }
}

/// A ticket that has the form of one of our tokens.
pub(crate) struct Presented<'a> {
    text: &'a str,
    id: &'a str,
    is_refresh: bool,
}

impl<'a> Presented<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (kind, rest) =
            text.split_once('.').filter(|(kind, _)| [ACCESS, REFRESH].contains(kind))?;
        let (id, _) = rest.split_once('.').filter(|(id, _)| is_id(id))?;
        Some(Self { text, id, is_refresh: kind == REFRESH })
    }
}

/// An ID is its holder's subject, and a random part.
fn is_id(text: &str) -> bool {
    from_hex::<24>(text).is_some()
}

pub(crate) fn record(id: &str) -> String {
    format!("{PREFIX}{id}")
}

impl Gate {
    fn token_settings(&self) -> Result<Tokens, Refusal> {
        self.auth().tokens.ok_or_else(|| forbidden("the tenant does not have `tokens`"))
    }

    /// A refresh token opens a session that can do nothing but refresh it.
    pub(crate) async fn redeem(&self, token: &Presented<'_>) -> Result<Grant, Refusal> {
        let stored = self.records.get::<Stored>(&record(token.id)).await?;
        let digest =
            stored.as_ref().map(|s| if token.is_refresh { &*s.refresh } else { &*s.access });
        let is_right = has_digest(token.text, digest);
        let stored = stored.filter(|_| is_right).ok_or_else(denied)?;
        let mut grant = stored.grant(token.id);
        if token.is_refresh {
            (grant.terms.scopes, grant.terms.expires_ms) =
                (Scopes::NONE, Some(stored.refresh_until_ms));
        }
        self.standing(&grant).map_err(|_| denied())?;
        let open = |sealed: String| self.seal.open(&grant.authid, &sealed);
        grant.terms.credentials = stored.credentials.map(open).transpose()?;
        let is_live = grant.terms.expires_ms > Some(now_ms())
            && self.holder_stands(&grant).await?
            && self.credentials_stand(&grant).await?;
        is_live.then_some(grant).ok_or_else(denied)
    }

    /// Whether its principal has the credentials that it had when the grant was made.
    async fn credentials_stand(&self, grant: &Grant) -> Result<bool, Refusal> {
        if grant.terms.credentials.is_none() {
            return Ok(true);
        }
        let now = self.principal_named(&grant.authid).await?;
        Ok(now.is_some_and(|now| now.terms.credentials == grant.terms.credentials))
    }

    /// Issues a token for `by` itself, or as an administrator for the principal `authid`.
    pub async fn issue_token(
        &self,
        by: &Grant,
        authid: Option<&str>,
        scopes: Option<Scopes>,
        seconds: Option<u32>,
    ) -> Result<Token, Refusal> {
        let settings = self.token_settings()?;
        // What it issued would outlive its own expiry or revocation.
        if by.terms.token.is_some() || !by.is_named() || matches!(by.terms.origin, Origin::Jwt(_)) {
            return Err(forbidden(
                "a token is issued only to a client that logged in with its own credential",
            ));
        }
        if !self.credentials_stand(by).await? {
            return Err(forbidden("the principal's credentials have changed; log in again"));
        }
        let holder = match authid.filter(|authid| *authid != by.authid) {
            Some(other) => {
                self.check_admin(by, Scope::Admin)?;
                let nobody =
                    Refusal::new(reason::NO_SUCH_PRINCIPAL, "no principal has that authid");
                self.principal_named(other).await?.ok_or(nobody)?
            }
            None => by.clone(),
        };
        let seconds = seconds.unwrap_or(settings.lifetime_seconds);
        if !(1..=settings.lifetime_seconds).contains(&seconds) {
            return Err(invalid(format!(
                "the lifetime must be 1 to {} seconds",
                settings.lifetime_seconds
            )));
        }
        if self.tokens_of(&holder.authid).await?.len() >= MAX_PER_PRINCIPAL {
            return Err(over_limit("the principal has 1000 tokens; revoke some"));
        }
        let lasts_ms = u64::from(settings.refresh_seconds.max(seconds)) * 1000;
        let mut stored = Stored {
            scopes: scopes.unwrap_or(Scopes::ALL).within(holder.terms.scopes),
            access: String::new(),
            refresh: String::new(),
            lifetime_ms: u64::from(seconds) * 1000,
            expires_ms: 0,
            refresh_until_ms: (now_ms() + lasts_ms)
                .min(holder.terms.expires_ms.unwrap_or(u64::MAX)),
            realm: holder.terms.realm,
            credentials: (holder.terms.credentials.as_ref())
                .map(|digest| self.seal.close(&holder.authid, digest))
                .transpose()?,
            authid: holder.authid,
            role: holder.role,
            origin: holder.terms.origin,
        };
        let token = stored.rotate(&(subject(&stored.authid) + &new_id()?))?;
        let put = |_| Ok((Some((stored.clone(), Some(stored.refresh_until_ms))), ()));
        self.records.update(&record(&token.id), put).await?;
        audit::change(self, "token_issued", Some(by), &token.id);
        Ok(token)
    }

    async fn principal_named(&self, authid: &str) -> Result<Option<Grant>, Refusal> {
        let grant = |role: &str, origin| Grant::new(authid, role, "ticket", origin);
        if let Some(declared) = self.declared(authid) {
            return Ok(Some(
                grant(&declared.role, Origin::Declared).resting_on(credentials_of(declared)),
            ));
        }
        Ok(self.runtime(authid).await?.map(|stored| {
            grant(&stored.role, Origin::Runtime(stored.id.clone())).resting_on(stored.credentials())
        }))
    }

    /// Exchanges a refresh token for a new pair, in one step: of two tries, one succeeds.
    pub async fn refresh_token(&self, by: &Grant, refresh_token: &str) -> Result<Token, Refusal> {
        self.token_settings()?;
        let is_own =
            |token: &Presented<'_>| token.is_refresh && token.id.starts_with(&subject(&by.authid));
        let token = Presented::parse(refresh_token).filter(is_own).ok_or_else(denied)?;
        self.redeem(&token).await?;
        let rotate = |stored: Option<Stored>| {
            let mut stored =
                stored.filter(|s| has_digest(token.text, Some(&s.refresh))).ok_or_else(denied)?;
            let (next, until) = (stored.rotate(token.id)?, stored.refresh_until_ms);
            Ok((Some((stored, Some(until))), next))
        };
        let next = self.records.update(&record(token.id), rotate).await?;
        audit::change(self, "token_refreshed", Some(by), token.id);
        Ok(next)
    }

    async fn tokens_of(&self, authid: &str) -> Result<Vec<(String, Stored)>, Refusal> {
        self.records.list(&record(&subject(authid)), None, 2 * MAX_PER_PRINCIPAL).await
    }

    /// Everybody may see to their own tokens, and administrators to anybody's.
    fn check_keeper(&self, by: &Grant, holder: &str, scope: Scope) -> Result<(), Refusal> {
        self.token_settings()?;
        if by.is_named() && holder.starts_with(&subject(&by.authid)) {
            return by.terms.scopes.require(scope);
        }
        self.check_admin(by, scope)
    }

    /// A principal's tokens.
    pub async fn tokens(&self, by: &Grant, authid: &str) -> Result<Vec<TokenSummary>, Refusal> {
        self.check_keeper(by, &subject(authid), Scope::TenantRead)?;
        let summary = |(name, stored): (String, Stored)| TokenSummary {
            id: name.trim_start_matches(PREFIX).into(),
            scopes: stored.scopes,
            expires_at: stored.expires_ms / 1000,
            refresh_until: stored.refresh_until_ms / 1000,
        };
        Ok(self.tokens_of(authid).await?.into_iter().map(summary).collect())
    }

    /// Revokes one token, which ends its sessions everywhere. Returns how many that was.
    pub async fn revoke_token(&self, by: &Grant, id: &str) -> Result<usize, Refusal> {
        if by.terms.token.as_deref() != Some(id) {
            self.check_keeper(by, id, Scope::TenantWrite)?;
        }
        if !is_id(id) {
            return Err(invalid("a token's ID is 48 hex digits"));
        }
        self.revoke(by, vec![record(id)]).await
    }

    /// Revokes all of a principal's tokens. Returns how many that was.
    pub async fn revoke_tokens(&self, by: &Grant, authid: &str) -> Result<usize, Refusal> {
        self.check_keeper(by, &subject(authid), Scope::TenantWrite)?;
        self.revoke(by, self.tokens_of(authid).await?.into_iter().map(|(name, _)| name).collect())
            .await
    }

    async fn revoke(&self, by: &Grant, names: Vec<String>) -> Result<usize, Refusal> {
        let remove = async {
            let mut count = 0;
            for name in &names {
                if self.records.remove(name).await? {
                    count += 1;
                    audit::change(self, "token_revoked", Some(by), name.trim_start_matches(PREFIX));
                }
            }
            Ok(count)
        };
        // Those that went before a failure are in no later list, so they are announced now.
        let count = remove.await;
        self.announce(names).await.and(count)
    }
}
