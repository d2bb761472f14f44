//! The meta API: the router's own procedures and events, under the realm's permissions.

mod arguments;
mod events;
mod history;
mod listings;
mod sessions;
mod testaments;
mod time;

use alloc::format;
use alloc::vec::Vec;

use crosstie_wamp::{Id, Kind, Payload, Scratch, Writer, reason as standard};

use arguments::Arguments;
pub(crate) use events::Change;
use time::write_time;

use crate::broker::Subscribers;
use crate::dealer::Callees;
use crate::delivery::Letter;
use crate::region::Key;
use crate::{Realm, Refusal, reason};

/// One call of a meta procedure.
struct Request<'a, 'w, 'o> {
    caller: Key,
    arguments: Arguments<'a>,
    /// The positional results.
    results: &'w mut Writer<'o>,
}

type Outcome = Result<(), Refusal>;

impl Realm {
    pub(crate) fn call_meta(
        &mut self,
        caller: Key,
        id: Id,
        procedure: &str,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Outcome {
        let effort = self.effort_of(procedure, payload);
        if effort > 0 {
            self.check_effort()?;
        }
        let serializer = self.sessions[caller].mailbox.port.serializer;
        let mut buffer = Vec::new();
        let mut outcome = Ok(());
        let results = Payload::write(serializer, &mut buffer, |writer| {
            outcome = writer.list(|results| {
                let request =
                    Request { caller, arguments: Arguments::new(payload, scratch), results };
                self.run_meta(procedure, request)
            });
        });
        self.spend_effort(effort + results.tail().len() / 16);
        outcome?;
        let results = if results.args().is_empty() { Payload::EMPTY } else { results };
        let letter = Letter::data(Kind::Result, 2, &results, scratch);
        let sent = self.send(caller, letter, |writer| writer.id(id).dict(|_| ()));
        sent.map_err(|error| error.into_refusal(reason::CALLER_QUEUE_FULL))
    }

    /// How many entries a procedure looks at, besides those that it returns.
    fn effort_of(&self, procedure: &str, payload: &Payload<'_>) -> usize {
        let arguments = payload.tail().len() / 16;
        arguments
            + match procedure.strip_prefix("wamp.").unwrap_or_default() {
                "session.count" if payload.args().is_empty() && payload.kwargs().is_empty() => {
                    return 0;
                }
                "session.count"
                | "session.list"
                | "session.kill_by_authid"
                | "session.kill_by_authrole"
                | "session.kill_all" => self.sessions.len(),
                "registration.list" => self.dealer.registrations.len() + self.dealer.callees,
                "subscription.list" => self.broker.subscriptions.len() + self.broker.subscribers,
                "registration.list_callees"
                | "subscription.list_subscribers"
                | "subscription.get_events" => 1,
                _ => return 0,
            }
    }

    fn run_meta(&mut self, procedure: &str, request: Request<'_, '_, '_>) -> Outcome {
        match procedure.strip_prefix("wamp.").unwrap_or_default() {
            "session.count" => self.count_sessions(request),
            "session.list" => self.list_sessions(request),
            "session.get" => self.get_session(request),
            "session.kill" => self.kill_session(request),
            "session.kill_by_authid" => self.kill_by_authid(request),
            "session.kill_by_authrole" => self.kill_by_authrole(request),
            "session.kill_all" => self.kill_all(request),
            "session.add_testament" => self.add_testament(request),
            "session.flush_testaments" => self.flush_testaments(request),
            "registration.list" => self.list_entries::<Callees>(request),
            "registration.lookup" => self.look_up_entry::<Callees>(request),
            "registration.match" => self.match_registration(request),
            "registration.get" => self.get_entry::<Callees>(request),
            "registration.list_callees" => self.list_members::<Callees>(request),
            "registration.count_callees" => self.count_members::<Callees>(request),
            "registration.remove_callee" => self.remove_member::<Callees>(request),
            "subscription.list" => self.list_entries::<Subscribers>(request),
            "subscription.lookup" => self.look_up_entry::<Subscribers>(request),
            "subscription.match" => self.match_subscriptions(request),
            "subscription.get" => self.get_entry::<Subscribers>(request),
            "subscription.list_subscribers" => self.list_members::<Subscribers>(request),
            "subscription.count_subscribers" => self.count_members::<Subscribers>(request),
            "subscription.remove_subscriber" => self.remove_member::<Subscribers>(request),
            "subscription.get_events" => self.get_events(request),
            _ => Err(Refusal::new(
                standard::NO_SUCH_PROCEDURE,
                format!("the router has no `{procedure}`"),
            )),
        }
    }
}
