//! `wamp.registration.*` and `wamp.subscription.*`, which mirror each other.

use alloc::vec::Vec;

use crosstie_wamp::options::SubscribeOptions;
use crosstie_wamp::{Id, Match, Uri, Writer, reason as standard};

use super::arguments::as_invalid_argument;
use super::{Outcome, Request, write_time};
use crate::broker::Subscribers;
use crate::dealer::Callees;
use crate::directory::{Directory, Entry};
use crate::region::Key;
use crate::session::Session;
use crate::{Realm, Refusal, reason};

/// What differs between registrations and subscriptions.
pub(super) trait Members: Sized {
    /// The topics for creating, joining, leaving and deleting.
    const TOPICS: [&str; 4];
    /// The names of the parameters for an entry's ID, its URI and a member's ID.
    const PARAMETERS: [&str; 3];
    const NO_SUCH: &str;
    const REVOKED: &str;

    fn directory(realm: &Realm) -> &Directory<Self>;
    fn sessions(&self) -> impl Iterator<Item = Key>;
    fn is_held_by(session: &Session, key: Key) -> bool;
    fn revoke(realm: &mut Realm, key: Key, session: Key, reason: &str);
    fn write_details(&self, _details: &mut Writer<'_>) {}
}

impl Members for Subscribers {
    const TOPICS: [&str; 4] = [
        "wamp.subscription.on_create",
        "wamp.subscription.on_subscribe",
        "wamp.subscription.on_unsubscribe",
        "wamp.subscription.on_delete",
    ];
    const PARAMETERS: [&str; 3] = ["subscription_id", "topic", "subscriber_id"];
    const NO_SUCH: &str = standard::NO_SUCH_SUBSCRIPTION;
    const REVOKED: &str = reason::UNSUBSCRIBED;

    fn directory(realm: &Realm) -> &Directory<Self> {
        &realm.broker.subscriptions
    }

    fn sessions(&self) -> impl Iterator<Item = Key> {
        self.sessions.iter().chain(&self.shadows).copied()
    }

    fn is_held_by(session: &Session, key: Key) -> bool {
        session.subscriptions.contains_key(&key)
    }

    fn revoke(realm: &mut Realm, key: Key, session: Key, reason: &str) {
        realm.revoke_subscription(key, session, reason);
    }
}

impl Members for Callees {
    const TOPICS: [&str; 4] = [
        "wamp.registration.on_create",
        "wamp.registration.on_register",
        "wamp.registration.on_unregister",
        "wamp.registration.on_delete",
    ];
    const PARAMETERS: [&str; 3] = ["registration_id", "procedure", "callee_id"];
    const NO_SUCH: &str = standard::NO_SUCH_REGISTRATION;
    const REVOKED: &str = reason::UNREGISTERED;

    fn directory(realm: &Realm) -> &Directory<Self> {
        &realm.dealer.registrations
    }

    fn sessions(&self) -> impl Iterator<Item = Key> {
        self.list.iter().map(|callee| callee.session)
    }

    fn is_held_by(session: &Session, key: Key) -> bool {
        session.registrations.contains_key(&key)
    }

    fn revoke(realm: &mut Realm, key: Key, session: Key, reason: &str) {
        realm.revoke_registration(key, session, reason);
    }

    fn write_details(&self, details: &mut Writer<'_>) {
        details.key("invoke").text(self.invoke().name());
    }
}

pub(super) fn write_entry<M: Members>(entry: &Entry<M>, writer: &mut Writer<'_>) {
    writer.dict(|details| {
        details
            .key("id")
            .id(entry.id)
            .key("uri")
            .text(&entry.uri)
            .key("match")
            .text(entry.policy.name());
        write_time(details.key("created"), entry.created_unix_ms);
        entry.members.write_details(details);
    });
}

impl Realm {
    /// The entry whose ID is the first argument.
    pub(super) fn entry_in<M: Members>(
        &self,
        request: &Request<'_, '_, '_>,
    ) -> Result<Key, Refusal> {
        let id = request.arguments.id((0, M::PARAMETERS[0]))?;
        M::directory(self)
            .by_id(id)
            .ok_or(Refusal::new(M::NO_SUCH, "the realm has none with this ID"))
    }

