//! The dealer: who has registered what.

mod answer;
mod call;
mod invocation;
mod operation;

use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;

use crosstie_wamp::options::{Invoke, RegisterOptions};
use crosstie_wamp::{Dict, Id, Kind, Match, Pattern, Scratch, reason as standard};

pub(crate) use invocation::Relayed;
pub(crate) use operation::Operation;

use crate::directory::Directory;
use crate::features::{ADVANCED_RPC, Feature, SHARED_HOST};
use crate::matcher::check_depth;
use crate::mesh::News;
use crate::meta::Change;
use crate::region::{Arenas, Exhausted, Hasher, Key, Slab};
use crate::{Action, Ending, Realm, Refusal, reason};

#[derive(Debug)]
pub(crate) struct Callees {
    /// In the order in which they registered, which is the same on every worker.
    pub(crate) list: Vec<Callee>,
    /// Where round robin starts next.
    turn: usize,
}

impl Callees {
    /// The policy, which the earliest callee sets.
    #[inline]
    pub(crate) fn invoke(&self) -> Invoke {
        self.list.first().map_or(Invoke::Single, |first| first.terms.invoke)
    }

    /// Whether a callee registered at another worker in conflict with an earlier one.
    #[inline]
    fn has_lost(&self, position: usize) -> bool {
        position > 0
            && (self.invoke() == Invoke::Single
                || self.list[position].terms.invoke != self.invoke())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Callee {
    pub(crate) session: Key,
    pub(crate) terms: Terms,
    /// How many invocations it has from this worker, if their number is limited.
    busy: u64,
}

impl Callee {
    #[inline]
    fn is_busy(&self) -> bool {
        self.terms.concurrency.is_some_and(|limit| self.busy >= limit)
    }
}

/// When a callee registered, and what it asked for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub(crate) stamp: u64,
    pub(crate) invoke: Invoke,
    /// How many invocations it may have at once, if that is limited.
    pub(crate) concurrency: Option<u64>,
    pub(crate) disclose_caller: bool,
    pub(crate) forward_timeout: bool,
}

#[derive(Debug)]
pub(crate) struct Dealer {
    pub(crate) registrations: Directory<Callees>,
    /// This worker's callees, of all registrations.
    pub(crate) callees: usize,
    pub(crate) operations: Slab<operation::Operation>,
    pub(crate) arenas: Arenas,
    /// Entries of finished operations stay until they are due, or outnumber the live ones.
    deadlines: BinaryHeap<Reverse<(u64, Key)>>,
    /// When to look for calls that are past the realm's own limit, while any call may be pending.
    overdue_check: Option<u64>,
}

impl Dealer {
    pub(crate) fn new(hasher: &Hasher) -> Self {
        Self {
            registrations: Directory::new(hasher),
            callees: 0,
            operations: Slab::default(),
            arenas: Arenas::default(),
            deadlines: BinaryHeap::new(),
            overdue_check: None,
        }
    }

    #[inline]
    pub(crate) fn next_deadline(&self) -> Option<u64> {
        let timeout = self.deadlines.peek().map(|Reverse((deadline, _))| *deadline);
        match self.overdue_check.filter(|_| SHARED_HOST) {
            Some(check) => Some(timeout.map_or(check, |timeout| timeout.min(check))),
            None => timeout,
        }
    }

    /// The registration that a call to `procedure` goes to, by the specification's precedence.
    #[inline]
    pub(crate) fn best_match(&self, procedure: &str) -> Option<Key> {
        let patterns = &self.registrations.patterns;
        patterns.get(procedure, Match::Exact).or_else(|| {
            patterns.longest_prefix(procedure).or_else(|| patterns.best_wildcard(procedure))
        })
    }

