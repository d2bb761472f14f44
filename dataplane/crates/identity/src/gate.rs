//! A tenant's settings, made ready for use.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use crosstie_auth::{Principal, Principals, Salting, from_hex};
use crosstie_crds::snapshot::{self, Auth};
use crosstie_router::Refusal;
use futures_util::future::BoxFuture;
use serde_json::Value;
use tokio::sync::Semaphore;

use crate::dynamic::Acceptances;
use crate::jwt::Issuer;
use crate::passwords::Hasher;
use crate::secrets::Seal;
use crate::store::{self, Memory, Records, Store};
use crate::throttle::Throttle;
use crate::{Grant, Scope, forbidden, https};

/// Logins of one tenant that are being judged at a time.
const MAX_LOGINS: usize = 8192;

/// What a gate needs of the worker that it is in.
pub trait Host: Send + Sync {
    /// The memory store that all of the cluster's nodes share for this tenant.
    fn shared_memory(&self) -> Arc<dyn Store>;

    /// Calls a procedure as the router, in one of this tenant's realms. An error of the callee's own
    /// keeps its URI.
    fn call<'a>(
        &'a self,
        realm: &'a str,
        procedure: &'a str,
        arguments: Vec<Value>,
    ) -> BoxFuture<'a, Result<Value, Refusal>>;
}

/// What outlasts a change of settings.
pub(crate) struct Lasting {
    pub(crate) host: Box<dyn Host>,
    pub(crate) throttle: Throttle,
    pub(crate) hasher: Hasher,
    pub(crate) logins: Semaphore,
}

/// The way into one tenant, under one version of its settings.
pub struct Gate {
    settings: Arc<snapshot::Tenant>,
    pub(crate) lasting: Arc<Lasting>,
    /// The declared principals' WAMP-CRA and cryptosign keys.
    pub(crate) signers: Principals,
    /// Positions among the declared principals, by the digest of their API key.
    pub(crate) api_keys: HashMap<String, usize>,
    pub(crate) issuers: Vec<Arc<Issuer>>,
    pub(crate) callback: Option<https::Service>,
    pub(crate) acceptances: Acceptances,
    /// Tokens and run-time principals.
    pub(crate) records: Records,
    /// Failures and used codes. Without a database each node has its own, so that declared
    /// principals can log in whichever worker is down.
    pub(crate) attempts: Records,
    pub(crate) seal: Seal,
}

impl Gate {
    /// Connects to nothing yet. It must be called inside a Tokio runtime.
    pub fn new(settings: Arc<snapshot::Tenant>, host: Box<dyn Host>) -> Self {
        let (throttle, hasher) = Default::default();
        let lasting = Lasting { host, throttle, hasher, logins: Semaphore::new(MAX_LOGINS) };
        Self::build(settings, lasting.into(), None)
    }

    /// The same tenant's gate under new settings.
    pub fn with(&self, settings: Arc<snapshot::Tenant>) -> Self {
        Self::build(settings, self.lasting.clone(), Some(self))
    }

    fn build(
        settings: Arc<snapshot::Tenant>,
        lasting: Arc<Lasting>,
        before: Option<&Self>,
    ) -> Self {
        let auth = &settings.auth;
        let (records, attempts) = match before.filter(|before| before.auth().store == auth.store) {
            Some(before) => (before.records.clone(), before.attempts.clone()),
            None => stores(&settings, &*lasting.host),
        };
        let key = match &auth.store {
            snapshot::Store::External { encryption_key, .. } => Some(encryption_key.expose()),
            _ => None,
        };
        let issuer = |jwt: &snapshot::Jwt| {
            let mut known = before.iter().flat_map(|before| &before.issuers);
            let same = known.find(|issuer| issuer.settings == *jwt).cloned();
            same.unwrap_or_else(|| Issuer::new(jwt).into())
        };
        let api_key = |(at, principal): (usize, &snapshot::Principal)| {
            Some((principal.api_key_sha256.as_ref()?.expose().to_owned(), at))
        };
        Self {
            signers: Principals::new(auth.principals.iter().map(signer)),
            api_keys: auth.principals.iter().enumerate().filter_map(api_key).collect(),
            issuers: auth.jwt.iter().chain(&auth.extended_jwt).map(issuer).collect(),
            callback: auth.callback.as_ref().map(|callback| {
                let timeout = Duration::from_secs(callback.timeout_seconds.into());
                https::Service::new(&callback.endpoint, timeout)
            }),
            acceptances: Acceptances::default(),
            seal: Seal::new(&settings.name, key),
            records,
            attempts,
            lasting,
            settings,
        }
    }

    /// What it was made from.
    pub fn settings(&self) -> &Arc<snapshot::Tenant> {
        &self.settings
    }

    /// Deletes the records that have expired. The host calls it every minute or so.
    pub async fn purge(&self) -> Result<(), Refusal> {
        if self.auth().store == snapshot::Store::Memory {
            // The shared memory is its holder's to purge.
            return self.attempts.purge().await;
        }
        self.records.purge().await
    }

    pub(crate) fn tenant(&self) -> &str {
        &self.settings.name
    }

    pub(crate) fn auth(&self) -> &Auth {
        &self.settings.auth
    }

    pub(crate) fn declared(&self, authid: &str) -> Option<&snapshot::Principal> {
        let all = &self.auth().principals;
        all.get(all.binary_search_by(|each| each.name.as_str().cmp(authid)).ok()?)
    }

    pub(crate) fn check_admin(&self, by: &Grant, scope: Scope) -> Result<(), Refusal> {
        if !self.auth().admin_roles.contains(&by.role) {
            let role = &by.role;
            return Err(forbidden(format!(
                "the role `{role}` is not one of the tenant's `adminRoles`"
            )));
        }
        by.terms.scopes.require(scope)
    }
}

fn stores(settings: &snapshot::Tenant, host: &dyn Host) -> (Records, Records) {
    let records = |store| Records::new(&settings.name, store);
    let url = match &settings.auth.store {
        snapshot::Store::Memory => {
            return (records(host.shared_memory()), records(Arc::new(Memory::default())));
        }
        snapshot::Store::External { url, .. } => url.expose(),
        snapshot::Store::Unusable => "",
    };
    let database = records(store::open(url, &settings.name));
    (database.clone(), database)
}

fn signer(declared: &snapshot::Principal) -> Principal {
    let mut signer = Principal::new(&declared.name, &declared.role);
    if let Some(cra) = &declared.cra {
        let salting = cra.salting.as_ref();
        let salting = salting.map(|s| Salting::new(&s.salt, s.iterations, s.key_length));
        signer.set_cra(cra.key.expose(), salting);
    }
    let keys = declared.public_keys.iter().filter_map(|key| from_hex(key));
    keys.for_each(|key| signer.add_public_key(key));
    signer
}
