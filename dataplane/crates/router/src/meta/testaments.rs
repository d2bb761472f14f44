//! Testaments: events that a session leaves behind.

use alloc::vec::Vec;
use core::mem;

use crosstie_wamp::{Payload, Scratch, View};

use super::arguments::{Arguments, as_invalid_argument, invalid};
use super::{Outcome, Request};
use crate::features::META;
use crate::mesh::News;
use crate::region::{Exhausted, Key};
use crate::session::Testament;
use crate::{Action, Realm, Refusal};

/// Whether the `scope` parameter at `position` is `detached`.
fn is_detached(arguments: &Arguments<'_>, position: usize) -> Result<bool, Refusal> {
    match arguments.optional_text((position, "scope"))? {
        None | Some("destroyed") => Ok(false),
        Some("detached") => Ok(true),
        Some(_) => Err(invalid("scope", "destroyed or detached")),
    }
}

impl Realm {
    pub(super) fn add_testament(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let Request { caller, arguments, results } = request;
        let scratch = arguments.scratch;
        let topic = arguments.text((0, "topic"))?;
        let args =
            arguments.optional((1, "args"), "a list", |view| view.as_list().map(|_| view))?;
        let text_keys =
            |view: &View<'_>| View::new(view.as_raw(), view.serializer(), u8::MAX).is_ok();
        let kwargs = |view| Some(view).filter(text_keys).and_then(View::as_dict);
        let kwargs = arguments.optional((2, "kwargs"), "a dictionary with text keys", kwargs)?;
        let options = arguments.dict((3, "publish_options"))?;
        let detached = is_detached(&arguments, 4)?;

        let mut buffer = Vec::new();
        let mut written = Ok(());
        let payload = Payload::write(results.serializer(), &mut buffer, |writer| {
            match args {
                Some(args) => written = writer.value(args, scratch),
                None => writer.list(|_| ()),
            }
            if let Some(kwargs) = kwargs.filter(|kwargs| written.is_ok() && !kwargs.is_empty()) {
                written = writer.dict(|dict| dict.entries(&kwargs, scratch));
            }
        });
        written?;
        let mut publication =
            self.draft(&options, topic, &payload, scratch).map_err(as_invalid_argument)?;
        self.vet(caller, &mut publication, scratch).map_err(as_invalid_argument)?;
        let testament = Testament { detached, event: publication.keep(scratch)? };
        if testament.event.publication(scratch).is_none() {
            return Err(invalid("publish_options", "a dictionary with text keys"));
        }
        self.bequeath(caller, testament)?;
        results.id(publication.id);
        Ok(())
    }

    fn bequeath(&mut self, session: Key, testament: Testament) -> Outcome {
        let footprint = testament.event.footprint();
        self.check_room(Some(session), footprint)?;
        // Adding up the session's testaments takes time in proportion to their number.
        self.spend_effort(self.sessions[session].testaments.len());
        let testaments = &mut self.sessions[session].testaments;
        let bytes: usize =
            testaments.iter().chain([&testament]).map(|each| each.event.footprint()).sum();
        if bytes > self.config.limits.testament_bytes {
            return Err(Refusal::limit("the session has reached its limit of testaments"));
        }
        testaments.try_reserve(1).map_err(Exhausted::from)?;
        testaments.push(testament);
        self.charge(session, footprint);
        self.broadcast(session, |realm, scratch| {
            realm.sessions[session].testaments.last()?.news(scratch)
        });
        self.hold_until_known(session);
        Ok(())
    }

    pub(super) fn flush_testaments(&mut self, request: Request<'_, '_, '_>) -> Outcome {
        let detached = is_detached(&request.arguments, 0)?;
        let before = self.sessions[request.caller].testaments.len();
        self.retain_testaments(request.caller, |testament| testament.detached != detached);
        request.results.unsigned((before - self.sessions[request.caller].testaments.len()) as u64);
        self.broadcast(request.caller, |_, _| Some(News::Flushed { detached }));
        self.hold_until_known(request.caller);
        Ok(())
    }

    /// Publishes the testaments of a session that has ended, as far as its role still allows.
    pub(crate) fn execute_testaments(&mut self, session: Key, first_stamp: u64) {
        let mut testaments = mem::take(&mut self.sessions[session].testaments);
        if !META {
            return;
        }
        self.refund(session, testaments.iter().map(|each| each.event.footprint()).sum());
        testaments.sort_by_key(|testament| !testament.detached);
        let scratch = Scratch::new();
        let publications = testaments.iter().filter_map(|each| each.event.publication(&scratch));
        for (mut publication, offset) in publications.zip(0..) {
            publication.stamp = first_stamp.saturating_add(offset);
            self.witness(publication.stamp);
            if self.authorize(session, Action::Publish, publication.topic).is_ok() {
                self.counters.publications += u64::from(self.sessions[session].is_client());
                self.distribute(&publication, &scratch);
            }
        }
    }
}
