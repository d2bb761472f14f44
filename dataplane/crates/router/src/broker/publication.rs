//! Accepting a publication, and keeping one for later.

use alloc::boxed::Box;

use crosstie_wamp::options::PublishOptions;
use crosstie_wamp::{Dict, Id, Kind, Message, Payload, Scratch, Uri, Writer, reason as standard};

use crate::features::{Feature, RETENTION};
use crate::region::{Exhausted, Key, Stored, keep};
use crate::session::Origin;
use crate::{Action, Disclose, Realm, Refusal};

/// An event on its way to the subscribers of its topic.
#[derive(Clone, Debug)]
pub(crate) struct Publication<'a> {
    pub(crate) id: Id,
    pub(crate) stamp: u64,
    pub(crate) topic: &'a str,
    /// The options as they were sent, from which `options` was read.
    pub(crate) dict: Dict<'a>,
    pub(crate) options: &'a PublishOptions<'a>,
    pub(crate) payload: Payload<'a>,
    /// The publisher, unless it asked for its own event.
    pub(crate) excluded: Option<Key>,
    /// The publisher, if it is disclosed.
    pub(crate) origin: Option<Origin<'a>>,
    /// Whether it goes on to other workers. Each makes its own meta events and testaments.
    pub(crate) travels: bool,
}

impl<'a> Publication<'a> {
    /// PUBLISH, with the publication's ID in place of the request's.
    pub(crate) fn to_message(&self) -> Message<'a> {
        Message::Publish {
            request: self.id,
            options: self.dict.clone(),
            topic: self.topic,
            payload: self.payload,
        }
    }
    /// Whether it has lists of eligible or excluded receivers.
    #[inline]
    pub(crate) fn is_addressed(&self) -> bool {
        let o = self.options;
        let names = [o.eligible_authid, o.eligible_authrole, o.exclude_authid, o.exclude_authrole];
        self.names_sessions() || names.iter().any(Option::is_some)
    }

    pub(crate) fn names_sessions(&self) -> bool {
        self.options.eligible.is_some() || self.options.exclude.is_some()
    }

    /// Whether its lists let `receiver` have it.
    pub(crate) fn admits(&self, receiver: Origin<'_>) -> bool {
        fn passes<T: Ord>(value: T, eligible: Option<&[T]>, excluded: Option<&[T]>) -> bool {
            let listed = |list: &[T]| list.binary_search(&value).is_ok();
            eligible.is_none_or(listed) && !excluded.is_some_and(listed)
        }
        let o = self.options;
        passes(receiver.session, o.eligible, o.exclude)
            && passes(receiver.authid, o.eligible_authid, o.exclude_authid)
            && passes(receiver.authrole, o.eligible_authrole, o.exclude_authrole)
    }

    /// Writes the entries of an EVENT's details.
    #[inline]
    pub(crate) fn write_details(&self, with_topic: bool, details: &mut Writer<'_>) {
        if with_topic {
            details.key("topic").text(self.topic);
        }
        if let Some(origin) = &self.origin {
            origin.write(["publisher", "publisher_authid", "publisher_authrole"], details);
        }
        self.options.relayed.write(details);
    }

    pub(crate) fn keep(&self, scratch: &Scratch) -> Result<Kept, Exhausted> {
        let origin = match &self.origin {
            Some(origin) => Some((origin.session, keep(origin.authid)?, keep(origin.authrole)?)),
            None => None,
        };
        let publish = Stored::copy(&self.to_message(), self.payload.serializer(), scratch)?;
        Ok(Kept { id: self.id, stamp: self.stamp, addressed: self.is_addressed(), origin, publish })
    }
}

/// The options are large and mostly absent, so a publication only points to them.
#[inline]
pub(crate) fn read_options<'a>(
    dict: &Dict<'a>,
    scratch: &'a Scratch,
) -> Result<&'a PublishOptions<'a>, Refusal> {
    if dict.is_empty() {
        return Ok(&PublishOptions::NONE);
    }
    Ok(scratch.try_alloc(PublishOptions::read(dict, scratch)?).map_err(|_| Exhausted)?)
}

/// A publication that is retained, in a history, or a testament.
#[derive(Debug)]
pub(crate) struct Kept {
    pub(crate) id: Id,
    pub(crate) stamp: u64,
    pub(super) addressed: bool,
    origin: Option<(Id, Box<str>, Box<str>)>,
    publish: Stored,
}

impl Kept {
    /// Nothing only when `scratch` has no memory.
    pub(crate) fn publication<'a>(&'a self, scratch: &'a Scratch) -> Option<Publication<'a>> {
        let Message::Publish { options: dict, topic, payload, .. } =
            self.publish.message(scratch)?
        else {
            return None;
        };
        let options = read_options(&dict, scratch).ok()?;
        let origin = self.origin.as_ref();
        let origin = origin.map(|(session, authid, authrole)| Origin {
            session: *session,
            authid,
            authrole,
        });
        Some(Publication {
            id: self.id,
            stamp: self.stamp,
            topic,
            dict,
            options,
            payload,
            excluded: None,
            travels: false,
            origin,
        })
    }