    fn write_id_or_null<M: Members>(&self, key: Option<Key>, writer: &mut Writer<'_>) {
        match key {
            Some(key) => writer.id(M::directory(self)[key].id),
            None => writer.null(),
        };
    }

    pub(super) fn list_entries<M: Members>(&self, request: Request<'_, '_, '_>) -> Outcome {
        let session = request.arguments.optional_id((0, "session_id"))?;
        let session = session.map(|id| self.session_with(id)).transpose()?;
        let held = |(key, _): &(Key, &Entry<M>)| {
            session.is_none_or(|session| M::is_held_by(&self.sessions[session], *key))
        };
        request.results.dict(|lists| {
            for policy in Match::ALL {
                let entries = M::directory(self).iter().filter(held).map(|(_, entry)| entry);
                let entries = entries.filter(|entry| entry.policy == policy);
                lists
                    .key(policy.name())
                    .list(|ids| entries.for_each(|entry| ids.id(entry.id).done()));
            }
        });
        Ok(())
    }

    pub(super) fn look_up_entry<M: Members>(&self, request: Request<'_, '_, '_>) -> Outcome {
        let arguments = &request.arguments;
        let text = arguments.text((0, M::PARAMETERS[1]))?;
        let options = SubscribeOptions::read(&arguments.dict((1, "options"))?, arguments.scratch);
        let policy = options.map_err(as_invalid_argument)?.policy.unwrap_or_default();
        self.write_id_or_null::<M>(M::directory(self).patterns.get(text, policy), request.results);
        Ok(())
    }

    pub(super) fn match_registration(&self, request: Request<'_, '_, '_>) -> Outcome {
        let procedure = Uri::new(request.arguments.text((0, "procedure"))?)?;
        self.write_id_or_null::<Callees>(
            self.dealer.best_match(procedure.as_str()),
            request.results,
        );
        Ok(())
    }

    pub(super) fn match_subscriptions(&self, request: Request<'_, '_, '_>) -> Outcome {
        let topic = Uri::new(request.arguments.text((0, "topic"))?)?;
        let subscriptions = &self.broker.subscriptions;
        let mut ids: Vec<Id> = Vec::new();
        subscriptions.patterns.each_match(topic.as_str(), |key| ids.push(subscriptions[key].id));
        if ids.is_empty() {
            request.results.null();
        } else {
            request.results.list(|list| ids.iter().for_each(|id| list.id(*id).done()));
        }
        Ok(())
    }

    pub(super) fn get_entry<M: Members>(&self, request: Request<'_, '_, '_>) -> Outcome {
        write_entry(&M::directory(self)[self.entry_in::<M>(&request)?], request.results);
        Ok(())
    }

    pub(super) fn list_members<M: Members>(&self, request: Request<'_, '_, '_>) -> Outcome {
        let members = M::directory(self)[self.entry_in::<M>(&request)?].members.sessions();
        request.results.list(|ids| members.for_each(|key| ids.id(self.sessions[key].id).done()));
        Ok(())
    }

    pub(super) fn count_members<M: Members>(&self, request: Request<'_, '_, '_>) -> Outcome {
        let members = M::directory(self)[self.entry_in::<M>(&request)?].members.sessions();
        request.results.unsigned(members.size_hint().0 as u64);
        Ok(())
    }

    /// Crossbar's `remove_callee` and `remove_subscriber`.
    pub(super) fn remove_member<M: Members>(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let key = self.entry_in::<M>(&request)?;
        let session = self.session_with(request.arguments.id((1, M::PARAMETERS[2]))?)?;
        let reason = request.arguments.optional_uri((2, "reason"))?.unwrap_or(M::REVOKED);
        if !M::is_held_by(&self.sessions[session], key) {
            return Err(Refusal::new(M::NO_SUCH, "the session does not hold it"));
        }
        self.check_reachable(session)?;
        M::revoke(self, key, session, reason);
        Ok(())
    }
}
