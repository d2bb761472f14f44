//! Follows a service's change log for one client. It has no queue: it reads when its client can take more.

use std::time::Duration;

use crosstie_identity::Scope;
use crosstie_proto::state::{Update, WatchRequest};
use crosstie_router::Refusal;
use crosstie_state::wire;
use tokio::sync::watch;

use crate::budget::BudgetedUpdates;
use crate::requester::Requester;
use crate::service::ServiceHandle;

/// After a reset that came of falling behind, so that a fast writer does not cause one after another.
const RESET_REST: Duration = Duration::from_millis(50);

pub(crate) struct Watcher {
    requester: Requester,
    service: ServiceHandle,
    changed: watch::Receiver<()>,
    prefix: String,
    revision: u64,
    has_started: bool,
    was_behind: bool,
    was_persistent: bool,
}

impl Watcher {
    pub(crate) async fn start(
        requester: Requester,
        request: WatchRequest,
    ) -> Result<Self, Refusal> {
        requester.authorise(&request.service, Scope::VariableRead)?;
        let service = requester.join(&request.service, request.must_exist).await?;
        let changed = service.subscribe();
        let prefix = request.prefix;
        let revision = request.after;
        Ok(Self {
            requester,
            service,
            changed,
            prefix,
            revision,
            has_started: false,
            was_behind: false,
            was_persistent: false,
        })
    }

    /// At least one update. The first comes at once, and may be empty.
    pub(crate) async fn next(&mut self) -> Result<BudgetedUpdates, Refusal> {
        if std::mem::take(&mut self.was_behind) {
            tokio::time::sleep(RESET_REST).await;
        }
        loop {
            self.changed.mark_unchanged();
            let is_mirror = self.requester.access.caller().is_none();
            let persistent = self.service.is_kept();
            let mut held = match is_mirror {
                true => BudgetedUpdates::exempt(self.read(persistent).await?),
                false => tokio::select! {
                    biased;
                    held = self.requester.budget().hold(Duration::MAX, || self.read(persistent)) => held?,
                    why = self.requester.access.revoked() => return Err(why),
                },
            };
            // After the read, so that nothing written since a revocation gets out.
            self.requester.authorise(&self.service.name, Scope::VariableRead)?;
            self.revision = held.updates.last().map_or(self.revision, |last| last.revision);
            held.updates.retain(|update| update.reset || !update.changes.is_empty());
            let is_first = !std::mem::replace(&mut self.has_started, true);
            let is_news = std::mem::replace(&mut self.was_persistent, persistent) != persistent;
            if let Some(update) = held.updates.first() {
                self.was_behind = update.reset && !is_first;
                return Ok(held);
            }
            if is_first || is_mirror && is_news {
                held.updates.push(Update {
                    revision: self.revision,
                    persistent,
                    ..Update::default()
                });
                return Ok(held);
            }
            drop(held);
            tokio::select! {
                _ = self.changed.changed() => {}
                why = self.service.closed.wait() => return Err(why.clone()),
                why = self.requester.access.revoked() => return Err(why),
            }
        }
    }

    async fn read(&self, persistent: bool) -> Result<Vec<Update>, Refusal> {
        let revision = self.revision;
        let prefix = self.prefix.clone();
        let read = self.service.run(move |now| {
            let updates =
                now.segment.read(|view| now.variables.updates(view, revision, &prefix))?;
            let sent = updates.into_iter().map(|each| {
                let service_bytes = if each.reset { now.segment.size() } else { 0 };
                Update { service_bytes, persistent, ..wire::send_update(each) }
            });
            Ok(sent.collect())
        });
        read.await
    }
}
