//! The data structures, over cells of bytes. The typed containers and the variables wrap them.
//!
//! Each is known by the offset of its root: its identity, its kind, and then its own fields, which
//! are all zero when it is empty.

pub(crate) mod queue;
pub(crate) mod table;
pub(crate) mod tree;

use crate::Result;
use crate::cell::Cell;

pub(crate) const KIND: usize = 1;
/// How many elements it has.
pub(crate) const LENGTH: usize = 2;
/// The block that holds them, or the root node.
pub(crate) const BLOCK: usize = 3;
pub(crate) const CAPACITY: usize = 4;
pub(crate) const ROOT: usize = 6;

/// Is told of each key and value in turn, and says whether to go on.
pub(crate) trait Visit: FnMut(Cell, Cell) -> Result<bool> {}

impl<F: FnMut(Cell, Cell) -> Result<bool>> Visit for F {}
