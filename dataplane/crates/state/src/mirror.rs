//! A copy of a service's variables in this process.

use std::collections::HashMap;

use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use crate::{Error, ErrorKind, Update, Variable, Watch};

/// Variables that are read with no round trip. Each batch appears whole, a little after it was
/// applied. While the worker cannot be reached, it keeps what it had.
pub struct Mirror {
    copy: watch::Receiver<Result<Contents, Error>>,
    _follower: AbortOnDropHandle<()>,
}

#[derive(Default)]
struct Contents {
    revision: u64,
    variables: HashMap<String, Variable>,
}

impl Mirror {
    pub(crate) async fn start(mut watch: Watch) -> Result<Self, Error> {
        let mut contents = Contents::default();
        contents.apply(watch.next().await?);
        let (sender, copy) = watch::channel(Ok(contents));
        let follower = tokio::spawn(async move {
            loop {
                let update = match watch.next().await {
                    Ok(update) => update,
                    Err(error) => return drop(sender.send_replace(Err(error))),
                };
                sender.send_modify(|copy| {
                    if let Ok(contents) = copy {
                        contents.apply(update);
                    }
                });
            }
        });
        Ok(Self { copy, _follower: AbortOnDropHandle::new(follower) })
    }

    /// A copy of a variable. It fails once the service is deleted or the credential no longer holds.
    pub fn get(&self, name: &str) -> Result<Option<Variable>, Error> {
        Ok(self.copy.borrow().as_ref().map_err(Error::clone)?.variables.get(name).cloned())
    }

    /// Waits until it holds the write that gave one of its variables this version.
    pub async fn reach(&self, version: u64) -> Result<(), Error> {
        let mut copy = self.copy.clone();
        let copy =
            copy.wait_for(|copy| !copy.as_ref().is_ok_and(|copy| copy.revision < version)).await;
        let copy =
            copy.map_err(|_| Error::new(ErrorKind::Unavailable, "the runtime has stopped"))?;
        copy.as_ref().map(drop).map_err(Error::clone)
    }
}

impl Contents {
    fn apply(&mut self, update: Update) {
        if update.reset {
            self.variables.clear();
        }
        for (name, variable) in update.changes {
            match variable {
                Some(variable) => self.variables.insert(name, variable),
                None => self.variables.remove(&name),
            };
        }
        self.revision = update.revision;
    }
}
