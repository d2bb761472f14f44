//! Several operations on variables that take effect together, or not at all.

use super::{Edit, Variables, check};
use crate::{Error, Result, Transaction};

const MAX_OPERATIONS: usize = 256;

/// One step of a batch. It sees the steps before it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Gives the variable these bytes.
    Set(Vec<u8>),
    /// Deletes the variable, if it exists.
    Delete,
    /// Adds to a variable that holds a 64-bit integer in decimal. One that does not exist is 0.
    Add(i64),
    /// Fails the batch unless the variable has this version, or with 0 does not exist.
    Expect(u64),
    /// Fails the batch unless the lock of this name is held under this token.
    Fence(u64),
}

/// Up to 256 operations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Batch(Vec<(String, Operation)>);

impl Batch {
    /// A batch with no operations yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an operation on the variable or lock `name`.
    pub fn with(mut self, name: impl Into<String>, operation: Operation) -> Self {
        self.0.push((name.into(), operation));
        self
    }

    /// Adds [`Operation::Set`].
    pub fn set(self, name: impl Into<String>, value: impl Into<Vec<u8>>) -> Self {
        self.with(name, Operation::Set(value.into()))
    }

    /// Adds [`Operation::Delete`].
    pub fn delete(self, name: impl Into<String>) -> Self {
        self.with(name, Operation::Delete)
    }

    /// Adds [`Operation::Add`].
    pub fn add(self, name: impl Into<String>, amount: i64) -> Self {
        self.with(name, Operation::Add(amount))
    }

    /// Adds [`Operation::Expect`].
    pub fn expect(self, name: impl Into<String>, version: u64) -> Self {
        self.with(name, Operation::Expect(version))
    }

    /// Adds [`Operation::Fence`].
    pub fn fence(self, lock: impl Into<String>, token: u64) -> Self {
        self.with(lock, Operation::Fence(token))
    }

    /// Its operations, in order.
    pub fn operations(&self) -> &[(String, Operation)] {
        &self.0
    }
}

/// What came of a batch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Applied {
    /// The revision after it, and so the version of each variable that it set.
    pub revision: u64,
    /// The result of each [`Operation::Add`], in order.
    pub sums: Vec<i64>,
}

impl Variables {
    /// Applies a batch. If that fails, so does the whole transaction.
    pub fn apply(&self, tx: &mut Transaction<'_>, batch: &Batch) -> Result<Applied> {
        self.apply_each(tx, batch).map_err(|error| tx.fail(error))
    }

    fn apply_each(&self, tx: &mut Transaction<'_>, batch: &Batch) -> Result<Applied> {
        if batch.0.len() > MAX_OPERATIONS {
            return Err(Error::Invalid("a batch must have at most 256 operations"));
        }
        let (mut edit, mut sums, mut old) = (Edit::begin(self, tx)?, Vec::new(), Vec::new());
        for (name, operation) in &batch.0 {
            check(name, if let Operation::Set(value) = operation { value } else { &[] })?;
            match operation {
                Operation::Set(value) => edit.put(tx, name, Some(value))?,
                Operation::Delete => edit.put(tx, name, None)?,
                Operation::Add(amount) => {
                    let start =
                        self.get_into(tx, name, &mut old)?.map_or(Ok(0), |_| integer(&old))?;
                    let sum = start.checked_add(*amount);
                    let sum = sum.ok_or(Error::Invalid("the sum does not fit in 64 bits"))?;
                    edit.put(tx, name, Some(sum.to_string().as_bytes()))?;
                    sums.push(sum);
                }
                Operation::Expect(version) => {
                    if self.get_into(tx, name, &mut old)?.unwrap_or(0) != *version {
                        return Err(Error::Conflict(name.as_str().into()));
                    }
                }
                Operation::Fence(token) => self.check_lease(tx, name, *token)?,
            }
        }
        Ok(Applied { revision: edit.finish(tx)?, sums })
    }
}

fn integer(value: &[u8]) -> Result<i64> {
    let number = str::from_utf8(value).ok().and_then(|text| text.trim().parse().ok());
    number.ok_or(Error::Invalid("only a variable that holds an integer can be added to"))
}
