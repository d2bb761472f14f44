//! Scopes, which narrow what a client's role allows.

use crosstie_router::{Action, Refusal, Rule};
use serde::{Deserialize, Serialize};

/// One permission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is named for its scope")]
pub enum Scope {
    WampSubscribe,
    WampPublish,
    WampCall,
    WampRegister,
    TenantRead,
    TenantWrite,
    ServiceRead,
    ServiceWrite,
    VariableRead,
    VariableWrite,
    ArtifactRead,
    ArtifactWrite,
    SimulationRead,
    SimulationWrite,
    Admin,
}

/// Each permission, its own scope, and the broad scope that includes it.
const NAMES: [(Scope, &str, &str); 15] = [
    (Scope::WampSubscribe, "wamp:subscribe", "read"),
    (Scope::WampPublish, "wamp:publish", "write"),
    (Scope::WampCall, "wamp:call", "write"),
    (Scope::WampRegister, "wamp:register", "write"),
    (Scope::TenantRead, "tenant:read", "read"),
    (Scope::TenantWrite, "tenant:write", "write"),
    (Scope::ServiceRead, "service:read", "read"),
    (Scope::ServiceWrite, "service:write", "write"),
    (Scope::VariableRead, "variable:read", "read"),
    (Scope::VariableWrite, "variable:write", "write"),
    (Scope::ArtifactRead, "artifact:read", "read"),
    (Scope::ArtifactWrite, "artifact:write", "write"),
    (Scope::SimulationRead, "simulation:read", "read"),
    (Scope::SimulationWrite, "simulation:write", "write"),
    (Scope::Admin, ADMIN, ADMIN),
];
const ADMIN: &str = "admin";

impl Scope {
    /// As a token lists it.
    pub fn name(self) -> &'static str {
        NAMES[self as usize].1
    }
}

/// A set of permissions. It is stored and sent as a list of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<String>", into = "Vec<String>")]
pub struct Scopes(u32);

impl Scopes {
    /// All that the role allows.
    pub const ALL: Self = Self(u32::MAX);
    /// Nothing.
    pub const NONE: Self = Self(0);

    fn named(name: &str) -> Self {
        let included = NAMES.iter().filter(|(_, own, broad)| name == *own || name == *broad);
        match name {
            ADMIN => Self::ALL,
            _ => Self(included.fold(0, |bits, (scope, ..)| bits | 1 << *scope as u32)),
        }
    }

    /// Leaves out the names that are not ours, as another party's list may have.
    pub(crate) fn among<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        Self(names.into_iter().fold(0, |bits, name| bits | Self::named(name).0))
    }

    /// Refuses a name that is not ours.
    pub fn parse(names: &[String]) -> Result<Self, Refusal> {
        if let Some(name) = names.iter().find(|name| Self::named(name) == Self::NONE) {
            let known = NAMES.map(|(_, own, _)| own).join(", ");
            let name: String = name.chars().take(64).collect();
            return Err(crate::invalid(format!("{name:?} is not one of read, write, {known}")));
        }
        Ok(names.to_vec().into())
    }

    /// Whether it has this one.
    pub fn contains(self, scope: Scope) -> bool {
        self.0 & 1 << scope as u32 != 0
    }

    /// Refuses unless it has this one.
    pub fn require(self, scope: Scope) -> Result<(), Refusal> {
        let missing = || crate::forbidden(format!("this needs the scope `{}`", scope.name()));
        self.contains(scope).then_some(()).ok_or_else(missing)
    }

    pub(crate) fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    /// What it allows in a realm.
    pub fn rule(self) -> Rule {
        let actions = [
            (Scope::WampSubscribe, Action::Subscribe),
            (Scope::WampPublish, Action::Publish),
            (Scope::WampCall, Action::Call),
            (Scope::WampRegister, Action::Register),
        ];
        Rule::allow(actions.iter().filter(|(scope, _)| self.contains(*scope)).map(|(_, a)| *a))
    }
}

impl From<Vec<String>> for Scopes {
    fn from(names: Vec<String>) -> Self {
        Self::among(names.iter().map(String::as_str))
    }
}

impl From<Scopes> for Vec<String> {
    fn from(scopes: Scopes) -> Self {
        if scopes.contains(Scope::Admin) {
            return vec![ADMIN.into()];
        }
        let held = NAMES.iter().filter(|(scope, ..)| scopes.contains(*scope));
        held.map(|(_, name, _)| (*name).into()).collect()
    }
}