    pub(crate) fn trim(&mut self) {
        self.arenas.trim();
    }
}

impl Realm {
    pub(crate) fn register(
        &mut self,
        session: Key,
        request: Id,
        options: &Dict<'_>,
        procedure: &str,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let options = RegisterOptions::read(options, scratch)?;
        let pattern = check_depth(Pattern::new(procedure, options.policy.unwrap_or_default())?)?;
        let invoke = options.invoke.unwrap_or_default();
        if pattern.is_reserved() {
            return Err(Refusal::reserved());
        }
        self.authorize(session, Action::Register, procedure)?;
        if !ADVANCED_RPC && (pattern.policy() != Match::Exact || invoke != Invoke::Single) {
            return Err(Refusal::unsupported("this router has no pattern or shared registrations"));
        }
        if self.sessions[session].retiring {
            return Err(Refusal::shutdown());
        }
        if options.concurrency == Some(0) {
            return Err(Refusal::invalid_argument("`concurrency` must be at least 1"));
        }
        if self.dealer.callees >= self.config.limits.registrations {
            return Err(Refusal::limit("the realm or its tenant has its limit of registrations"));
        }
        self.dealer.registrations.shapes.check(pattern)?;
        self.check_room_for_entry(session, pattern)?;
        if let Some(key) = self.dealer.registrations.find(pattern) {
            self.make_way(key, session, invoke, options.force_reregister == Some(true))?;
        }
        let terms = Terms {
            stamp: self.stamp(),
            invoke,
            concurrency: options.concurrency,
            disclose_caller: options.disclose_caller == Some(true),
            forward_timeout: options.forward_timeout == Some(true),
        };
        let (key, change) = self.add_callee(pattern, session, terms)?;
        self.acknowledge(session, Kind::Registered, &[request, self.dealer.registrations[key].id]);
        self.broadcast(session, |realm, _| realm.news_of_registering(key, session));
        self.hold_until_known(session);
        self.announce_registration(change, key, session);
        Ok(())
    }

    /// Checks that `session` can join an existing registration, or with `force` clears it.
    fn make_way(
        &mut self,
        key: Key,
        session: Key,
        invoke: Invoke,
        force: bool,
    ) -> Result<(), Refusal> {
        let callees = &self.dealer.registrations[key].members;
        let exists = |message| Err(Refusal::new(standard::PROCEDURE_ALREADY_EXISTS, message));
        if self.sessions[session].registrations.contains_key(&key) {
            return exists("the session has already registered this procedure");
        }
        if force {
            let sessions: Vec<Key> = callees.list.iter().map(|callee| callee.session).collect();
            sessions
                .into_iter()
                .for_each(|old| self.revoke_registration(key, old, reason::UNREGISTERED));
            return Ok(());
        }
        match callees.invoke() {
            Invoke::Single => exists("another session has registered this procedure"),
            shared if shared == invoke => Ok(()),
            _ => Err(Refusal::new(
                reason::INVOKE_CONFLICT,
                "the procedure is shared under another policy",
            )),
        }
    }

    pub(crate) fn unregister(&mut self, session: Key, request: Id, id: Id) -> Result<(), Refusal> {
        let held = |key: &Key| self.sessions[session].registrations.contains_key(key);
        let key = self.dealer.registrations.by_id(id).filter(held).ok_or_else(|| {
            Refusal::new(standard::NO_SUCH_REGISTRATION, "the session has no such registration")
        })?;
        self.acknowledge(session, Kind::Unregistered, &[request]);
        self.remove_callee(key, session);
        Ok(())
    }

    pub(crate) fn held_registration(&self, session: Key, pattern: Pattern<'_>) -> Option<Key> {
        let held = |key: &Key| self.sessions[session].registrations.contains_key(key);
        self.dealer.registrations.find(pattern).filter(held)
    }

