//! A bound on what a set of wildcard patterns can make one match cost.
//!
//! A pattern's *shape* is its number of components, and which of them are empty. Among patterns of
//! one shape, a URI leads down one path of the trie. So a match takes at most one step for each
//! component of each shape in use, however many patterns there are.

use alloc::collections::BTreeMap;

use crosstie_wamp::{Match, Pattern};

use crate::Refusal;
use crate::features::SHARED_HOST;

/// There are only 510 shapes of up to this many components, so they are always allowed.
const SHORT_COMPONENTS: usize = 8;
/// How many longer shapes a realm's subscriptions may have, and as many its registrations.
const MAX_LONG_SHAPES: usize = 256;

/// How many patterns have each long shape.
#[derive(Debug, Default)]
pub(crate) struct Shapes([BTreeMap<u64, usize>; SHARED_HOST as usize]);

/// One bit for each component, set if it is empty, below a bit that marks the length.
fn long_shape(text: &str, policy: Match) -> Option<u64> {
    let is_long =
        SHARED_HOST && policy == Match::Wildcard && text.split('.').count() > SHORT_COMPONENTS;
    is_long.then(|| text.split('.').fold(1, |shape, part| shape << 1 | u64::from(part.is_empty())))
}

impl Shapes {
    /// Refuses a client's pattern if its shape would be one too many. Another worker's patterns are
    /// never refused, since that worker has checked them against what it knew.
    pub(crate) fn check(&self, pattern: Pattern<'_>) -> Result<(), Refusal> {
        match (self.0.first(), long_shape(pattern.as_str(), pattern.policy())) {
            (Some(counts), Some(shape))
                if counts.len() >= MAX_LONG_SHAPES && !counts.contains_key(&shape) =>
            {
                Err(Refusal::limit(
                    "the realm's wildcards of more than 8 components may have 256 arrangements of empty components",
                ))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn add(&mut self, pattern: Pattern<'_>) {
        if let (Some(counts), Some(shape)) =
            (self.0.first_mut(), long_shape(pattern.as_str(), pattern.policy()))
        {
            *counts.entry(shape).or_default() += 1;
        }
    }

    pub(crate) fn remove(&mut self, text: &str, policy: Match) {
        if let (Some(counts), Some(shape)) = (self.0.first_mut(), long_shape(text, policy)) {
            match counts.get_mut(&shape) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(counts.remove(&shape)),
            }
        }
    }
}
