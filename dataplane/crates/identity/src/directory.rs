//! Principals that are made at run time, and kept in the store.

use crosstie_auth::from_hex;
use crosstie_crds::resources::AuthMethod;
use crosstie_crds::snapshot::{ROUTER_ROLE, Scram};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use serde::{Deserialize, Serialize};

use crate::challenge::name_of;
use crate::grant::is_name;
use crate::login::Proven;
use crate::passwords::PasswordHash;
use crate::secrets::{new_id, new_secret, sha256, subject};
use crate::{Gate, Grant, Origin, Scope, audit, forbidden, invalid, scram, totp};

const PREFIX: &str = "principal/";
const API_KEY: &str = "ctk";
const PASSWORD_BYTES: std::ops::RangeInclusive<usize> = 8..=1024;
const MAX_KEYS: usize = 16;
const PAGE: usize = 500;

/// A principal to make, or to replace whole.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct NewPrincipal {
    /// The `authid`.
    pub authid: String,
    /// The `authrole`.
    pub role: String,
    /// The password of `methods`.
    pub password: Option<String>,
    /// Any of `ticket`, `wampcra` and `scram`; `ticket` if it is empty.
    pub methods: Vec<AuthMethod>,
    /// Ed25519 keys, in hex.
    pub public_keys: Vec<String>,
    /// Whether to make an API key.
    pub api_key: bool,
    /// Whether to make a TOTP seed, and ask for its codes.
    pub totp: bool,
}

/// The secrets that were made for a principal. They are never shown again.
#[derive(Serialize)]
#[non_exhaustive]
pub struct Issued {
    /// Its API key.
    pub api_key: Option<String>,
    /// Its TOTP seed, in Base32.
    pub totp_seed: Option<String>,
}

/// A run-time principal, without its secrets.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct PrincipalSummary {
    /// The `authid`.
    pub authid: String,
    /// The `authrole`.
    pub role: String,
    /// The credentials that it has.
    pub credentials: Vec<&'static str>,
}

/// A principal's record.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Stored {
    /// Changes with the role, which ends the sessions and tokens that name the old one.
    pub(crate) id: String,
    authid: String,
    pub(crate) role: String,
    pub(crate) password: Option<PasswordHash>,
    /// Its digest.
    pub(crate) api_key: Option<String>,
    /// The password, sealed.
    pub(crate) cra: Option<String>,
    pub(crate) scram: Option<Scram>,
    pub(crate) public_keys: Vec<String>,
    /// The seed, sealed.
    totp: Option<String>,
}

impl Stored {
    pub(crate) fn proven(&self, gate: &Gate, method: AuthMethod) -> Result<Proven, Refusal> {
        Ok(Proven {
            grant: Grant::new(
                &self.authid,
                &self.role,
                name_of(method),
                Origin::Runtime(self.id.clone()),
            )
            .resting_on(self.credentials()),
            seed: self.totp.as_ref().map(|seed| gate.seal.open(&self.authid, seed)).transpose()?,
        })
    }

    /// A digest that changes whenever the principal is put again with a new secret or key.
    pub(crate) fn credentials(&self) -> String {
        let Self { password, api_key, cra, scram, public_keys, totp, .. } = self;
        let scram = scram.as_ref().map(|scram| &scram.stored_key);
        sha256(serde_json::json!([password, api_key, cra, scram, public_keys, totp]).to_string())
    }

    fn summary(self) -> PrincipalSummary {
        let credentials = [
            ("ticket", self.password.is_some()),
            ("wampcra", self.cra.is_some()),
            ("scram", self.scram.is_some()),
            ("cryptosign", !self.public_keys.is_empty()),
            ("api_key", self.api_key.is_some()),
            ("totp", self.totp.is_some()),
        ];
        let credentials =
            credentials.iter().filter(|(_, has)| *has).map(|(name, _)| *name).collect();
        PrincipalSummary { authid: self.authid, role: self.role, credentials }
    }
}

pub(crate) fn record(authid: &str) -> String {
    format!("{PREFIX}{}", subject(authid))
}

/// The subject that an API key of ours names.
pub(crate) fn api_key_owner(ticket: &str) -> Option<&str> {
    let (owner, _) = ticket.strip_prefix(API_KEY)?.strip_prefix('.')?.split_once('.')?;
    from_hex::<16>(owner).map(|_| owner)
}

