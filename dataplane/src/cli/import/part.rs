//! Reading a configuration while keeping account, so that whatever was not read can be listed.

use std::cell::RefCell;
use std::collections::BTreeSet;

use serde_json::Value;

#[derive(Default)]
pub(super) struct Ledger {
    /// The paths that were read, or have a remark, with all that lies under them.
    settled: RefCell<BTreeSet<String>>,
    /// Those under which something was looked for.
    entered: RefCell<BTreeSet<String>>,
    remarks: RefCell<Vec<String>>,
}

impl Ledger {
    /// No remark quotes a value, which may be a secret.
    pub(super) fn remarks(&self, config: &Value, with_unread: bool) -> Vec<String> {
        if with_unread {
            Part::root(config, self).leave_unread();
        }
        self.remarks.take()
    }
}

/// A value and where it is. One that is absent is null.
#[derive(Clone)]
pub(super) struct Part<'a> {
    value: &'a Value,
    path: String,
    ledger: &'a Ledger,
}

impl<'a> Part<'a> {
    pub(super) fn root(value: &'a Value, ledger: &'a Ledger) -> Self {
        Self { value, path: String::new(), ledger }
    }

    fn child(&self, value: &'a Value, step: String) -> Self {
        self.ledger.entered.borrow_mut().insert(self.path.clone());
        Self { value, path: self.path.clone() + &step, ledger: self.ledger }
    }

    pub(super) fn get(&self, key: &str) -> Self {
        self.child(&self.value[key], format!(".{key}"))
    }

    /// Looks without taking.
    pub(super) fn peek(&self, key: &str) -> &'a Value {
        &self.value[key]
    }

    pub(super) fn items(&self) -> Vec<Self> {
        let items = self.value.as_array().into_iter().flatten().enumerate();
        items.map(|(index, item)| self.child(item, format!("[{index}]"))).collect()
    }

    pub(super) fn entries(&self) -> Vec<(&'a str, Self)> {
        self.value
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, _)| (&**key, self.get(key)))
            .collect()
    }

    /// Takes it whole.
    pub(super) fn value(&self) -> &'a Value {
        self.ledger.settled.borrow_mut().insert(self.path.clone());
        self.value
    }

    /// Takes it if it is text. `${NAME}` stands for that environment variable, which must be set.
    pub(super) fn text(&self) -> Option<String> {
        let text = self.value.as_str()?;
        self.value();
        let Some(name) = text.strip_prefix("${").and_then(|rest| rest.strip_suffix('}')) else {
            return Some(text.into());
        };
        std::env::var(name)
            .inspect_err(|_| self.remark(&format!("the variable {name} is not set")))
            .ok()
    }

    /// Takes it if it is a whole number.
    pub(super) fn number(&self) -> Option<u64> {
        self.value.as_u64().inspect(|_| _ = self.value())
    }

    pub(super) fn is_true(&self) -> bool {
        self.value.is_boolean() && self.value() == true
    }

    /// Takes keys that mean nothing to Crosstie's clients.
    pub(super) fn pass_over(&self, keys: &[&str]) {
        keys.iter().for_each(|key| _ = self.get(key).value());
    }

    pub(super) fn remark(&self, text: &str) {
        self.ledger
            .remarks
            .borrow_mut()
            .push(format!("{}: {text}", self.path.trim_start_matches('.')));
    }

    /// Says why it is not carried over.
    pub(super) fn leave(&self, why: &str) {
        self.value();
        self.remark(&format!("left out; {why}"));
    }

    fn leave_unread(&self) {
        let is_empty = self.value.is_null()
            || self.value.as_array().is_some_and(Vec::is_empty)
            || self.value.as_object().is_some_and(|all| all.is_empty());
        if is_empty || self.ledger.settled.borrow().contains(&self.path) {
            return;
        }
        if !self.ledger.entered.borrow().contains(&self.path)
            || !(self.value.is_array() || self.value.is_object())
        {
            return self.leave("Crosstie has no such setting");
        }
        self.items()
            .iter()
            .chain(self.entries().iter().map(|(_, part)| part))
            .for_each(Self::leave_unread);
    }
}
