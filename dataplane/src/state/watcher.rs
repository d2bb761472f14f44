//! Follows a service's change log for one client. It has no queue: it reads when its client can take more.

use crosstie_identity::Scope;
use crosstie_proto::state::{Update, WatchRequest};
use crosstie_router::Refusal;
use crosstie_state::wire;
use tokio::sync::watch;

use super::service::Use;
use super::session::Session;

/// After a reset that came of falling behind, so that a fast writer does not cause one after another.
const RESET_REST: std::time::Duration = std::time::Duration::from_millis(50);

pub(super) struct Watcher {
    session: Session,
    service: Use,
    changed: watch::Receiver<()>,
    prefix: String,
    revision: u64,
    has_started: bool,
    was_behind: bool,
}

impl Watcher {
    pub(super) async fn start(session: Session, request: WatchRequest) -> Result<Self, Refusal> {
        session.authorise(&request.service, Scope::VariableRead)?;
        let service = session.join(&request.service).await?;
        let (changed, prefix, revision) = (service.subscribe(), request.prefix, request.after);
        Ok(Self {
            session,
            service,
            changed,
            prefix,
            revision,
            has_started: false,
            was_behind: false,
        })
    }

    /// At least one update. The first comes at once, and may be empty.
    pub(super) async fn next(&mut self) -> Result<Vec<Update>, Refusal> {
        if std::mem::take(&mut self.was_behind) {
            tokio::time::sleep(RESET_REST).await;
        }
        loop {
            self.changed.mark_unchanged();
            let (revision, prefix) = (self.revision, self.prefix.clone());
            let read = self.service.run(move |now| {
                let updates =
                    now.segment.read(|view| now.variables.updates(view, revision, &prefix))?;
                Ok((updates, now.segment.size()))
            });
            let (mut updates, bytes) = read.await?;
            // After the read, so that nothing written since a revocation gets out.
            self.session.authorise(&self.service.name, Scope::VariableRead)?;
            self.revision = updates.last().map_or(revision, |last| last.revision);
            updates.retain(|update| update.reset || !update.changes.is_empty());
            let is_first = !std::mem::replace(&mut self.has_started, true);
            if let Some(update) = updates.first() {
                self.was_behind = update.reset && !is_first;
                let service_bytes = if update.reset { bytes } else { 0 };
                return Ok(updates
                    .into_iter()
                    .map(|each| Update { service_bytes, ..wire::send_update(each) })
                    .collect());
            }
            if is_first {
                return Ok(vec![Update { revision: self.revision, ..Update::default() }]);
            }
            tokio::select! {
                _ = self.changed.changed() => {}
                why = self.service.closed.wait() => return Err(why.clone()),
                why = self.session.ended() => return Err(why),
            }
        }
    }
}
