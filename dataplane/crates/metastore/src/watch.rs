//! Following one key.

use serde::de::DeserializeOwned;

use crate::{Error, Json, Metastore, Serializer};

/// The values of one key. It outlives lost connections and sessions, and then catches up. Of
/// changes in quick succession, only the last may be seen.
#[derive(Debug)]
pub struct Watch<S = Json> {
    store: Metastore<S>,
    path: String,
    known: Option<Vec<u8>>,
}

impl<S: Serializer> Watch<S> {
    /// The present value at first, then the next different one. Dropping the future loses nothing.
    pub async fn next<T: DeserializeOwned>(&mut self) -> Result<Option<T>, Error> {
        let bytes = self.next_bytes().await?;
        self.store.unpack(&self.path, &bytes)
    }

    /// [`next`](Self::next) without the serializer. Empty stands for no value.
    pub async fn next_bytes(&mut self) -> Result<Vec<u8>, Error> {
        let value = match &self.known {
            None => self.store.backend.get(&self.path).await?,
            Some(known) => self.store.backend.changed(&self.path, known).await?,
        };
        Ok(self.known.insert(value).clone())
    }
}

impl<S: Serializer> Metastore<S> {
    /// Follows a key, which need not exist yet.
    pub fn watch(&self, path: &str) -> Result<Watch<S>, Error> {
        Ok(Watch { store: self.clone(), path: self.locate_key(path)?, known: None })
    }

    /// Calls `callback` with each value of a key and its full path, group included. It returns
    /// once the callback returns false, or the key is deleted.
    pub async fn watch_with_callback<T: DeserializeOwned>(
        &self,
        path: &str,
        mut callback: impl FnMut(T, &str) -> bool,
    ) -> Result<(), Error> {
        let mut watch = self.watch(path)?;
        let full_path = format!("/{}", watch.path);
        let mut value = match watch.next().await? {
            None => watch.next().await?,
            present => present,
        };
        while value.is_some_and(|value| callback(value, &full_path)) {
            value = watch.next().await?;
        }
        Ok(())
    }
}
