//! The subscriptions or the registrations of a realm, found by ID or by pattern.

use alloc::boxed::Box;
use core::ops::{Index, IndexMut};

use crosstie_wamp::{Id, Match, Pattern};

use crate::features::SHARED_HOST;
use crate::matcher::Matcher;
use crate::memory::entry_bytes;
use crate::region::{Exhausted, Hasher, Key, Map, Slab, keep};
use crate::shapes::Shapes;

#[derive(Debug)]
pub(crate) struct Entry<T> {
    pub(crate) id: Id,
    pub(crate) uri: Box<str>,
    pub(crate) policy: Match,
    pub(crate) created_unix_ms: u64,
    pub(crate) pace: crate::watching::Pace,
    pub(crate) members: T,
}

impl<T> Entry<T> {
    /// What each member is charged for it.
    pub(crate) fn member_bytes(&self) -> usize {
        if SHARED_HOST { entry_bytes(&self.uri, self.policy) } else { 0 }
    }

    /// Never nothing: the entry was made from a pattern.
    pub(crate) fn pattern(&self) -> Option<Pattern<'_>> {
        Pattern::new(&self.uri, self.policy).ok()
    }
}

#[derive(Debug)]
pub(crate) struct Directory<T> {
    entries: Slab<Entry<T>>,
    by_id: Map<Id, Key>,
    pub(crate) patterns: Matcher<Key>,
    pub(crate) shapes: Shapes,
}

impl<T> Directory<T> {
    pub(crate) fn new(hasher: &Hasher) -> Self {
        Self {
            entries: Slab::default(),
            by_id: Map::with_hasher(hasher.clone()),
            patterns: Matcher::new(hasher.clone()),
            shapes: Shapes::default(),
        }
    }

    pub(crate) fn create(
        &mut self,
        pattern: Pattern<'_>,
        created_unix_ms: u64,
        members: T,
    ) -> Result<Key, Exhausted> {
        let mut id = natural_id(pattern);
        while self.by_id.contains_key(&id) {
            id = id.next();
        }
        self.by_id.try_reserve(1)?;
        let (uri, policy) = (keep(pattern.as_str())?, pattern.policy());
        let key = self.entries.insert(Entry {
            id,
            uri,
            policy,
            created_unix_ms,
            pace: Default::default(),
            members,
        })?;
        self.patterns.insert(pattern, key).inspect_err(|_| drop(self.entries.remove(key)))?;
        self.by_id.insert(id, key);
        self.shapes.add(pattern);
        Ok(key)
    }

    pub(crate) fn delete(&mut self, key: Key) {
        if let Some(entry) = self.entries.remove(key) {
            self.by_id.remove(&entry.id);
            self.patterns.remove(&entry.uri, entry.policy);
            self.shapes.remove(&entry.uri, entry.policy);
        }
    }

    pub(crate) fn find(&self, pattern: Pattern<'_>) -> Option<Key> {
        self.patterns.get(pattern.as_str(), pattern.policy())
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn by_id(&self, id: Id) -> Option<Key> {
        self.by_id.get(&id).copied()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, key: Key) -> Option<&mut Entry<T>> {
        self.entries.get_mut(key)
    }

    pub(crate) fn get(&self, key: Key) -> Option<&Entry<T>> {
        self.entries.get(key)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Key, &Entry<T>)> {
        self.entries.iter()
    }
}

impl<T> Index<Key> for Directory<T> {
    type Output = Entry<T>;

    #[inline]
    fn index(&self, key: Key) -> &Entry<T> {
        &self.entries[key]
    }
}

impl<T> IndexMut<Key> for Directory<T> {
    #[inline]
    fn index_mut(&mut self, key: Key) -> &mut Entry<T> {
        &mut self.entries[key]
    }
}

/// An ID that depends on the pattern alone (FNV-1a), so that all the workers of a realm give one
/// pattern the same ID without asking each other.
fn natural_id(pattern: Pattern<'_>) -> Id {
    let bytes = pattern.policy().name().bytes().chain(pattern.as_str().bytes());
    let hash = bytes.fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    });
    Id::from_bits(hash ^ hash >> 53)
}
