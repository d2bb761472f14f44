//! Kubernetes Events, for `kubectl describe` and for alerts.

use kube::runtime::events::{Event, EventType};

use super::Context;
use crate::cache::Watched;
use crate::error::in_time;

/// The API server's limit.
const MAX_NOTE_BYTES: usize = 1024;

/// An Event only repeats what a status or Secret already says, so one that fails is not retried.
pub async fn record<K: Watched>(
    resource: &K,
    type_: EventType,
    reason: &str,
    note: &str,
    context: &Context,
) {
    let note = Some(note[..note.floor_char_boundary(MAX_NOTE_BYTES)].to_owned());
    let event =
        Event { type_, reason: reason.into(), note, action: "Reconcile".into(), secondary: None };
    if let Err(error) = in_time(context.events.publish(&event, &resource.object_ref(&()))).await {
        tracing::warn!(reason, %error, "cannot record an event");
    }
}
