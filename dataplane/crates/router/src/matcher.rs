//! Finding the patterns that match a URI, at a cost that does not grow with their number.

use alloc::boxed::Box;

use core::hash::BuildHasher;
use core::ops::ControlFlow;

use crosstie_wamp::{Match, Pattern, reason};
use hashbrown::HashTable;
use smallvec::SmallVec;

use crate::Refusal;
use crate::region::{Exhausted, Hasher, Key, Map, Slab, keep};

/// Each component of a prefix or wildcard takes a node, many times its own size.
pub(crate) fn check_depth(pattern: Pattern<'_>) -> Result<Pattern<'_>, Refusal> {
    const MAX_COMPONENTS: usize = 24;
    if pattern.policy() != Match::Exact && pattern.as_str().split('.').count() > MAX_COMPONENTS {
        return Err(Refusal::new(reason::INVALID_URI, "a pattern may have at most 24 components"));
    }
    Ok(pattern)
}

/// A map from patterns to values.
#[derive(Debug)]
pub(crate) struct Matcher<V> {
    exact: Map<Box<str>, V>,
    prefix: Trie<V>,
    wildcard: Trie<V>,
}

impl<V: Copy> Matcher<V> {
    pub(crate) fn new(hasher: Hasher) -> Self {
        Self {
            exact: Map::with_hasher(hasher.clone()),
            prefix: Trie::new(hasher.clone()),
            wildcard: Trie::new(hasher),
        }
    }

    pub(crate) fn insert(&mut self, pattern: Pattern<'_>, value: V) -> Result<(), Exhausted> {
        let text = pattern.as_str();
        match pattern.policy() {
            Match::Exact => {
                self.exact.try_reserve(1)?;
                self.exact.insert(keep(text)?, value);
                Ok(())
            }
            Match::Prefix => self.prefix.insert(text, value),
            Match::Wildcard => self.wildcard.insert(text, value),
        }
    }

    pub(crate) fn remove(&mut self, text: &str, policy: Match) {
        match policy {
            Match::Exact => drop(self.exact.remove(text)),
            Match::Prefix => self.prefix.remove(text),
            Match::Wildcard => self.wildcard.remove(text),
        }
    }

    /// The value of this very pattern.
    #[cfg_attr(not(target_os = "none"), inline(always))]
    pub(crate) fn get(&self, text: &str, policy: Match) -> Option<V> {
        match policy {
            Match::Exact => self.exact.get(text).copied(),
            Match::Prefix => self.prefix.nodes[self.prefix.find(text)?].value,
            Match::Wildcard => self.wildcard.nodes[self.wildcard.find(text)?].value,
        }
    }

    #[inline]
    pub(crate) fn longest_prefix(&self, uri: &str) -> Option<V> {
        let mut longest = None;
        self.prefix.each_prefix(uri, |value| longest = Some(value));
        longest
    }

    /// The matching wildcard that keeps to the URI's own components for longest.
    #[inline]
    pub(crate) fn best_wildcard(&self, uri: &str) -> Option<V> {
        self.wildcard.each_wildcard(uri, ControlFlow::Break)
    }

    /// Visits every pattern that matches.
    #[inline]
    pub(crate) fn each_match(&self, uri: &str, mut visit: impl FnMut(V)) {
        self.get(uri, Match::Exact).into_iter().for_each(&mut visit);
        self.prefix.each_prefix(uri, &mut visit);
        self.wildcard.each_wildcard(uri, |value| {
            visit(value);
            ControlFlow::Continue(())
        });
    }
}

/// A tree of URI components, with all its edges in one hash table.
#[derive(Debug)]
struct Trie<V> {
    nodes: Slab<Node<V>>,
    edges: HashTable<Key>,
    hasher: Hasher,
    root: Option<Key>,
}

#[derive(Debug)]
struct Node<V> {
    parent: Option<Key>,
    label: SmallVec<[u8; 16]>,
    value: Option<V>,
    children: u32,
    /// The sum of their keys. Most nodes have one child, which this finds without the table.
    sum_of_children: Key,
    /// How many children have a value, for each length of label, shortest first. A prefix may end
    /// inside a component, and these are the only lengths worth looking up.
    endings: SmallVec<[(u16, u32); 2]>,
    /// How many children have children of their own.
    branches: u32,
}

impl<V: Copy> Trie<V> {
    fn new(hasher: Hasher) -> Self {
        Self { nodes: Slab::default(), edges: HashTable::new(), hasher, root: None }
    }

    #[inline]
    fn child(&self, parent: Key, label: &[u8]) -> Option<Key> {
        let Node { children, sum_of_children: only, .. } = self.nodes[parent];
        if children < 2 {
            return (children == 1 && *self.nodes[only].label == *label).then_some(only);
        }
        let parent = Some(parent);
        let is_it = |key: &Key| {
            let node = &self.nodes[*key];
            node.parent == parent && *node.label == *label
        };
        self.edges.find(edge_hash(&self.hasher, parent, label), is_it).copied()
    }

    fn find(&self, text: &str) -> Option<Key> {
        text.split('.').try_fold(self.root?, |node, label| self.child(node, label.as_bytes()))
    }

    fn insert(&mut self, text: &str, value: V) -> Result<(), Exhausted> {
        let mut node = match self.root {
            Some(root) => root,
            None => self.add(None, "")?,
        };
        self.root = Some(node);
        let mut parent = node;
        for label in text.split('.') {
            parent = node;
            node = match self.child(parent, label.as_bytes()) {
                Some(child) => child,
                None => self.add(Some(parent), label).inspect_err(|_| self.prune(parent))?,
            };
        }
        self.nodes[parent].endings.try_reserve(1).inspect_err(|_| self.prune(node))?;
        if self.nodes[node].value.replace(value).is_none() {
            let length = self.nodes[node].label.len() as u16;
            let endings = &mut self.nodes[parent].endings;
            match endings.binary_search_by_key(&length, |ending| ending.0) {
                Ok(index) => endings[index].1 += 1,
                Err(index) => endings.insert(index, (length, 1)),
            }
        }
        Ok(())
    }

    fn add(&mut self, parent: Option<Key>, label: &str) -> Result<Key, Exhausted> {
        let Self { nodes, edges, hasher, .. } = self;
        let rehash = |nodes: &Slab<Node<V>>, key: Key| {
            edge_hash(hasher, nodes[key].parent, &nodes[key].label)
        };
        edges.try_reserve(1, |key| rehash(nodes, *key))?;
        let (text, mut label) = (label, SmallVec::new());
        label.try_reserve_exact(text.len())?;
        label.extend_from_slice(text.as_bytes());
        let node = Node {
            parent,
            label,
            value: None,
            children: 0,
            sum_of_children: Key::ZERO,
            endings: SmallVec::new(),
            branches: 0,
        };
        let key = nodes.insert(node)?;
        edges.insert_unique(rehash(nodes, key), key, |key| rehash(nodes, *key));
        if let Some(parent) = parent {
            nodes[parent].children += 1;
            nodes[parent].sum_of_children.toggle(key);
            if let (1, Some(above)) = (nodes[parent].children, nodes[parent].parent) {
                nodes[above].branches += 1;
            }
        }
        Ok(key)
    }

    fn remove(&mut self, text: &str) {
        let Some(key) = self.find(text) else { return };
        let node = &mut self.nodes[key];
        let length = node.label.len() as u16;
        if let (Some(_), Some(parent)) = (node.value.take(), node.parent) {
            self.nodes[parent].endings.retain_mut(|ending| {
                ending.1 -= u32::from(ending.0 == length);
                ending.1 > 0
            });
        }
        self.prune(key);
    }

    /// Frees `key` and its ancestors, as far as they lead to nothing.
    fn prune(&mut self, mut key: Key) {
        while self.nodes[key].children == 0 && self.nodes[key].value.is_none() {
            let Some(node) = self.nodes.remove(key) else { return };
            let hash = edge_hash(&self.hasher, node.parent, &node.label);
            if let Ok(edge) = self.edges.find_entry(hash, |found| *found == key) {
                edge.remove();
            }
            let Some(parent) = node.parent else {
                self.root = None;
                // The tables may have grown to much of a microcontroller's heap.
                if cfg!(target_os = "none") {
                    *self = Self::new(self.hasher.clone());
                }
                return;
            };
            self.nodes[parent].children -= 1;
            self.nodes[parent].sum_of_children.toggle(key);
            if let (0, Some(above)) = (self.nodes[parent].children, self.nodes[parent].parent) {
                self.nodes[above].branches -= 1;
            }
            key = parent;
        }
    }

    /// Visits the prefixes of `uri`, shortest first.
    #[inline]
    fn each_prefix(&self, uri: &str, mut visit: impl FnMut(V)) {
        let Some(mut key) = self.root else { return };
        for component in uri.as_bytes().split(|&byte| byte == b'.') {
            let node = &self.nodes[key];
            let labels = node.endings.iter().map_while(|ending| component.get(..ending.0.into()));
            labels
                .filter_map(|label| self.nodes[self.child(key, label)?].value)
                .for_each(&mut visit);
            match (node.branches > 0).then(|| self.child(key, component)).flatten() {
                Some(child) => key = child,
                None => return,
            }
        }
    }

    /// Visits the wildcards that match `uri`, best first, until one breaks.
    #[inline]
    fn each_wildcard(&self, uri: &str, mut visit: impl FnMut(V) -> ControlFlow<V>) -> Option<V> {
        let (mut key, uri) = (self.root?, uri.as_bytes());
        let is_dot = |byte: &u8| *byte == b'.';
        // Where the component below `key` starts; past the end once the URI is used up.
        let mut start = 0;
        let mut literal_tried = false;
        loop {
            if let Some(rest) = uri.get(start..) {
                let component = rest.split(is_dot).next().unwrap_or_default();
                let literal = if literal_tried { None } else { self.child(key, component) };
                if let Some(child) = literal.or_else(|| self.child(key, b"")) {
                    (key, start, literal_tried) = (child, start + component.len() + 1, false);
                    continue;
                }
            } else if let Some(ControlFlow::Break(value)) = self.nodes[key].value.map(&mut visit) {
                return Some(value);
            }
            // Climbs to the nearest literal edge, whose wildcard sibling is still to be tried.
            loop {
                let node = &self.nodes[key];
                key = node.parent?;
                start = uri[..start - 1].iter().rposition(is_dot).map_or(0, |dot| dot + 1);
                if !node.label.is_empty() {
                    break;
                }
            }
            literal_tried = true;
        }
    }
}

#[inline]
fn edge_hash(hasher: &Hasher, parent: Option<Key>, label: &[u8]) -> u64 {
    hasher.hash_one((parent, label))
}