    /// What reading it costs, as [`Realm::spend_effort`] counts.
    pub(crate) fn effort(&self) -> usize {
        2 + self.publish.head_bytes() / 16
    }

    /// Its place in the order that all workers agree on.
    pub(crate) fn rank(&self) -> (u64, Id) {
        (self.stamp, self.id)
    }

    /// The bytes that it counts for against a limit.
    pub(crate) fn footprint(&self) -> usize {
        let names = self.origin.as_ref().map_or(0, |(_, authid, role)| authid.len() + role.len());
        size_of::<Self>() + names + self.publish.footprint()
    }
}

impl Realm {
    #[inline]
    pub(crate) fn publish(
        &mut self,
        session: Key,
        request: Id,
        dict: &Dict<'_>,
        topic: &str,
        payload: &Payload<'_>,
        scratch: &Scratch,
    ) -> Result<(), Refusal> {
        let mut publication = self.draft(dict, topic, payload, scratch)?;
        let acknowledge = publication.options.acknowledge == Some(true);
        match self.vet(session, &mut publication, scratch) {
            Ok(()) => {}
            Err(refusal) if acknowledge || refusal.is_violation() => return Err(refusal),
            // A publisher that asks for no acknowledgement is told of no error either.
            Err(refusal) => {
                self.counters.not_authorized +=
                    u64::from(refusal.reason == standard::NOT_AUTHORIZED);
                return Ok(());
            }
        }
        self.counters.publications += 1;
        publication.travels = self.mesh.has_peers();
        self.distribute(&publication, scratch);
        if acknowledge {
            self.acknowledge(session, Kind::Published, &[request, publication.id]);
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn draft<'a>(
        &mut self,
        dict: &Dict<'a>,
        topic: &'a str,
        payload: &Payload<'a>,
        scratch: &'a Scratch,
    ) -> Result<Publication<'a>, Refusal> {
        Ok(Publication {
            options: read_options(dict, scratch)?,
            id: self.random_id(),
            stamp: self.stamp(),
            topic,
            dict: dict.clone(),
            payload: *payload,
            excluded: None,
            travels: false,
            origin: None,
        })
    }

    /// Checks that `session` may publish this, and fills in what depends on the publisher.
    #[inline(always)]
    pub(crate) fn vet<'a>(
        &self,
        session: Key,
        publication: &mut Publication<'a>,
        scratch: &'a Scratch,
    ) -> Result<(), Refusal> {
        let options = publication.options;
        if options.relayed.is_passthru()
            && !self.sessions[session].features.has(Feature::PublisherPassthru)
        {
            return Err(Refusal::violation("the publisher did not announce payload_passthru_mode"));
        }
        if Uri::new(publication.topic)?.is_reserved() {
            return Err(Refusal::reserved());
        }
        let rule = self.authorize(session, Action::Publish, publication.topic)?;
        if options.has_unknown_filter {
            let message = "`eligible_` and `exclude_` filter only by `authid` and `authrole`";
            return Err(Refusal::new(standard::OPTION_NOT_ALLOWED, message));
        }
        if rule.disclose.decide(options.disclose_me)? {
            publication.origin = Some(self.origin(session).in_scratch(scratch).ok_or(Exhausted)?);
        }
        publication.excluded = Some(session).filter(|_| options.exclude_me != Some(false));
        Ok(())
    }

    /// Gives a publication to this realm's subscribers, histories and retained events.
    #[inline]
    pub(crate) fn distribute(&mut self, publication: &Publication<'_>, scratch: &Scratch) {
        let retained = RETENTION && publication.options.retain == Some(true);
        if retained {
            self.retain(publication, scratch);
        }
        let archived = self.fan_out(publication, scratch);
        // Every worker keeps what is retained or in a history, for its later subscribers.
        if publication.travels && (retained || archived || !self.mesh.audience.is_empty()) {
            self.forward(publication, retained || archived, scratch);
        }
    }
}

impl Disclose {
    /// Whether a sender is disclosed, given its `disclose_me` option.
    #[inline]
    pub(crate) fn decide(self, disclose_me: Option<bool>) -> Result<bool, Refusal> {
        match (self, disclose_me == Some(true)) {
            (Self::Never, true) => Err(Refusal::new(
                standard::DISCLOSE_ME_DISALLOWED,
                "the role may not disclose its identity",
            )),
            (Self::Always, _) => Ok(true),
            (_, asked) => Ok(asked),
        }
    }
}
