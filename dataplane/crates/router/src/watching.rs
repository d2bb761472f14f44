//! What a host can see of a realm at work: single calls, the busiest URIs, and who is there.

use alloc::boxed::Box;
use core::fmt::Debug;
use core::net::SocketAddr;

use crosstie_wamp::{Id, Message, Scratch};

use crate::features::META;
use crate::region::Key;
use crate::{Action, Realm, SessionKey};

/// Follows one call. Its methods run inside the realm, and so must be quick.
pub trait CallWatcher: Debug + Send {
    /// The W3C `traceparent` that the callee gets, as `_traceparent` among its details.
    fn context(&self) -> &str;

    /// The caller has its last answer, which may be an error with this URI.
    fn end(self: Box<Self>, error: Option<&str>);
}

/// One of this worker's sessions.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SessionSummary<'a> {
    /// Its ID.
    pub id: Id,
    /// Who it is.
    pub authid: &'a str,
    /// Its role.
    pub role: &'a str,
    /// How it logged in.
    pub method: &'a str,
    /// Its peer's address.
    pub peer: Option<SocketAddr>,
}

/// A count for the last whole second: that second, its count so far, and the count of the one before.
#[derive(Debug, Default)]
pub(crate) struct Pace([[u32; 3]; META as usize]);

impl Pace {
    #[inline]
    pub(crate) fn add(&mut self, count: usize, now_ms: u64) {
        let now = (now_ms / 1000) as u32;
        for [second, current, before] in &mut self.0 {
            if *second != now {
                *before = if second.wrapping_add(1) == now { *current } else { 0 };
                (*second, *current) = (now, 0);
            }
            *current = current.wrapping_add(count as u32);
        }
    }

    fn per_second(&self, now_ms: u64) -> u32 {
        let last = |&[second, current, before]: &[u32; 3]| match ((now_ms / 1000) as u32)
            .wrapping_sub(second)
        {
            0 => before,
            1 => current,
            _ => 0,
        };
        self.0.iter().map(last).sum()
    }
}

impl Realm {
    /// [`receive`](Self::receive) for a CALL, which `watcher` follows to its end. It needs `meta`.
    pub fn receive_watched(
        &mut self,
        watcher: Box<dyn CallWatcher>,
        session: SessionKey,
        message: &Message<'_>,
        scratch: &Scratch,
    ) {
        let &Message::Call { request, .. } = message else {
            return self.receive(session, message, scratch);
        };
        // A later piece of a progressive call leaves the first one's watcher in place.
        self.watchers.entry((session.0, request)).or_insert(watcher);
        self.receive(session, message, scratch);
        if !self.sessions.get(session.0).is_some_and(|session| session.calls.contains_key(&request))
        {
            self.end_watch(session.0, request, None);
        }
    }

    #[inline]
    pub(crate) fn watcher(&self, caller: Key, request: Id) -> Option<&dyn CallWatcher> {
        (META && !self.watchers.is_empty())
            .then(|| self.watchers.get(&(caller, request)).map(|w| &**w))?
    }

    #[inline]
    pub(crate) fn end_watch(&mut self, caller: Key, request: Id, error: Option<&str>) {
        if META
            && !self.watchers.is_empty()
            && let Some(watcher) = self.watchers.remove(&(caller, request))
        {
            watcher.end(error);
        }
    }

    /// The calls that this worker routed to each registration in the last whole second, and the
    /// events for its subscribers of each subscription. Those with none are left out. It needs `meta`.
    pub fn paces(&self) -> impl Iterator<Item = (Action, &str, u32)> {
        let now = self.now.monotonic_ms;
        let calls = self
            .dealer
            .registrations
            .iter()
            .map(|(_, entry)| (Action::Call, &*entry.uri, &entry.pace));
        let events = self
            .broker
            .subscriptions
            .iter()
            .map(|(_, entry)| (Action::Publish, &*entry.uri, &entry.pace));
        let all =
            calls.chain(events).map(move |(action, uri, pace)| (action, uri, pace.per_second(now)));
        all.filter(|(.., count)| *count > 0)
    }

    /// This worker's sessions that have not ended.
    pub fn summaries(&self) -> impl Iterator<Item = SessionSummary<'_>> {
        self.sessions().map(|SessionKey(key)| {
            let (session, origin) = (&self.sessions[key], self.origin(key));
            let (method, peer) = (&*session.authmethod, session.mailbox.port.peer);
            SessionSummary {
                id: session.id,
                authid: origin.authid,
                role: origin.authrole,
                method,
                peer,
            }
        })
    }
}
