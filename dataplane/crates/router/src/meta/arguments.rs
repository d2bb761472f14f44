//! The arguments of a meta procedure, each given by position or by name.

use alloc::format;

use crosstie_wamp::{Dict, Id, Items, Payload, Scratch, Uri, View, reason as standard};

use crate::Refusal;

/// A parameter's position and name.
pub(super) type Parameter = (usize, &'static str);

/// The position of a parameter that can only be given by name.
pub(super) const NAMED: usize = usize::MAX;

pub(super) struct Arguments<'a> {
    pub(super) args: Items<'a>,
    kwargs: Dict<'a>,
    pub(super) scratch: &'a Scratch,
}

impl<'a> Arguments<'a> {
    pub(super) fn new(payload: &Payload<'a>, scratch: &'a Scratch) -> Self {
        Self { args: payload.args(), kwargs: payload.kwargs(), scratch }
    }

    pub(super) fn optional<T>(
        &self,
        (position, name): Parameter,
        expected: &str,
        read: impl FnOnce(View<'a>) -> Option<T>,
    ) -> Result<Option<T>, Refusal> {
        let positional = self.args.clone().nth(position).filter(|view| !view.is_null());
        let view = positional.or_else(|| self.kwargs.get(name, self.scratch));
        view.map(|view| read(view).ok_or_else(|| invalid(name, expected))).transpose()
    }

    pub(super) fn optional_id(&self, parameter: Parameter) -> Result<Option<Id>, Refusal> {
        self.optional(parameter, "an ID", View::as_id)
    }

    pub(super) fn id(&self, parameter: Parameter) -> Result<Id, Refusal> {
        self.optional_id(parameter)?.ok_or_else(|| invalid(parameter.1, "an ID"))
    }

    pub(super) fn optional_text(&self, parameter: Parameter) -> Result<Option<&'a str>, Refusal> {
        let read =
            |view: View<'a>| view.as_str(self.scratch).filter(|text| !text.starts_with('\0'));
        self.optional(parameter, "text", read)
    }

    pub(super) fn text(&self, parameter: Parameter) -> Result<&'a str, Refusal> {
        self.optional_text(parameter)?.ok_or_else(|| invalid(parameter.1, "text"))
    }

    pub(super) fn optional_uri(&self, parameter: Parameter) -> Result<Option<&'a str>, Refusal> {
        Ok(self.optional_text(parameter)?.map(Uri::new).transpose()?.map(Uri::as_str))
    }

    pub(super) fn dict(&self, parameter: Parameter) -> Result<Dict<'a>, Refusal> {
        Ok(self.optional(parameter, "a dictionary", View::as_dict)?.unwrap_or(Dict::EMPTY))
    }
}

pub(super) fn invalid(name: &str, expected: &str) -> Refusal {
    Refusal::new(standard::INVALID_ARGUMENT, format!("`{name}` must be {expected}"))
}

/// Inside an argument, a bad option is the call's error and not the session's.
pub(super) fn as_invalid_argument(refusal: impl Into<Refusal>) -> Refusal {
    match refusal.into() {
        violation if violation.is_violation() => {
            Refusal::new(standard::INVALID_ARGUMENT, violation.message)
        }
        other => other,
    }
}
