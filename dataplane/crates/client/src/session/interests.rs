//! The subscriptions and registrations that a client wants, whatever its connection is doing.

use std::collections::{BTreeMap, HashMap};

use crosstie_wamp::Id;

use super::commands::{Inbox, Key};
use crate::{Dict, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Role {
    Subscriber,
    Callee,
}

pub(super) struct Interest {
    pub(super) uri: String,
    pub(super) options: Dict,
    pub(super) inbox: Inbox,
    /// The router's ID for it in this session.
    pub(super) id: Option<Id>,
}

impl Interest {
    pub(super) fn role(&self) -> Role {
        match self.inbox {
            Inbox::Events(_) => Role::Subscriber,
            Inbox::Invocations(_) => Role::Callee,
        }
    }
}

#[derive(Default)]
pub(super) struct Interests {
    /// In the order that they were made, which is the order that they are restored in.
    pub(super) by_key: BTreeMap<Key, Interest>,
    /// A router gives equal subscriptions of a session the same ID.
    by_id: HashMap<(Role, Id), Vec<Key>>,
}

impl Interests {
    /// Records the router's ID, and says whether the key is still wanted.
    pub(super) fn confirm(&mut self, key: Key, id: Id) -> bool {
        let Some(interest) = self.by_key.get_mut(&key) else { return false };
        interest.id = Some(id);
        self.by_id.entry((interest.role(), id)).or_default().push(key);
        true
    }

    pub(super) fn holders(&self, role: Role, id: Id) -> &[Key] {
        self.by_id.get(&(role, id)).map_or(&[], Vec::as_slice)
    }

    pub(super) fn remove(&mut self, key: Key) -> Option<Interest> {
        let interest = self.by_key.remove(&key)?;
        if let Some(id) = interest.id.map(|id| (interest.role(), id))
            && let Some(holders) = self.by_id.get_mut(&id)
        {
            holders.retain(|holder| *holder != key);
            if holders.is_empty() {
                self.by_id.remove(&id);
            }
        }
        Some(interest)
    }

    pub(super) fn fail(&mut self, key: Key, error: Error) {
        if let Some(interest) = self.remove(key) {
            interest.inbox.fail(error);
        }
    }

    /// Forgets the IDs of a session that has ended.
    pub(super) fn disconnect(&mut self) {
        self.by_id.clear();
        self.by_key.values_mut().for_each(|interest| interest.id = None);
    }

    /// Ends them all. Closing the client is no error for them.
    pub(super) fn end(self, cause: &Error) {
        if *cause != Error::Closed {
            self.by_key.into_values().for_each(|interest| interest.inbox.fail(cause.clone()));
        }
    }
}