impl NewPrincipal {
    fn check(&self) -> Result<(), &'static str> {
        let takes_password = |m: &AuthMethod| {
            matches!(m, AuthMethod::Ticket | AuthMethod::Wampcra | AuthMethod::Scram)
        };
        let has_keys = self.public_keys.iter().all(|key| from_hex::<32>(key).is_some());
        Err(match &self.password {
            _ if !is_name(&self.authid) => {
                "`authid` must be 1 to 253 bytes, with no control character"
            }
            _ if !is_name(&self.role) || self.role == ROUTER_ROLE => "`role` must be a role's name",
            _ if !self.methods.iter().all(takes_password) => {
                "`methods` may be ticket, wampcra and scram"
            }
            _ if !has_keys || self.public_keys.len() > MAX_KEYS => {
                "`public_keys` are up to 16, of 64 hex digits"
            }
            Some(password) if !PASSWORD_BYTES.contains(&password.len()) => {
                "`password` must be 8 to 1024 bytes"
            }
            None if !self.methods.is_empty() => "`methods` need a `password`",
            None if self.public_keys.is_empty() && !self.api_key => {
                "it needs a password, a public key or an API key"
            }
            _ => return Ok(()),
        })
    }
}

impl Gate {
    pub(crate) async fn runtime(&self, authid: &str) -> Result<Option<Stored>, Refusal> {
        self.runtime_by_subject(&subject(authid)).await
    }

    /// A declared principal hides a namesake in the store.
    pub(crate) async fn runtime_by_subject(
        &self,
        subject: &str,
    ) -> Result<Option<Stored>, Refusal> {
        if !self.auth().runtime_principals {
            return Ok(None);
        }
        let found = self.records.get::<Stored>(&format!("{PREFIX}{subject}")).await?;
        Ok(found.filter(|found| self.declared(&found.authid).is_none()))
    }

    fn check_directory(&self, by: &Grant, scope: Scope) -> Result<(), Refusal> {
        self.check_admin(by, scope)?;
        let off = || forbidden("the tenant does not have `runtimePrincipals`");
        self.auth().runtime_principals.then_some(()).ok_or_else(off)
    }

    /// Makes or replaces a principal. A change of role ends its sessions and tokens.
    pub async fn put_principal(&self, by: &Grant, new: NewPrincipal) -> Result<Issued, Refusal> {
        self.check_directory(by, Scope::Admin)?;
        new.check().map_err(invalid)?;
        let NewPrincipal { authid, role, password, methods, public_keys, api_key, totp } = new;
        if self.declared(&authid).is_some() {
            return Err(invalid(format!(
                "`{authid}` is declared on the Tenant, and is changed there"
            )));
        }
        let has = |method| {
            methods.contains(&method) || methods.is_empty() && method == AuthMethod::Ticket
        };
        let password_of = |method| password.as_deref().filter(|_| has(method));
        let api_key = api_key
            .then(|| new_secret().map(|key| format!("{API_KEY}.{}.{key}", subject(&authid))));
        let issued = Issued {
            api_key: api_key.transpose()?,
            totp_seed: totp.then(totp::new_seed).transpose()?,
        };
        let seal = |secret: Option<&str>| {
            secret.map(|secret| self.seal.close(&authid, secret)).transpose()
        };
        let mut stored = Stored {
            id: new_id()?,
            authid: authid.clone(),
            role,
            password: None,
            api_key: issued.api_key.as_ref().map(sha256),
            cra: seal(password_of(AuthMethod::Wampcra))?,
            scram: None,
            public_keys,
            totp: seal(issued.totp_seed.as_deref())?,
        };
        if let Some(password) = password_of(AuthMethod::Ticket) {
            stored.password = Some(self.lasting.hasher.hash(password).await?);
        }
        if let Some(password) = password_of(AuthMethod::Scram).map(String::from) {
            let terms = scram::Terms::made_up(self.tenant(), &self.auth().principals, &authid);
            let verifier = self.lasting.hasher.run(move || terms.derive(&password)).await??;
            stored.scram = Scram::deserialize(verifier).ok();
        }
        let replace = |old: Option<Stored>| {
            let id =
                old.filter(|old| old.role == stored.role).map_or(stored.id.clone(), |old| old.id);
            Ok((Some((Stored { id, ..stored.clone() }, None)), ()))
        };
        self.records.update(&record(&authid), replace).await?;
        self.announce(vec![record(&authid)]).await?;
        audit::change(self, "principal_put", Some(by), &authid);
        Ok(issued)
    }

    /// Deletes a principal, which ends its sessions and tokens.
    pub async fn delete_principal(&self, by: &Grant, authid: &str) -> Result<(), Refusal> {
        self.check_directory(by, Scope::Admin)?;
        let existed = self.records.remove(&record(authid)).await?;
        self.announce(vec![record(authid)]).await?;
        if !existed {
            return Err(Refusal::new(
                reason::NO_SUCH_PRINCIPAL,
                "no run-time principal has that authid",
            ));
        }
        audit::change(self, "principal_deleted", Some(by), authid);
        Ok(())
    }

    /// Up to 500 principals, which follow the one named `after` in an order of the store's own.
    pub async fn principals(
        &self,
        by: &Grant,
        after: Option<&str>,
    ) -> Result<Vec<PrincipalSummary>, Refusal> {
        self.check_directory(by, Scope::TenantRead)?;
        let page = self.records.list::<Stored>(PREFIX, after.map(record), PAGE).await?;
        Ok(page.into_iter().map(|(_, stored)| stored.summary()).collect())
    }
}
