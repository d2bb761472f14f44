//! Meta events. Nothing is built for a topic that has no subscriber.

use alloc::vec::Vec;

use crosstie_wamp::{Dict, Payload, Scratch, Serializer, Writer};

use super::listings::{Members, write_entry};
use crate::Realm;
use crate::broker::Subscribers;
use crate::dealer::Callees;
use crate::features::META;
use crate::region::Key;

/// What happened to the members of a subscription or registration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    /// The first joined.
    Created,
    Joined,
    Left,
    /// The last left.
    Deleted,
}

impl Realm {
    pub(crate) fn announce_join(&mut self, session: Key) {
        self.announce("wamp.session.on_join", |realm, args| realm.write_session(session, args));
    }

    pub(crate) fn announce_leave(&mut self, session: Key) {
        self.announce("wamp.session.on_leave", |realm, args| {
            let origin = realm.origin(session);
            args.id(origin.session).text(origin.authid).text(origin.authrole);
        });
    }

    pub(crate) fn announce_subscription(&mut self, change: Change, key: Key, session: Key) {
        self.announce_change::<Subscribers>(change, key, session);
    }

    pub(crate) fn announce_registration(&mut self, change: Change, key: Key, session: Key) {
        self.announce_change::<Callees>(change, key, session);
    }

    fn announce_change<M: Members>(&mut self, change: Change, key: Key, session: Key) {
        let [on_create, on_join, on_leave, on_delete] = M::TOPICS;
        let session = self.sessions[session].id;
        if change == Change::Created {
            self.announce(on_create, |realm, args| {
                write_entry(&M::directory(realm)[key], args.id(session))
            });
        }
        let topics: &[&str] = match change {
            Change::Created | Change::Joined => &[on_join],
            Change::Left => &[on_leave],
            Change::Deleted => &[on_leave, on_delete],
        };
        for topic in topics {
            self.announce(topic, |realm, args| {
                args.id(session).id(M::directory(realm)[key].id).done()
            });
        }
    }

    fn announce(&mut self, topic: &str, args: impl FnOnce(&Self, &mut Writer<'_>)) {
        let mut wanted = false;
        if META {
            self.broker.subscriptions.patterns.each_match(topic, |_| wanted = true);
        }
        let Some(serializer) = Serializer::enabled().last().filter(|_| wanted) else { return };
        let (mut buffer, scratch) = (Vec::new(), Scratch::new());
        let payload =
            Payload::write(serializer, &mut buffer, |writer| writer.list(|list| args(self, list)));
        if let Ok(publication) = self.draft(&Dict::EMPTY, topic, &payload, &scratch) {
            self.fan_out(&publication, &scratch);
        }
    }
}
