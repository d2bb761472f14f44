//! A secret that is sent as it is: a token, an API key, a JWT or a principal's ticket.

use crosstie_crds::resources::{AuthMethod, AuthMode};
use crosstie_router::Refusal;

use crate::directory::api_key_owner;
use crate::login::{Attempt, Proven};
use crate::secrets::{has_digest, sha256};
use crate::tokens::Presented;
use crate::{Gate, denied, jwt};

const MAX_TICKET_BYTES: usize = 16 << 10;

impl Gate {
    pub(crate) async fn check_ticket(
        &self,
        attempt: &Attempt<'_>,
        ticket: &str,
    ) -> Result<Proven, Refusal> {
        if ticket.is_empty() || ticket.len() > MAX_TICKET_BYTES {
            return Err(denied());
        }
        if let Some(token) = Presented::parse(ticket).filter(|_| self.auth().tokens.is_some()) {
            return self.redeem(&token).await.map(Proven::from);
        }
        if self.auth().mode == AuthMode::TenantManaged {
            return self.delegate(attempt.authid(), ticket, attempt.visit).await.map(Proven::from);
        }
        let claimed_issuer = self.claimed_issuer(ticket);
        if let Some(issuer) = claimed_issuer.as_ref().and_then(|claimed| self.issuer(claimed)) {
            return issuer.verify(ticket).await.map(Proven::from);
        }
        let declared = attempt.authid().and_then(|authid| self.declared(authid));
        let digest = declared.and_then(|principal| principal.ticket_sha256.as_ref());
        let is_right = has_digest(ticket, digest.map(|digest| digest.expose()));
        let by_key = || self.api_keys.get(&sha256(ticket)).map(|at| &self.auth().principals[*at]);
        if let Some(principal) = declared.filter(|_| is_right).or_else(by_key) {
            return Ok(Proven::declared(principal, AuthMethod::Ticket));
        }
        if let Some(proven) = self.check_runtime_ticket(attempt, ticket).await? {
            return Ok(proven);
        }
        let refusal = || claimed_issuer.as_ref().map_or_else(denied, jwt::unknown_issuer);
        self.consult(attempt, Some(ticket)).await?.ok_or_else(refusal)?.proven(attempt)
    }

    async fn check_runtime_ticket(
        &self,
        attempt: &Attempt<'_>,
        ticket: &str,
    ) -> Result<Option<Proven>, Refusal> {
        let (found, is_right) = match (api_key_owner(ticket), attempt.authid()) {
            _ if !self.auth().runtime_principals => return Ok(None),
            (Some(owner), _) => {
                let found = self.runtime_by_subject(owner).await?;
                let is_right =
                    has_digest(ticket, found.as_ref().and_then(|p| p.api_key.as_deref()));
                (found, is_right)
            }
            (None, Some(authid)) => {
                let found = self.runtime(authid).await?;
                let hash = found.as_ref().and_then(|principal| principal.password.as_ref());
                let is_right = self.lasting.hasher.verify(ticket, hash).await?;
                (found, is_right)
            }
            (None, None) => return Ok(None),
        };
        match found {
            Some(principal) if is_right => principal.proven(self, AuthMethod::Ticket).map(Some),
            Some(_) => Err(denied()),
            None => Ok(None),
        }
    }
}
