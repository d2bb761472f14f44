//! Keeps a service attached, and mapped if it can be, across restarts of the worker.

use std::sync::Arc;

use crosstie_proto::state::{AttachRequest, Attachment};
use tokio_util::task::AbortOnDropHandle;
use tonic::Streaming;

use crate::client::{answer, is_passing, next, persist};
use crate::link::Link;
use crate::{Client, Error};

/// The attachment lasts until the handle is dropped, or the worker refuses it.
pub(crate) async fn start(
    client: Client,
    service: Arc<str>,
    link: Arc<Link>,
) -> Result<AbortOnDropHandle<()>, Error> {
    let mut stream = attach(&client, &service, &link).await?;
    Ok(AbortOnDropHandle::new(tokio::spawn(async move {
        loop {
            let Err(error) = next(&mut stream).await else { continue };
            link.unmap(&error.to_string());
            if !is_passing(&error) {
                return;
            }
            match persist(|| attach(&client, &service, &link)).await {
                Ok(again) => stream = again,
                Err(error) => return link.unmap(&error.to_string()),
            }
        }
    })))
}

async fn attach(
    client: &Client,
    service: &str,
    link: &Arc<Link>,
) -> Result<Streaming<Attachment>, Error> {
    let request = client.request(AttachRequest { service: service.into() });
    let mut stream = answer(client.rpc().attach(request)).await?;
    let offer = next(&mut stream).await?;
    let Some(path) = client.socket.clone() else {
        link.unmap("the client is set to use only the network");
        return Ok(stream);
    };
    let mapping = link.clone();
    let mapped = tokio::task::spawn_blocking(move || mapping.map(&offer, &path)).await;
    if let Err(reason) = mapped.unwrap_or_else(|error| Err(error.into())) {
        tracing::info!(service, %reason, "using the network");
        link.unmap(&reason.to_string());
    }
    Ok(stream)
}
