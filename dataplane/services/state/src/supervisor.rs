//! What is done to a service one step at a time: handing its segment out, checking and saving it,
//! and moving it. Every method blocks.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use crosstie_host::budget::Budget;
use crosstie_host::tenants::{Caller, Claim};
use crosstie_identity::{Grant, Scope};
use crosstie_router::Refusal;
use crosstie_shm::variables::Update;
use crosstie_shm::{Access, Error, Image};

use crate::archive::Archive;
use crate::generation::{Generation, verify};
use crate::memory::Reservation;
use crate::refusals;
use crate::rules::{self, Rules};
use crate::service::SharedService;

/// Past this many, it is cheaper to move than to remember them.
const MAX_HOLDERS: usize = 4096;

pub(crate) struct SegmentSupervisor {
    /// The size that the settings ask for.
    pub(crate) bytes: u64,
    /// Absent for a mirror.
    pub(crate) claim: Option<Claim>,
    pub(crate) reservation: Reservation,
    pub(crate) archive: Option<Archive>,
    /// Everybody who was given the current segment. Leaving does not take a mapping away.
    holders: Vec<(Grant, Access)>,
    sound: Option<Image>,
    /// The generation and sequence number that `sound` is known to cover.
    checked: Option<(u64, u64)>,
    unsaved: bool,
    /// Writes before this are on disk.
    saved_until: Option<Instant>,
}

/// What a local client needs to map a service.
pub(crate) struct Handout {
    pub(crate) generation: u64,
    pub(crate) access: Access,
    /// The segment and its notice.
    pub(crate) descriptors: [OwnedFd; 2],
}

/// Why a service moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Revocation,
    Stall,
    Damage,
    Resize,
    Turnover,
}

impl Cause {
    pub(crate) fn of(error: &Error) -> Option<Self> {
        match error {
            Error::Timeout | Error::Moved => Some(Self::Stall),
            Error::Corrupt(_) | Error::NotFound | Error::WrongType(_) => Some(Self::Damage),
            _ => None,
        }
    }
}

impl SegmentSupervisor {
    pub(crate) fn new(budget: &Arc<Budget>) -> Self {
        Self {
            bytes: 0,
            claim: None,
            reservation: Reservation::new(budget.clone()),
            archive: None,
            holders: Vec::new(),
            sound: None,
            checked: None,
            unsaved: false,
            saved_until: None,
        }
    }

    /// The current generation's descriptors, unless its number is `had`.
    pub(crate) fn hand_out(
        &mut self,
        service: &SharedService,
        caller: &Caller,
        had: Option<u64>,
    ) -> Result<Option<Handout>, Refusal> {
        service.check_open()?;
        rules::authorise(caller, &service.name, Scope::VariableRead)?;
        self.resume(service)?;
        if self.holders.len() >= MAX_HOLDERS {
            self.relocate(service, Cause::Turnover)?;
        }
        let generation = service.current();
        if had == Some(generation.number) {
            return Ok(None);
        }
        let writes = !service.is_mirror
            && rules::authorise(caller, &service.name, Scope::VariableWrite).is_ok();
        let access = if writes { Access::Write } else { Access::Read };
        let descriptors =
            || Ok([generation.segment.share(access)?, generation.segment.share_notice()?]);
        let descriptors = descriptors().map_err(refusals::of_segment)?;
        self.holders.push((caller.grant().clone(), access));
        Ok(Some(Handout { generation: generation.number, access, descriptors }))
    }

    /// Moves the service if its segment has been halted.
    pub(crate) fn resume(&mut self, service: &SharedService) -> Result<(), Refusal> {
        let is_halted = service.current().segment.is_retired();
        if is_halted { self.relocate(service, Cause::Revocation) } else { Ok(()) }
    }

    /// Follows a change of the tenant's settings.
    pub(crate) fn review(&mut self, service: &SharedService) -> Result<(), Refusal> {
        let allowed = |(grant, access): &(Grant, Access)| {
            rules::still_allow(&service.tenant, grant, &service.name, *access)
        };
        if !self.holders.iter().all(allowed) {
            self.relocate(service, Cause::Revocation)?;
        }
        let rules = Rules::of(&service.tenant, &service.name)?;
        let Some(claim) = &mut self.claim else { return Ok(()) };
        service.persistent.fetch_or(rules.persistent, Ordering::Relaxed);
        if rules.bytes == self.bytes {
            return Ok(());
        }
        claim.resize(rules.bytes)?;
        let resized = self.reservation.resize(rules.bytes).and_then(|()| {
            self.bytes = rules.bytes;
            self.relocate(service, Cause::Resize)
        });
        self.claim.iter_mut().for_each(|claim| claim.restore(service.current().segment.size()));
        resized
    }

