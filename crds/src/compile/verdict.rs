//! What compiling says about each resource.

use std::fmt;

use kube_core::ObjectMeta;

/// The kinds that compiling reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A RouterCluster.
    RouterCluster,
    /// A Tenant.
    Tenant,
    /// An ApplicationRealm.
    ApplicationRealm,
    /// A FederationDomain.
    FederationDomain,
    /// A Secret. It gets no verdict.
    Secret,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// The namespace and name of a resource.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name {
    /// The namespace.
    pub namespace: String,
    /// The name in it.
    pub name: String,
}

impl Name {
    /// The name of a resource. One without a namespace is in `default`.
    pub fn of(metadata: &ObjectMeta) -> Self {
        let namespace = metadata.namespace.as_deref().filter(|namespace| !namespace.is_empty());
        Self {
            namespace: namespace.unwrap_or("default").to_owned(),
            name: metadata.name.clone().unwrap_or_default(),
        }
    }

    /// Another name in the same namespace.
    pub fn sibling(&self, name: &str) -> Self {
        Self { namespace: self.namespace.clone(), name: name.to_owned() }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

/// The outcome for one resource.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The RouterCluster that it belongs to, if its references resolve.
    pub cluster: Option<Name>,
    /// Empty if all of it is in that cluster's snapshot.
    pub problems: Vec<Problem>,
}

/// One thing wrong with a resource. It never holds a secret.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    /// The field, such as `spec.roles[0].name`.
    pub field: String,
    /// The sort of problem.
    pub reason: Reason,
    /// The cause.
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.field, self.message)
    }
}

/// The sorts of problem, which are also the reasons of the `Ready` condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// A field's value cannot be used.
    InvalidSpec,
    /// A resource or Secret that it refers to does not exist.
    ReferenceNotFound,
    /// A resource in another namespace does not admit this one's, or does not exist.
    ReferenceNotPermitted,
    /// A Secret lacks a key, or holds something else than it should.
    InvalidSecret,
    /// An older resource has the name or path that it claims.
    Conflict,
    /// Its RouterCluster is invalid, so nothing reaches the workers.
    InvalidCluster,
}

impl Reason {
    /// The name, in the form that conditions use.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::InvalidSpec => "InvalidSpec",
            Self::ReferenceNotFound => "ReferenceNotFound",
            Self::ReferenceNotPermitted => "ReferenceNotPermitted",
            Self::InvalidSecret => "InvalidSecret",
            Self::Conflict => "Conflict",
            Self::InvalidCluster => "InvalidCluster",
        }
    }
}

impl Verdict {
    pub(super) fn report(
        &mut self,
        reason: Reason,
        field: impl Into<String>,
        message: impl Into<String>,
    ) {
        self.problems.push(Problem { field: field.into(), reason, message: message.into() });
    }

    pub(super) fn invalid(&mut self, field: impl Into<String>, message: impl Into<String>) {
        self.report(Reason::InvalidSpec, field, message);
    }

    /// The value, unless it has a fault, which is reported.
    pub(super) fn usable<T>(
        &mut self,
        field: impl Into<String>,
        read: Option<Result<T, (Reason, String)>>,
    ) -> Option<T> {
        read?.map_err(|(reason, message)| self.report(reason, field, message)).ok()
    }

    pub(super) fn check(&mut self, field: impl Into<String>, rule: Result<(), String>) {
        if let Err(message) = rule {
            self.invalid(field, message);
        }
    }
}
