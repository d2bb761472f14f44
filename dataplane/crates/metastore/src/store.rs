//! Keys, groups and queues.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::backend::Backend;
use crate::{Error, Json, MAX_VALUE_BYTES, Serializer, path};

const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// A handle on a store, cheap to clone. Each write of one key is atomic and durable.
pub struct Metastore<S = Json> {
    pub(crate) backend: Arc<dyn Backend>,
    group: Arc<str>,
    serializer: Arc<S>,
}

impl Metastore {
    pub(crate) fn on(backend: impl Backend + 'static) -> Self {
        Self { backend: Arc::new(backend), group: "".into(), serializer: Arc::new(Json) }
    }
}

impl<S: Serializer> Metastore<S> {
    /// The same store, seen from the key `group`: nothing outside it can be named.
    pub fn group(&self, group: &str) -> Result<Self, Error> {
        Ok(Self { group: self.locate(group)?.into(), ..self.clone() })
    }

    /// The same store, with values written and read by `serializer`.
    pub fn with_serializer<T: Serializer>(&self, serializer: T) -> Metastore<T> {
        let (backend, group) = (self.backend.clone(), self.group.clone());
        Metastore { backend, group, serializer: Arc::new(serializer) }
    }

    /// The value of a key, if it has one.
    pub async fn get_key<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>, Error> {
        self.unpack(path, &self.get_bytes(path).await?)
    }

    /// Stores a value, making the key's parents where they are missing.
    pub async fn update_key<T: Serialize + ?Sized>(
        &self,
        path: &str,
        value: &T,
    ) -> Result<(), Error> {
        self.update_bytes(path, &self.pack(path, value)?).await
    }

    /// Removes a key with all keys and queues below it. It need not exist.
    pub async fn delete(&self, path: &str) -> Result<(), Error> {
        self.backend.delete(&self.locate_key(path)?).await
    }

    /// The names of a key's children, sorted. A missing key has none.
    pub async fn list(&self, path: &str) -> Result<Vec<String>, Error> {
        self.backend.children(&self.locate(path)?).await
    }

    /// Appends to the queue at `path`.
    pub async fn enqueue<T: Serialize + ?Sized>(&self, path: &str, value: &T) -> Result<(), Error> {
        self.enqueue_bytes(path, &self.pack(path, value)?).await
    }

    /// Takes the oldest item of a queue, waiting up to `timeout` for one, or without end. No item
    /// is handed out twice. Dropping the future can lose the item that it was taking.
    pub async fn dequeue<T: DeserializeOwned>(
        &self,
        path: &str,
        timeout: Option<Duration>,
    ) -> Result<Option<T>, Error> {
        self.unpack(path, &self.dequeue_bytes(path, timeout).await?)
    }

    /// [`get_key`](Self::get_key) without the serializer. Empty stands for no value.
    pub async fn get_bytes(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.backend.get(&self.locate_key(path)?).await
    }

    /// [`update_key`](Self::update_key) without the serializer. Empty stands for no value.
    pub async fn update_bytes(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        self.backend.set(&self.locate_key(path)?, checked(value)?).await
    }

    /// [`enqueue`](Self::enqueue) without the serializer.
    pub async fn enqueue_bytes(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        if value.is_empty() {
            return Err(Error::Invalid("a queue item cannot be empty".into()));
        }
        self.backend.enqueue(&self.locate_key(path)?, checked(value)?).await
    }

    /// [`dequeue`](Self::dequeue) without the serializer. Empty means that the time ran out.
    pub async fn dequeue_bytes(
        &self,
        path: &str,
        timeout: Option<Duration>,
    ) -> Result<Vec<u8>, Error> {
        let (path, start) = (self.locate_key(path)?, Instant::now());
        loop {
            let left = timeout.unwrap_or(Duration::MAX).saturating_sub(start.elapsed());
            let item = self.backend.dequeue(&path, left.min(LONGEST_WAIT)).await?;
            if !item.is_empty() || left <= LONGEST_WAIT {
                return Ok(item);
            }
        }
    }

    fn locate(&self, path: &str) -> Result<String, Error> {
        path::under(&self.group, path)
    }

    pub(crate) fn locate_key(&self, path: &str) -> Result<String, Error> {
        if matches!(path, "" | "/") {
            return Err(Error::Invalid("the root can only be listed: name a key".into()));
        }
        self.locate(path)
    }

    pub(crate) fn pack<T: Serialize + ?Sized>(
        &self,
        path: &str,
        value: &T,
    ) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        let unfit = |cause| Error::Serialization { path: path.into(), cause };
        self.serializer.pack(value, &mut bytes).map_err(unfit)?;
        if bytes.is_empty() {
            return Err(unfit("it became no bytes at all".into()));
        }
        checked(&bytes)?;
        Ok(bytes)
    }

    pub(crate) fn unpack<T: DeserializeOwned>(
        &self,
        path: &str,
        bytes: &[u8],
    ) -> Result<Option<T>, Error> {
        let value = (!bytes.is_empty()).then(|| self.serializer.unpack(bytes));
        value.transpose().map_err(|cause| Error::Serialization { path: path.into(), cause })
    }
}

fn checked(value: &[u8]) -> Result<&[u8], Error> {
    if value.len() > MAX_VALUE_BYTES {
        let size = value.len();
        return Err(Error::Invalid(format!("the value has {size} bytes, and 512 KiB is the most")));
    }
    Ok(value)
}

impl<S> Clone for Metastore<S> {
    fn clone(&self) -> Self {
        let Self { backend, group, serializer } = self;
        Self { backend: backend.clone(), group: group.clone(), serializer: serializer.clone() }
    }
}

impl<S> fmt::Debug for Metastore<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Metastore").field("group", &self.group).finish_non_exhaustive()
    }
}
