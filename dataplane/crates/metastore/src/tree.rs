//! Nested maps, spread over keys.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use crate::{Error, Metastore, Serializer, path};

/// Which members of a map are collections, whose entries each get a key of their own.
///
/// Take `{"replications": {"r1": {"assignments": {"a": 1}}}}`:
///
/// | Expand | Writes |
/// |---|---|
/// | `Expand::new()` | `replications = {"r1": {"assignments": {"a": 1}}}` |
/// | `.member("replications")` | `replications/r1 = {"assignments": {"a": 1}}` |
/// | `.nested("replications", Expand::new().member("assignments"))` | `replications/r1/assignments/a = 1` |
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Expand(BTreeMap<String, Option<Expand>>);

impl Expand {
    /// Expands nothing: each member is one key.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives each entry of the member `name` one key.
    #[must_use]
    pub fn member(mut self, name: &str) -> Self {
        self.0.insert(name.into(), None);
        self
    }

    /// Treats each entry of the member `name` as a map in its turn, expanded by `entries`.
    #[must_use]
    pub fn nested(mut self, name: &str, entries: Expand) -> Self {
        self.0.insert(name.into(), Some(entries));
        self
    }
}

/// How the value at one key is stored, if it is a map.
#[derive(Clone, Copy)]
enum Shape<'a> {
    Whole,
    Members(&'a Expand),
    Entries(Option<&'a Expand>),
}

impl Shape<'_> {
    fn of_child(self, name: &str) -> Self {
        match self {
            Self::Members(expand) => {
                expand.0.get(name).map_or(Self::Whole, |entries| Self::Entries(entries.as_ref()))
            }
            Self::Entries(Some(expand)) => Self::Members(expand),
            Self::Entries(None) | Self::Whole => Self::Whole,
        }
    }
}

struct Write {
    path: String,
    value: Vec<u8>,
    /// A scalar stands where a map was to be expanded, and so replaces what is below.
    prunes: bool,
}

impl<S: Serializer> Metastore<S> {
    /// Writes `members` below `path`, leaving other keys as they are. Nothing is written if a
    /// name or value is unfit, but others can see the keys change one by one.
    pub async fn update_keys(
        &self,
        path: &str,
        members: &Map<String, Value>,
        expand: &Expand,
    ) -> Result<(), Error> {
        let mut writes = Vec::new();
        self.plan(path.trim_start_matches('/'), members, Shape::Members(expand), &mut writes)?;
        for Write { path, value, prunes } in writes {
            self.update_bytes(&path, &value).await?;
            if prunes {
                for child in self.list(&path).await? {
                    self.delete(&path::join(&path, &child)).await?;
                }
            }
        }
        Ok(())
    }

    /// Reads what [`update_keys`](Self::update_keys) wrote with the same `expand`.
    pub async fn get_keys(&self, path: &str, expand: &Expand) -> Result<Map<String, Value>, Error> {
        self.read(path.trim_start_matches('/'), Shape::Members(expand)).await
    }

    fn plan(
        &self,
        parent: &str,
        members: &Map<String, Value>,
        shape: Shape<'_>,
        writes: &mut Vec<Write>,
    ) -> Result<(), Error> {
        for (name, value) in members {
            path::check_name(name)?;
            let (path, shape) = (path::join(parent, name), shape.of_child(name));
            self.locate_key(&path)?;
            let is_expanded = !matches!(shape, Shape::Whole);
            match value {
                Value::Object(members) if is_expanded => {
                    writes.push(Write { path: path.clone(), value: Vec::new(), prunes: false });
                    self.plan(&path, members, shape, writes)?;
                }
                _ => {
                    let value = self.pack(&path, value)?;
                    writes.push(Write { path, value, prunes: is_expanded });
                }
            }
        }
        Ok(())
    }

    async fn read(&self, parent: &str, shape: Shape<'_>) -> Result<Map<String, Value>, Error> {
        let mut members = Map::new();
        for name in self.list(parent).await? {
            let (path, shape) = (path::join(parent, &name), shape.of_child(&name));
            let value = match (self.get_key(&path).await?, shape) {
                (Some(value), _) => value,
                (None, Shape::Whole) => continue,
                (None, _) => Value::Object(Box::pin(self.read(&path, shape)).await?),
            };
            members.insert(name, value);
        }
        Ok(members)
    }
}
