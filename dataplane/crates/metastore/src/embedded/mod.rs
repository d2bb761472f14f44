//! The store in one file, which one process holds.

mod tables;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tables::Tables;
use tokio::sync::{Semaphore, watch};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, timeout_at};

use crate::backend::Backend;
use crate::{Error, Metastore};

/// The threads that reads may take at once, and writes as many. The rest wait without one.
const TURNS: usize = 2;

impl Metastore {
    /// Opens or makes the store in `file`. A write is on disk before it returns.
    pub async fn embedded(file: impl Into<PathBuf>) -> Result<Self, Error> {
        Self::embedded_within(file, |_| Ok(())).await
    }

    /// [`embedded`](Self::embedded), under a quota. `quota` is told the stored bytes on opening,
    /// and before each write. It may refuse a write that would add to them, by saying why.
    pub async fn embedded_within(
        file: impl Into<PathBuf>,
        quota: impl FnMut(u64) -> Result<(), String> + Send + 'static,
    ) -> Result<Self, Error> {
        let file = file.into();
        let tables = blocking(move || Tables::open(&file, Box::new(quota))).await?;
        Ok(Self::on(Embedded {
            tables: Arc::new(tables),
            written: watch::Sender::new(()),
            reads: Semaphore::new(TURNS).into(),
            writes: Semaphore::new(TURNS).into(),
        }))
    }
}

struct Embedded {
    tables: Arc<Tables>,
    written: watch::Sender<()>,
    reads: Arc<Semaphore>,
    writes: Arc<Semaphore>,
}

impl Embedded {
    async fn run<T: Send + 'static>(
        &self,
        turns: &Arc<Semaphore>,
        path: &str,
        operation: impl FnOnce(&Tables, &str) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (tables, path) = (self.tables.clone(), path.to_owned());
        let turn = turns.clone().acquire_owned().await;
        blocking(move || {
            let _turn = turn;
            operation(&tables, &path)
        })
        .await
    }

    async fn write(
        &self,
        path: &str,
        operation: impl FnOnce(&Tables, &str) -> Result<(), Error> + Send + 'static,
    ) -> Result<(), Error> {
        // Watchers are told from the writing thread, which goes on if the caller goes away.
        let written = self.written.clone();
        self.run(&self.writes, path, move |tables, path| {
            operation(tables, path).map(|()| written.send_replace(()))
        })
        .await
    }
}

async fn blocking<T: Send + 'static>(
    operation: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    spawn_blocking(operation).await.map_err(|error| Error::Storage(error.to_string()))?
}

#[tonic::async_trait]
impl Backend for Embedded {
    async fn get(&self, path: &str) -> Result<Vec<u8>, Error> {
        self.run(&self.reads, path, Tables::get).await
    }

    async fn set(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        let value = value.to_vec();
        self.write(path, move |tables, path| tables.set(path, &value)).await
    }

    async fn delete(&self, path: &str) -> Result<(), Error> {
        self.write(path, Tables::delete).await
    }

    async fn children(&self, path: &str) -> Result<Vec<String>, Error> {
        self.run(&self.reads, path, Tables::children).await
    }

    async fn changed(&self, path: &str, known: &[u8]) -> Result<Vec<u8>, Error> {
        let mut written = self.written.subscribe();
        loop {
            let value = self.get(path).await?;
            if value != known {
                return Ok(value);
            }
            // The sender is in `self`, so it cannot have gone.
            let _ = written.changed().await;
        }
    }

    async fn enqueue(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        let value = value.to_vec();
        self.write(path, move |tables, path| tables.enqueue(path, &value)).await
    }

    async fn dequeue(&self, path: &str, timeout: Duration) -> Result<Vec<u8>, Error> {
        let (deadline, mut written) = (Instant::now() + timeout, self.written.subscribe());
        loop {
            let item = self.run(&self.writes, path, Tables::dequeue).await?;
            if !item.is_empty()
                || Instant::now() >= deadline
                || timeout_at(deadline, written.changed()).await.is_err()
            {
                return Ok(item);
            }
        }
    }
}
