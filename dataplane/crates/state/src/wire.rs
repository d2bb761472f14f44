//! What the client and the worker must agree on. It is no part of the client's API.
//!
//! On the Unix socket, the client sends `VERSION` and its ticket, and the worker its proof. The
//! client then sends `MAP` or `SUSPECT` whenever it needs a segment. The answer is one byte, with
//! the descriptors of the segment and its notice, unless the client has been sent those already.

use crosstie_proto::state as proto;
use crosstie_proto::state::operation::Kind;
use crosstie_shm::variables::{Batch, Operation, Update, Variable};

pub const VERSION: u8 = 1;
pub const MAP: u8 = b'm';
/// Like `MAP`, after the worker has checked the segment for damage.
pub const SUSPECT: u8 = b's';
/// The socket's name in the folder that a pod mounts.
pub const SOCKET_FILE: &str = "state.sock";
/// A reset may hold a whole service, with some overhead.
pub const MAX_RESPONSE_BYTES: usize = 2 << 30;

pub fn send_variable(variable: Variable) -> proto::Variable {
    proto::Variable { value: variable.value, version: variable.version }
}

pub fn take_variable(variable: proto::Variable) -> Variable {
    Variable::new(variable.value, variable.version)
}

pub fn send_update(update: Update) -> proto::Update {
    let change = |(name, variable): (_, Option<_>)| proto::Change {
        name,
        variable: variable.map(send_variable),
    };
    let changes = update.changes.into_iter().map(change).collect();
    proto::Update { revision: update.revision, reset: update.reset, changes, ..Default::default() }
}

pub fn take_update(sent: proto::Update) -> Update {
    let mut update = Update::default();
    let change = |change: proto::Change| (change.name, change.variable.map(take_variable));
    (update.revision, update.reset) = (sent.revision, sent.reset);
    update.changes = sent.changes.into_iter().map(change).collect();
    update
}

pub fn send_batch(batch: &Batch) -> Vec<proto::Operation> {
    let kind = |operation: &Operation| match operation {
        Operation::Set(value) => Some(Kind::Set(value.clone())),
        Operation::Delete => Some(Kind::Delete(true)),
        Operation::Add(amount) => Some(Kind::Add(*amount)),
        Operation::Expect(version) => Some(Kind::Expect(*version)),
        Operation::Fence(token) => Some(Kind::Fence(*token)),
        _ => None,
    };
    let operations = batch.operations().iter();
    operations
        .map(|(name, operation)| proto::Operation { name: name.clone(), kind: kind(operation) })
        .collect()
}

/// Nothing if an operation does not say what to do.
pub fn take_batch(operations: Vec<proto::Operation>) -> Option<Batch> {
    operations.into_iter().try_fold(Batch::new(), |batch, sent| {
        let operation = match sent.kind? {
            Kind::Set(value) => Operation::Set(value),
            Kind::Delete(really) => really.then_some(Operation::Delete)?,
            Kind::Add(amount) => Operation::Add(amount),
            Kind::Expect(version) => Operation::Expect(version),
            Kind::Fence(token) => Operation::Fence(token),
        };
        Some(batch.with(sent.name, operation))
    })
}
