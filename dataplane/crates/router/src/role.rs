//! Roles: what a session may do with each URI. Whatever no rule allows is denied.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use crosstie_wamp::{Match, Pattern};

use crate::matcher::Matcher;
use crate::region::{Exhausted, Hasher, keep};

/// Something that a session does with a URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Call a procedure.
    Call,
    /// Register a procedure.
    Register,
    /// Publish to a topic.
    Publish,
    /// Subscribe to a topic.
    Subscribe,
}

/// When the identity of a caller or publisher is shown to receivers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Disclose {
    /// When the sender sets `disclose_me`, or the callee `disclose_caller`.
    #[default]
    OnRequest,
    /// Always.
    Always,
    /// Never; `disclose_me` is refused.
    Never,
}

/// What a role may do with the URIs of one pattern. The default allows nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rule {
    allowed: u8,
    pub(crate) disclose: Disclose,
}

impl Rule {
    /// Allows every action.
    pub const ALL: Self = Self { allowed: u8::MAX, disclose: Disclose::OnRequest };

    /// Allows these actions and denies the others.
    pub fn allow(actions: impl IntoIterator<Item = Action>) -> Self {
        let allowed = actions.into_iter().fold(0, |bits, action| bits | 1 << action as u8);
        Self { allowed, disclose: Disclose::default() }
    }

    /// Sets when the identity of the sender is shown.
    #[must_use]
    pub const fn disclose(self, disclose: Disclose) -> Self {
        Self { disclose, ..self }
    }

    #[inline]
    pub(crate) const fn allows(self, action: Action) -> bool {
        self.allowed & 1 << action as u8 != 0
    }
}

/// A named set of rules. One rule decides each URI: the exact one, else the best wildcard, else
/// the longest prefix.
#[derive(Debug)]
pub struct Role {
    pub(crate) name: String,
    pub(crate) is_delegated: bool,
    rules: Matcher<Rule>,
    /// The prefix rules again, longest first, while they are few enough that comparing each is
    /// faster than looking them up.
    few_prefixes: Option<Vec<(Box<str>, Rule)>>,
}

impl Role {
    /// A role that may do nothing.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            is_delegated: false,
            rules: Matcher::new(Hasher::default()),
            few_prefixes: Some(Vec::new()),
        }
    }

    /// A role whose requests the host decides, with [`Realm::receive_under`](crate::Realm::receive_under).
    /// A pattern that it is granted reaches all that the pattern matches.
    pub fn delegated(name: impl Into<String>) -> Self {
        Self { is_delegated: true, ..Self::new(name) }
    }

    /// Sets the rule of `pattern`.
    pub fn permit(&mut self, pattern: Pattern<'_>, rule: Rule) -> Result<(), Exhausted> {
        const FEW: usize = 12;
        self.rules.insert(pattern, rule)?;
        self.few_prefixes.take_if(|few| few.len() == FEW && pattern.policy() == Match::Prefix);
        if let Some(few) = self.few_prefixes.as_mut().filter(|_| pattern.policy() == Match::Prefix)
        {
            let text = pattern.as_str();
            few.try_reserve(1)?;
            few.insert(
                few.partition_point(|(longer, _)| longer.len() > text.len()),
                (keep(text)?, rule),
            );
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn rule(&self, uri: &str) -> Rule {
        self.rules
            .get(uri, Match::Exact)
            .or_else(|| self.rules.best_wildcard(uri))
            .or_else(|| match &self.few_prefixes {
                Some(few) => {
                    few.iter().find(|(prefix, _)| uri.starts_with(&**prefix)).map(|(_, rule)| *rule)
                }
                None => self.rules.longest_prefix(uri),
            })
            .unwrap_or_default()
    }

    /// A session may hold a pattern if the pattern's own text is allowed. Each URI that it then
    /// matches is checked again, so a pattern never reaches past a narrower denial.
    #[inline]
    pub(crate) fn allows(&self, action: Action, uri_or_pattern: &str) -> bool {
        self.is_delegated || self.rule(uri_or_pattern).allows(action)
    }
}