    /// Adds a session that is not yet a callee. The caller announces the change.
    pub(crate) fn add_callee(
        &mut self,
        pattern: Pattern<'_>,
        session: Key,
        terms: Terms,
    ) -> Result<(Key, Change), Exhausted> {
        self.sessions[session].registrations.try_reserve(1)?;
        let registrations = &mut self.dealer.registrations;
        let (key, change) = match registrations.find(pattern) {
            Some(key) => (key, Change::Joined),
            None => {
                let mut members = Callees { list: Vec::new(), turn: 0 };
                members.list.try_reserve_exact(1)?;
                (registrations.create(pattern, self.now.unix_ms, members)?, Change::Created)
            }
        };
        let list = &mut registrations[key].members.list;
        list.try_reserve(1)?;
        let rank = |stamp: u64, session: Key| (stamp, self.sessions[session].id);
        let position = list.partition_point(|each| {
            rank(each.terms.stamp, each.session) < rank(terms.stamp, session)
        });
        list.insert(position, Callee { session, terms, busy: 0 });
        self.sessions[session].registrations.insert(key, ());
        self.charge(session, self.dealer.registrations[key].member_bytes());
        self.dealer.callees += usize::from(self.sessions[session].is_client());
        Ok((key, change))
    }

    /// Two workers may each accept a registration before they hear of the other's. The earlier
    /// one stands, and each worker tells its own losers: by revocation, or failing that GOODBYE.
    pub(crate) fn resolve_conflict(&mut self, key: Key) {
        let callees = &self.dealer.registrations[key].members;
        let losers = (0..callees.list.len()).filter(|position| callees.has_lost(*position));
        let losers = losers.map(|position| callees.list[position].session);
        for loser in losers.filter(|loser| self.sessions[*loser].is_client()).collect::<Vec<_>>() {
            self.revoke_registration(key, loser, standard::PROCEDURE_ALREADY_EXISTS);
            if !self.sessions[loser].features.has(Feature::CalleeRevocation) {
                let message =
                    "a procedure of this session had been registered earlier at another worker";
                self.end(
                    loser,
                    Ending::Dismissed,
                    Some(Refusal::new(standard::PROCEDURE_ALREADY_EXISTS, message)),
                );
            }
        }
    }

    /// Takes a callee off a registration. Its pending invocations go on.
    pub(crate) fn remove_callee(&mut self, key: Key, session: Key) {
        if self.sessions[session].registrations.remove(&key).is_none() {
            return;
        }
        let callees = &mut self.dealer.registrations[key].members;
        if let Some(position) = callees.list.iter().position(|callee| callee.session == session) {
            callees.list.remove(position);
            callees.turn -= usize::from(position < callees.turn);
        }
        self.dealer.callees -= usize::from(self.sessions[session].is_client());
        let deleted = callees.list.is_empty();
        self.refund(session, self.dealer.registrations[key].member_bytes());
        self.broadcast(session, |realm, _| {
            realm.dealer.registrations[key].pattern().map(News::Unregistered)
        });
        self.announce_registration(
            if deleted { Change::Deleted } else { Change::Left },
            key,
            session,
        );
        if deleted {
            self.dealer.registrations.delete(key);
        }
    }

    pub(crate) fn revoke_registration(&mut self, key: Key, session: Key, reason: &str) {
        let is_remote = self.command(session, |realm, scratch| {
            Some(News::RevokeRegistration(
                realm.dealer.registrations[key].pattern()?,
                scratch.try_alloc_str(reason).ok()?,
            ))
        });
        if !is_remote && self.sessions[session].features.has(Feature::CalleeRevocation) {
            let id = self.dealer.registrations[key].id;
            self.send_revocation(session, Kind::Unregistered, id, reason);
        }
        self.remove_callee(key, session);
    }

    pub(crate) fn revoke_forbidden_registrations(&mut self, session: Key) {
        let role = self.config.role(self.sessions[session].role);
        let forbidden =
            |key: &Key| !role.allows(Action::Register, &self.dealer.registrations[*key].uri);
        let keys: Vec<Key> =
            self.sessions[session].registrations.keys().copied().filter(forbidden).collect();
        for key in keys {
            self.revoke_registration(key, session, standard::NOT_AUTHORIZED);
        }
    }
}
