//! `Call` and `CallWithProgress`.

use crosstie_host::grpc::status_of;
use crosstie_proto::gateway::{CallRequest, CallResponse};
use crosstie_wamp::{Kind, Message};
use futures_util::stream::{self, BoxStream};
use tonic::Status;

use crate::session::{Details, REQUEST, Session, flag};
use crate::values::Arguments;

pub(crate) async fn call(session: Session, request: CallRequest) -> Result<CallResponse, Status> {
    start(&session, request, false)?;
    result(&session).await
}

pub(crate) fn call_with_progress(
    session: Session,
    request: CallRequest,
) -> Result<BoxStream<'static, Result<CallResponse, Status>>, Status> {
    start(&session, request, true)?;
    Ok(Box::pin(stream::try_unfold(Some(session), async |session| {
        let Some(session) = session else { return Ok(None) };
        let result = result(&session).await?;
        let more = result.progress.then_some(session);
        Ok(Some((result, more)))
    })))
}

fn start(session: &Session, request: CallRequest, progress: bool) -> Result<(), Status> {
    let CallRequest { procedure, args, kwargs, disclose_me, .. } = request;
    session.send(Kind::Call, 3, Arguments { args, kwargs }, |call| {
        call.unsigned(REQUEST).dict(|options| {
            flag(options, "receive_progress", progress);
            flag(options, "disclose_me", disclose_me);
        });
        call.text(&procedure);
    })
}

async fn result(session: &Session) -> Result<CallResponse, Status> {
    let result = session.next(|message, scratch| {
        let Message::Result { details, payload, .. } = message else { return None };
        let progress = Details(details, scratch).flag("progress");
        let arguments = Arguments::read(&payload, session.tree_room, scratch);
        Some(arguments.map(|Arguments { args, kwargs }| CallResponse { args, kwargs, progress }))
    });
    result.await?.map_err(|unfit| status_of(unfit.into()))
}
