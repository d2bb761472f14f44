//! Whether a grant still holds.
//!
//! Each revocation is noted in one short record, which every worker polls. So an operation needs no
//! trip to the store, and a poll needs one, however many sessions there are.

use std::time::{Duration, Instant};

use crosstie_router::Refusal;
use crosstie_wamp::reason::{NO_SUCH_PRINCIPAL, NO_SUCH_ROLE};
use serde::{Deserialize, Serialize};

use crate::secrets::new_id;
use crate::{Gate, Grant, Origin, directory, reason, tokens};

const RECORD: &str = "revocations";
const MAX_NOTED: usize = 128;
/// A worker may die between deleting a record and noting that, so all are looked at now and then.
const FULL_CHECK_EVERY: Duration = Duration::from_secs(600);

#[derive(Clone, Serialize, Deserialize)]
struct Notes {
    /// Differs in a store that was emptied or replaced.
    epoch: String,
    count: u64,
    /// The names of the latest records to change.
    latest: Vec<String>,
}

/// How far a worker has followed the revocations.
#[derive(Clone, Default)]
pub struct Revocations(Option<(String, u64, Instant)>);

/// What may have been revoked since the last poll.
pub struct Revoked(Option<Vec<String>>);

impl Revoked {
    /// Whether [`Gate::recheck`] is due for `grant`.
    pub fn concerns(&self, grant: &Grant) -> bool {
        let Some(names) = &self.0 else { return true };
        let is_runtime = matches!(grant.terms.origin, Origin::Runtime(_));
        !names.is_empty()
            && (grant.terms.token.as_ref().is_some_and(|id| names.contains(&tokens::record(id)))
                || is_runtime && names.contains(&directory::record(&grant.authid)))
    }
}

impl Grant {
    /// Whether it rests on a record in the store.
    pub fn is_stored(&self) -> bool {
        self.terms.token.is_some() || matches!(self.terms.origin, Origin::Runtime(_))
    }
}

fn no_principal() -> Refusal {
    Refusal::new(NO_SUCH_PRINCIPAL, "the principal was removed, or has another role now")
}

fn revoked() -> Refusal {
    Refusal::new(reason::REVOKED, "the token was revoked")
}

impl Gate {
    /// Whether the settings still bear a grant out. A changed credential ends none.
    pub fn standing(&self, grant: &Grant) -> Result<(), Refusal> {
        let (auth, Grant { authid, role, terms, .. }) = (self.auth(), grant);
        let stands = match &terms.origin {
            _ if terms.token.is_some() && auth.tokens.is_none() => return Err(revoked()),
            Origin::Anonymous if auth.anonymous_role.as_ref() != Some(role) => {
                return Err(Refusal::new(NO_SUCH_ROLE, "the session's role was taken away"));
            }
            Origin::Declared => {
                self.declared(authid).is_some_and(|principal| principal.role == *role)
            }
            Origin::Runtime(_) => auth.runtime_principals && self.declared(authid).is_none(),
            Origin::Jwt(issuer) => {
                auth.jwt_issuers.iter().any(|(name, roles)| name == issuer && roles.contains(role))
            }
            Origin::Authenticator => auth.authenticator.is_some(),
            Origin::Callback => auth.mode != crosstie_crds::resources::AuthMode::ServerManaged,
            Origin::Anonymous | Origin::Bridge => true,
        };
        stands.then_some(()).ok_or_else(no_principal)
    }

    /// Whether the store still bears a grant out. The outer error is a store that does not answer.
    pub async fn recheck(&self, grant: &Grant) -> Result<Result<(), Refusal>, Refusal> {
        if let Some(id) = &grant.terms.token
            && self.records.get::<tokens::Stored>(&tokens::record(id)).await?.is_none()
        {
            return Ok(Err(revoked()));
        }
        Ok(self.holder_stands(grant).await?.then_some(()).ok_or_else(no_principal))
    }

    pub(crate) async fn holder_stands(&self, grant: &Grant) -> Result<bool, Refusal> {
        let Origin::Runtime(id) = &grant.terms.origin else { return Ok(true) };
        Ok(self.runtime(&grant.authid).await?.is_some_and(|principal| principal.id == *id))
    }

    /// Moves `position` on, and says what changed on the way.
    pub async fn poll(&self, position: &mut Revocations) -> Result<Revoked, Refusal> {
        let notes = match self.records.get::<Notes>(RECORD).await? {
            Some(notes) => notes,
            None => self.note(Vec::new()).await?,
        };
        let since = position.0.take().filter(|(.., checked)| checked.elapsed() < FULL_CHECK_EVERY);
        let changed = since.and_then(|(epoch, count, checked)| {
            let new = notes.count.checked_sub(count).filter(|_| epoch == notes.epoch)?;
            Some((notes.latest[notes.latest.len().checked_sub(new as usize)?..].to_vec(), checked))
        });
        let (names, checked) = changed.unzip();
        position.0 = Some((notes.epoch, notes.count, checked.unwrap_or_else(Instant::now)));
        Ok(Revoked(names))
    }

    /// Tells every worker that these records have changed.
    pub(crate) async fn announce(&self, names: Vec<String>) -> Result<(), Refusal> {
        self.note(names).await.map(drop)
    }

    async fn note(&self, names: Vec<String>) -> Result<Notes, Refusal> {
        let first = Notes { epoch: new_id()?, count: 0, latest: Vec::new() };
        let append = |notes: Option<Notes>| {
            let mut notes = notes.unwrap_or_else(|| first.clone());
            notes.count = notes.count.saturating_add(names.len() as u64);
            notes.latest.extend_from_slice(&names);
            notes.latest.drain(..notes.latest.len().saturating_sub(MAX_NOTED));
            Ok((Some((notes.clone(), None)), notes))
        };
        self.records.update(RECORD, append).await
    }
}
