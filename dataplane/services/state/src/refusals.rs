//! The errors of shared-memory services.

use crosstie_router::{Refusal, reason as own};
use crosstie_shm::Error;
use crosstie_wamp::reason;

pub(crate) const NO_SUCH_SERVICE: &str = "crosstie.error.no_such_service";
pub(crate) const CONFLICT: &str = "crosstie.error.conflict";
pub(crate) const FENCED: &str = "crosstie.error.fenced";

pub(crate) fn of_segment(error: Error) -> Refusal {
    let reason = match error {
        Error::Conflict(_) => CONFLICT,
        Error::Fenced => FENCED,
        Error::Invalid(_) => reason::INVALID_ARGUMENT,
        Error::Full | Error::JournalFull | Error::Os(_) => own::LIMIT_EXCEEDED,
        _ => reason::UNAVAILABLE,
    };
    Refusal::new(reason, error.to_string())
}

pub(crate) fn switched_off() -> Refusal {
    Refusal::new(reason::NOT_AUTHORIZED, "the tenant has no `spec.state`")
}

pub(crate) fn no_such_service(name: &str) -> Refusal {
    Refusal::new(NO_SUCH_SERVICE, format!("there is no service `{name}`"))
}

pub(crate) fn invalid(message: &'static str) -> Refusal {
    Refusal::new(reason::INVALID_ARGUMENT, message)
}

pub(crate) fn limit(message: String) -> Refusal {
    Refusal::new(own::LIMIT_EXCEEDED, message)
}

pub(crate) fn unavailable(message: String) -> Refusal {
    Refusal::new(reason::UNAVAILABLE, message)
}