    /// Moves the service to a fresh segment, which nobody holds yet. If that fails, it is closed.
    pub(crate) fn relocate(
        &mut self,
        service: &SharedService,
        cause: Cause,
    ) -> Result<(), Refusal> {
        service.check_open()?;
        let tenant = service.tenant.name();
        let name = &*service.name;
        tracing::info!(tenant, service = name, ?cause, "moving a service to a fresh segment");
        let whole = self.retire(service);
        let mut fresh = Generation::new(self.bytes, self.sound.as_ref());
        if service.is_mirror {
            self.sound = None;
        } else if !whole || cause == Cause::Damage {
            fresh = fresh.and_then(Generation::restart);
        }
        match fresh {
            Ok(fresh) => {
                self.holders.clear();
                service.replace(fresh);
                service.counters.moves.fetch_add(1, Ordering::Relaxed);
                Ok(())
            }
            Err(error) => {
                let refusal = refusals::unavailable(format!("the service has no segment: {error}"));
                let _ = service.closed.set(refusal.clone());
                self.save(service).and(Err(refusal))
            }
        }
    }

    /// Gives a mirror new contents, which its readers see all at once.
    pub(crate) fn reset(
        &mut self,
        service: &SharedService,
        bytes: u64,
        all: &Update,
    ) -> Result<(), Refusal> {
        service.check_open()?;
        self.reservation.resize(bytes)?;
        let fresh = Generation::holding(bytes, all).map_err(refusals::of_segment)?;
        let _ = service.current().segment.retire();
        self.bytes = fresh.segment.size();
        self.holders.clear();
        service.replace(fresh);
        Ok(())
    }

    /// Takes a sound copy if there were writes, or if `suspect`, and saves a persistent service.
    pub(crate) fn checkpoint(
        &mut self,
        service: &SharedService,
        suspect: bool,
    ) -> Result<(), Refusal> {
        service.check_open()?;
        if service.is_mirror {
            return Ok(());
        }
        let start = Instant::now();
        let generation = service.current();
        let mark = Some(generation.position());
        if suspect || self.checked != mark {
            match generation.segment.image().and_then(verify) {
                Ok(image) => (self.sound, self.checked, self.unsaved) = (Some(image), mark, true),
                Err(error) => self.relocate(service, Cause::of(&error).unwrap_or(Cause::Damage))?,
            }
        }
        self.save(service)?;
        self.saved_until = Some(start).filter(|_| !self.unsaved);
        Ok(())
    }

    /// Makes sure that writes before `time` are on disk. One save serves all who waited for it.
    pub(crate) fn cover(&mut self, service: &SharedService, time: Instant) -> Result<(), Refusal> {
        if self.saved_until.is_some_and(|until| until > time) {
            Ok(())
        } else {
            self.checkpoint(service, false)
        }
    }

    /// Ends the service, and with `keep` saves its last state.
    pub(crate) fn close(
        &mut self,
        service: &SharedService,
        why: Refusal,
        keep: bool,
    ) -> Result<(), Refusal> {
        let mut saved = Ok(());
        if service.closed.set(why).is_ok() {
            self.retire(service);
            saved = if keep { self.save(service) } else { saved };
        }
        *self = Self::new(self.reservation.budget());
        saved
    }

    /// Makes the segment's last state the sound copy. False if it was damaged, and the copy is older.
    fn retire(&mut self, service: &SharedService) -> bool {
        match service.current().segment.retire().and_then(verify) {
            Ok(image) => {
                self.sound = Some(image);
                self.unsaved = true;
                true
            }
            Err(error) => {
                let tenant = service.tenant.name();
                let name = &*service.name;
                tracing::error!(tenant, service = name, %error, "going back to the last sound copy");
                service.losses.fetch_add(1, Ordering::Relaxed);
                service.counters.damaged.fetch_add(1, Ordering::Relaxed);
                false
            }
        }
    }

    fn save(&mut self, service: &SharedService) -> Result<(), Refusal> {
        let due = self.unsaved && service.is_persistent();
        let (true, Some(archive), Some(image)) = (due, &self.archive, &self.sound) else {
            return Ok(());
        };
        archive.save(&service.name, image).map_err(|error| {
            service.counters.save_failures.fetch_add(1, Ordering::Relaxed);
            refusals::unavailable(format!("the service has changed, but cannot be saved: {error}"))
        })?;
        self.unsaved = false;
        Ok(())
    }
}
