//! The store on ZooKeeper: a key is a znode, and its value is the znode's data.

mod queue;
mod session;

use std::time::Duration;

use session::{Fault, Session};
use zookeeper_client::{Acls, Client, CreateMode, CreateOptions, Error as ZkError};

use crate::backend::Backend;
use crate::{Error, MAX_CHILDREN, Metastore, path};

const PERSISTENT: CreateOptions<'static> = CreateMode::Persistent.with_acls(Acls::anyone_all());

impl Metastore {
    /// The store under the znode `root` of an ensemble, whose `servers` are each `host:port`. It
    /// connects at the first operation, and again whenever its session is lost. An operation is
    /// tried for 30 seconds.
    pub fn zookeeper(servers: &[impl AsRef<str>], root: &str) -> Result<Self, Error> {
        let root = path::under("", root)?;
        if root.is_empty() {
            return Err(Error::Invalid("the root must be a znode below `/`".into()));
        }
        Ok(Self::on(ZooKeeper { session: Session::new(servers)?, root }))
    }
}

struct ZooKeeper {
    session: Session,
    root: String,
}

impl ZooKeeper {
    fn znode(&self, path: &str) -> String {
        format!("/{}", path::join(&self.root, path))
    }
}

#[tonic::async_trait]
impl Backend for ZooKeeper {
    async fn get(&self, path: &str) -> Result<Vec<u8>, Error> {
        let znode = &self.znode(path);
        self.session.retry(|client| async move { read(&client, znode).await }).await
    }

    async fn set(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        let znode = &self.znode(path);
        let set = |client: Client| async move {
            loop {
                match client.set_data(znode, value, None).await {
                    Err(ZkError::NoNode) if make(&client, znode, value).await? => return Ok(()),
                    Err(ZkError::NoNode) => {}
                    result => return Ok(result.map(drop)?),
                }
            }
        };
        self.session.retry(set).await
    }

    async fn delete(&self, path: &str) -> Result<(), Error> {
        let znode = &self.znode(path);
        self.session.retry(|client| async move { remove(&client, znode).await }).await
    }

    async fn children(&self, path: &str) -> Result<Vec<String>, Error> {
        let znode = &self.znode(path);
        let list = |client: Client| async move {
            let (_, names) = tokio::join!(client.sync(znode), client.list_children(znode));
            Ok(or_empty(names)?)
        };
        let mut names: Vec<String> = self.session.retry(list).await?;
        names.retain(|name| !name.starts_with('.'));
        names.sort();
        Ok(names)
    }

    async fn changed(&self, path: &str, known: &[u8]) -> Result<Vec<u8>, Error> {
        let znode = &self.znode(path);
        let look = |client: Client| async move {
            let (_, watcher) = client.check_and_watch_stat(znode).await?;
            Ok((read(&client, znode).await?, watcher))
        };
        loop {
            match self.session.retry(look).await {
                Ok((value, _)) if value != known => return Ok(value),
                // The end of the session fires it too.
                Ok((_, watcher)) => drop(watcher.changed().await),
                Err(Error::Unavailable(_)) => {}
                Err(error) => return Err(error),
            }
        }
    }

    async fn enqueue(&self, path: &str, value: &[u8]) -> Result<(), Error> {
        self.append(&self.znode(path), value).await
    }

    async fn dequeue(&self, path: &str, timeout: Duration) -> Result<Vec<u8>, Error> {
        self.take(&self.znode(path), timeout).await
    }
}

/// Syncs first, so that a write made through another server of the ensemble is seen.
async fn read(client: &Client, znode: &str) -> Result<Vec<u8>, Fault> {
    let (_, data) = tokio::join!(client.sync(znode), client.get_data(znode));
    Ok(or_empty(data.map(|(data, _)| data))?)
}

/// Makes a znode and its parents. False if somebody else made or removed one meanwhile.
async fn make(client: &Client, znode: &str, value: &[u8]) -> Result<bool, Fault> {
    for path in path::lineage(&znode[1..]) {
        let (step, parent) = (format!("/{path}"), format!("/{}", path::split(path).0));
        if client.check_stat(&step).await?.is_some() {
            continue;
        }
        let siblings = or_empty(client.list_children(&parent).await)?;
        if siblings.iter().filter(|name| !name.starts_with('.')).count() >= MAX_CHILDREN {
            return Err(Fault::Own(Error::too_many_children()));
        }
        match client.create(&step, if step == znode { value } else { &[] }, &PERSISTENT).await {
            Ok(_) if step == znode => return Ok(true),
            Ok(_) | Err(ZkError::NodeExists | ZkError::NoNode) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(false)
}

async fn remove(client: &Client, znode: &str) -> Result<(), Fault> {
    loop {
        match client.delete(znode, None).await {
            Err(ZkError::NotEmpty) => {}
            result => return Ok(or_empty(result)?),
        }
        for child in or_empty(client.list_children(znode).await)? {
            Box::pin(remove(client, &format!("{znode}/{child}"))).await?;
        }
    }
}

fn or_empty<T: Default>(result: Result<T, ZkError>) -> Result<T, ZkError> {
    match result {
        Err(ZkError::NoNode) => Ok(T::default()),
        result => result,
    }
}
