//! The audit log: `tracing` events with the target `audit`. No field ever holds a credential.

use crosstie_router::Refusal;

use crate::{Gate, Grant, Visit};

/// A failure names its `authid` only if that is a principal, since people type passwords there.
pub(crate) fn login(
    gate: &Gate,
    visit: &Visit,
    method: &str,
    known: Option<&str>,
    outcome: Result<&Grant, &Refusal>,
) {
    let (tenant, realm) = (gate.tenant(), visit.realm.as_deref());
    let peer = visit.peer.map(tracing::field::display);
    match outcome {
        Ok(Grant { authid, role, terms, .. }) => {
            let token = terms.token.as_deref();
            tracing::info!(target: "audit", event = "login", tenant, realm, peer, method, authid, role, token);
        }
        Err(refusal) => {
            let (authid, reason, cause) = (known, &*refusal.reason, &*refusal.message);
            tracing::warn!(target: "audit", event = "login_refused", tenant, realm, peer, method, authid, reason, cause);
        }
    }
}

/// `subject` is an `authid`, or a token's ID.
pub(crate) fn change(gate: &Gate, event: &str, by: Option<&Grant>, subject: &str) {
    let by = by.map(|by| &*by.authid);
    tracing::info!(target: "audit", event, tenant = gate.tenant(), subject, by);
}
