//! Who may log in, and with what.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use crate::Method;
use crate::cra::{Cra, Salting};

/// One `authid`, with its role and its credentials.
#[derive(Clone)]
pub struct Principal {
    name: String,
    role: String,
    pub(crate) ticket_digest: Option<[u8; 32]>,
    pub(crate) cra: Option<Cra>,
    pub(crate) public_keys: Vec<[u8; 32]>,
}

impl Principal {
    /// A principal that has no credential yet.
    pub fn new(name: impl Into<String>, role: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            role: role.into(),
            ticket_digest: None,
            cra: None,
            public_keys: Vec::new(),
        }
    }

    /// Accepts the ticket that has this SHA-256 digest.
    pub fn set_ticket_digest(&mut self, digest: [u8; 32]) {
        self.ticket_digest = Some(digest);
    }

    /// Accepts WAMP-CRA with this key. With `salting`, the key is the one that clients derive from
    /// their password, in Base64.
    pub fn set_cra(&mut self, key: impl Into<String>, salting: Option<Salting>) {
        self.cra = Some(Cra { key: key.into(), salting });
    }

    /// Accepts cryptosign with this Ed25519 key.
    pub fn add_public_key(&mut self, key: [u8; 32]) {
        self.public_keys.push(key);
    }

    /// The `authid`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The `authrole`.
    pub fn role(&self) -> &str {
        &self.role
    }

    fn has(&self, method: Method) -> bool {
        match method {
            Method::Ticket => self.ticket_digest.is_some(),
            Method::Cra => self.cra.is_some(),
            Method::Cryptosign => !self.public_keys.is_empty(),
        }
    }
}

impl fmt::Debug for Principal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Principal")
            .field("name", &self.name)
            .field("role", &self.role)
            .finish_non_exhaustive()
    }
}

/// The principals of one tenant.
#[derive(Clone, Debug, Default)]
pub struct Principals {
    /// Sorted by name.
    all: Vec<Principal>,
    /// For each method, the positions of those that have it.
    by_method: [Vec<usize>; Method::ALL.len()],
    pub(crate) decoy_key: [u8; 32],
}

impl Principals {
    /// The names must differ.
    pub fn new(principals: impl IntoIterator<Item = Principal>) -> Self {
        let mut all: Vec<Principal> = Vec::new();
        for principal in principals {
            all.insert(all.partition_point(|earlier| earlier.name < principal.name), principal);
        }
        let by_method =
            Method::ALL.map(|method| (0..all.len()).filter(|at| all[*at].has(method)).collect());
        Self { decoy_key: crate::cra::decoy_key(&all), all, by_method }
    }

    /// The principal with this `authid`.
    pub fn get(&self, name: &str) -> Option<&Principal> {
        self.all.get(self.all.binary_search_by(|each| each.name.as_str().cmp(name)).ok()?)
    }

    /// Those that can log in by `method`.
    pub(crate) fn with(&self, method: Method) -> impl ExactSizeIterator<Item = &Principal> {
        self.by_method[method as usize].iter().map(|at| &self.all[*at])
    }
}
