//! `wamp.subscription.get_events`, in the specification's form and in Crossbar's.

use alloc::vec::Vec;
use core::ops::Range;

use crosstie_wamp::{Id, Match, Scratch, TranscodeError, View, Writer};

use super::arguments::{Arguments, NAMED, invalid};
use super::{Outcome, Request, write_time};
use crate::broker::{History, Kept, Publication, Subscribers};
use crate::realm::STAMP_SHIFT;
use crate::{Action, Realm, Refusal};

impl Realm {
    pub(super) fn get_events(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let key = self.entry_in::<Subscribers>(&request)?;
        let history = self.broker.subscriptions[key].members.history.iter();
        self.spend_effort(history.flat_map(|history| &history.events).map(Kept::effort).sum());
        let entry = &self.broker.subscriptions[key];
        let Request { caller, arguments, results } = request;
        self.authorize(caller, Action::Subscribe, &entry.uri)?;
        let history = entry.members.history.as_ref().ok_or_else(|| {
            Refusal::new(
                "wamp.error.history_unavailable",
                "the realm keeps no history for this subscription",
            )
        })?;
        // Crossbar takes the limit by position, and returns one list with the newest event first.
        let crossbar = arguments.args.clone().nth(1).is_some();
        let limit = arguments.optional((1, "limit"), "a whole number", View::as_u64)?;
        let reverse = arguments.optional((NAMED, "reverse"), "true or false", View::as_bool)?;
        let topic = arguments.optional_uri((NAMED, "topic"))?;
        let (times, positions) = (time_range(&arguments)?, position_range(&arguments, history)?);

        let mut events: Vec<&Kept> = history.events.range(positions).collect();
        if reverse.unwrap_or(crossbar) {
            events.reverse();
        }
        let scratch = arguments.scratch;
        let mut chosen = events
            .into_iter()
            .filter(|kept| times.contains(&(kept.stamp >> STAMP_SHIFT).cast_signed()))
            .filter_map(|kept| kept.publication(scratch))
            .filter(|event| topic.is_none_or(|topic| topic == event.topic))
            .filter(|event| event.admits(self.origin(caller)))
            .filter(|event| self.authorize(caller, Action::Subscribe, event.topic).is_ok())
            .take(limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX));
        let is_pattern = entry.policy != Match::Exact;
        let mut write = |list: &mut Writer<'_>| {
            chosen.try_for_each(|event| {
                list.dict(|dict| write_event(&event, entry.id, is_pattern, dict, scratch))
            })
        };
        Ok(if crossbar { results.list(write) } else { write(results) }?)
    }
}

fn time_range(arguments: &Arguments<'_>) -> Result<Range<i64>, Refusal> {
    let time = |name| {
        let parse = |view: View<'_>| super::time::read_time(view.as_str(arguments.scratch)?);
        arguments.optional((NAMED, name), "an RFC 3339 time", parse)
    };
    let starts = [time("from_time")?, time("after_time")?.map(|ms| ms + 1)];
    let ends = [time("before_time")?, time("until_time")?.map(|ms| ms + 1)];
    Ok(starts.into_iter().flatten().max().unwrap_or(i64::MIN)
        ..ends.into_iter().flatten().min().unwrap_or(i64::MAX))
}

fn position_range(arguments: &Arguments<'_>, history: &History) -> Result<Range<usize>, Refusal> {
    let position = |name| {
        let find = |id| history.events.iter().position(|kept| kept.id == id);
        let unknown = || invalid(name, "a publication that is still in the history");
        arguments.optional_id((NAMED, name))?.map(|id| find(id).ok_or_else(unknown)).transpose()
    };
    let starts = [position("from_publication")?, position("after_publication")?.map(|at| at + 1)];
    let ends = [position("before_publication")?, position("until_publication")?.map(|at| at + 1)];
    let end = ends.into_iter().flatten().min().unwrap_or(history.events.len());
    Ok(starts.into_iter().flatten().max().unwrap_or(0).min(end)..end)
}

fn write_event(
    event: &Publication<'_>,
    subscription: Id,
    is_pattern: bool,
    dict: &mut Writer<'_>,
    scratch: &Scratch,
) -> Result<(), TranscodeError> {
    write_time(dict.key("timestamp"), event.stamp >> STAMP_SHIFT);
    dict.key("subscription")
        .id(subscription)
        .key("publication")
        .id(event.id)
        .key("topic")
        .text(event.topic);
    dict.key("details").dict(|details| event.write_details(is_pattern, details));
    if let Some(bytes) = event.payload.transparent() {
        return dict.key("payload").value(bytes, scratch);
    }
    dict.key("args")
        .list(|args| event.payload.args().try_for_each(|arg| args.value(arg, scratch)))?;
    dict.key("kwargs").dict(|kwargs| kwargs.entries(&event.payload.kwargs(), scratch))
}
