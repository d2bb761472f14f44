//! Queues, as sequential znodes.
//!
//! When a connection breaks, a client cannot tell whether its write was made. So each write to a
//! queue also makes a *receipt*, in the same transaction, by which a repeat knows its own work.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use tokio::time::{Instant, timeout_at};
use zookeeper_client::{
    Acls, Client, CreateMode, Error as ZkError, MultiWriteError, MultiWriter, OneshotWatcher,
};

use super::session::Fault;
use super::{PERSISTENT, ZooKeeper, make, or_empty};
use crate::{Error, MAX_QUEUE_ITEMS};

const ITEM: &str = ".item-";

impl ZooKeeper {
    pub(super) async fn append(&self, queue: &str, value: &[u8]) -> Result<(), Error> {
        let receipt = &self.new_receipt();
        let sequential = &CreateMode::PersistentSequential.with_acls(Acls::anyone_all());
        let append = |client: Client| async move {
            loop {
                let Some(stat) = client.check_stat(queue).await? else {
                    make(&client, queue, &[]).await?;
                    continue;
                };
                let is_full = stat.num_children as usize >= MAX_QUEUE_ITEMS;
                if is_full && client.check_stat(receipt).await?.is_none() {
                    return Err(Fault::Own(Error::queue_full()));
                }
                let mut writer = with_receipt(&client, receipt)?;
                writer.add_create(&format!("{queue}/{ITEM}"), value, sequential)?;
                if commit(writer).await? {
                    return Ok(());
                }
            }
        };
        self.session.retry(append).await?;
        self.discard(receipt).await;
        Ok(())
    }

    pub(super) async fn take(&self, queue: &str, timeout: Duration) -> Result<Vec<u8>, Error> {
        let deadline = Instant::now() + timeout;
        loop {
            let look = |client: Client| async move { items(&client, queue).await };
            let (names, watcher) = self.session.retry(look).await?;
            for name in &names {
                if let Some(value) = self.claim(&format!("{queue}/{name}")).await? {
                    return Ok(value);
                }
            }
            if names.is_empty() && timeout_at(deadline, watcher.changed()).await.is_err() {
                return Ok(Vec::new());
            }
        }
    }

    /// The item's value, unless another client takes it first.
    async fn claim(&self, item: &str) -> Result<Option<Vec<u8>>, Error> {
        let read =
            |client: Client| async move { Ok(or_empty(client.get_data(item).await.map(Some))?) };
        let Some((value, _)) = self.session.retry(read).await? else { return Ok(None) };
        let receipt = &self.new_receipt();
        let remove = |client: Client| async move {
            let mut writer = with_receipt(&client, receipt)?;
            writer.add_delete(item, None)?;
            commit(writer).await
        };
        if !self.session.retry(remove).await? {
            return Ok(None);
        }
        self.discard(receipt).await;
        Ok(Some(value))
    }

    fn new_receipt(&self) -> String {
        self.znode(&format!(".receipt-{:016x}", RandomState::new().hash_one(())))
    }

    /// A receipt that is left behind costs only its room.
    async fn discard(&self, receipt: &str) {
        let remove =
            |client: Client| async move { Ok(or_empty(client.delete(receipt, None).await)?) };
        let _ = self.session.retry(remove).await;
    }
}

/// The items, oldest first, and a watcher that fires when there may be more.
async fn items(client: &Client, queue: &str) -> Result<(Vec<String>, OneshotWatcher), Fault> {
    client.sync(queue).await?;
    loop {
        match client.list_and_watch_children(queue).await {
            Ok((mut names, watcher)) => {
                names.retain(|name| name.starts_with(ITEM));
                names.sort();
                return Ok((names, watcher));
            }
            Err(ZkError::NoNode) => {}
            Err(error) => return Err(error.into()),
        }
        if let (None, watcher) = client.check_and_watch_stat(queue).await? {
            return Ok((Vec::new(), watcher));
        }
    }
}

fn with_receipt<'a>(client: &'a Client, receipt: &str) -> Result<MultiWriter<'a>, ZkError> {
    let mut writer = client.new_multi_writer();
    writer.add_create(receipt, &[], &PERSISTENT)?;
    Ok(writer)
}

/// Whether the write has been made, now or by an earlier try. False if its znode has gone.
async fn commit(mut writer: MultiWriter<'_>) -> Result<bool, Fault> {
    match writer.commit().await {
        Ok(_) | Err(MultiWriteError::OperationFailed { index: 0, source: ZkError::NodeExists }) => {
            Ok(true)
        }
        Err(MultiWriteError::OperationFailed { source: ZkError::NoNode, .. }) => Ok(false),
        Err(error) => Err(Fault::Server(error.into())),
    }
}
