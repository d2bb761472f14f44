//! `Register`.

use crosstie_proto::gateway::register_request::Kind as Request;
use crosstie_proto::gateway::register_response::Kind as Response;
use crosstie_proto::gateway::{
    self, Interrupt, Invocation, InvocationError, InvocationResult, RegisterRequest,
    RegisterResponse, Registered, Registration,
};
use crosstie_router::Refusal;
use crosstie_wamp::options::Invoke;
use crosstie_wamp::{Kind, Message, Uri};
use futures_util::stream::{self, BoxStream};
use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use crate::session::{Details, REQUEST, Session, flag, match_policy};
use crate::status;
use crate::values::{Arguments, Unfit};

type Responses = mpsc::Sender<Result<RegisterResponse, Status>>;

/// The first message of the RPC.
pub(crate) async fn registration(
    requests: &mut Streaming<RegisterRequest>,
) -> Result<Registration, Status> {
    match requests.message().await?.and_then(|request| request.kind) {
        Some(Request::Registration(registration)) => Ok(registration),
        _ => Err(Status::invalid_argument("the first message must be a `registration`")),
    }
}

pub(crate) fn register(
    session: Session,
    registration: Registration,
    requests: Streaming<RegisterRequest>,
) -> Result<BoxStream<'static, Result<RegisterResponse, Status>>, Status> {
    let policy = match_policy(registration.r#match)?;
    let invoke = invoke(registration.invoke)?;
    session.send(Kind::Register, 3, Arguments::default(), |register| {
        register.unsigned(REQUEST).dict(|options| {
            options.key("match").text(policy.name()).key("invoke").text(invoke.name());
            if registration.concurrency > 0 {
                options.key("concurrency").unsigned(registration.concurrency.into());
            }
            flag(options, "force_reregister", registration.force_reregister);
            flag(options, "disclose_caller", registration.disclose_caller);
        });
        register.text(&registration.procedure);
    })?;
    // A task of its own takes answers even while the client takes no invocations. Otherwise a
    // client that reads only between its writes would wait for us, and we for it.
    let (responses, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        if let Err(status) = relay(session, &registration.procedure, requests, &responses).await {
            let _ = responses.send(Err(status)).await;
        }
    });
    Ok(Box::pin(stream::poll_fn(move |context| receiver.poll_recv(context))))
}

fn invoke(policy: i32) -> Result<Invoke, Status> {
    Ok(match policy.try_into().map_err(|_| Status::invalid_argument("`invoke` is unknown"))? {
        gateway::Invoke::Unspecified | gateway::Invoke::Single => Invoke::Single,
        gateway::Invoke::RoundRobin => Invoke::RoundRobin,
        gateway::Invoke::Random => Invoke::Random,
        gateway::Invoke::First => Invoke::First,
        gateway::Invoke::Last => Invoke::Last,
    })
}

async fn relay(
    session: Session,
    procedure: &str,
    mut requests: Streaming<RegisterRequest>,
    responses: &Responses,
) -> Result<(), Status> {
    // The router's verdict comes first, even for a client that has closed its side already.
    let mut answered = false;
    loop {
        tokio::select! {
            () = responses.closed() => return Ok(()),
            request = async { session.ready().await; requests.message().await }, if answered => match request? {
                Some(request) => answer(&session, request)?,
                None => return Ok(()),
            },
            (room, next) = async { (responses.reserve().await, next(&session, procedure).await) } => {
                answered = true;
                match (room, next?) {
                    (Ok(room), Ok(kind)) => room.send(Ok(RegisterResponse { kind: Some(kind) })),
                    (Err(_), _) => return Ok(()),
                    (_, Err((invocation, unfit))) => {
                        let Refusal { reason, message, .. } = unfit.into();
                        fail(&session, invocation, &reason, status::explanation(&message))?;
                    }
                }
            }
        }
    }
}

/// The next message for the client, or an invocation that it cannot be sent.
async fn next(
    session: &Session,
    procedure: &str,
) -> Result<Result<Response, (u64, Unfit)>, Status> {
    let next = session.next(|message, scratch| match message {
        Message::Registered { registration, .. } => {
            Some(Ok(Response::Registered(Registered { registration_id: registration.get() })))
        }
        Message::Interrupt { request, .. } => {
            Some(Ok(Response::Interrupt(Interrupt { invocation_id: request.get() })))
        }
        Message::Invocation { request, details, payload, .. } => {
            let details = Details(details, scratch);
            let invocation = |Arguments { args, kwargs }| {
                Response::Invocation(Invocation {
                    invocation_id: request.get(),
                    procedure: details.text("procedure").unwrap_or(procedure).into(),
                    args,
                    kwargs,
                    receive_progress: details.flag("receive_progress"),
                    caller: details.identity("caller"),
                })
            };
            Some(
                Arguments::read(&payload, session.tree_room, scratch)
                    .map(invocation)
                    .map_err(|unfit| (request.get(), unfit)),
            )
        }
        _ => None,
    });
    next.await
}

fn answer(session: &Session, request: RegisterRequest) -> Result<(), Status> {
    match request.kind {
        Some(Request::Result(InvocationResult { invocation_id, args, kwargs, progress })) => {
            session.send(Kind::Yield, 2, Arguments { args, kwargs }, |message| {
                message.unsigned(invocation_id).dict(|options| flag(options, "progress", progress));
            })
        }
        Some(Request::Error(InvocationError { invocation_id, error })) => {
            let gateway::Error { uri, args, kwargs, .. } = error.unwrap_or_default();
            Uri::new(&uri)
                .map_err(|why| Status::invalid_argument(format!("in `error.uri`, {why}")))?;
            fail(session, invocation_id, &uri, Arguments { args, kwargs })
        }
        _ => Err(Status::invalid_argument("every later message must be a `result` or an `error`")),
    }
}

fn fail(session: &Session, invocation: u64, uri: &str, arguments: Arguments) -> Result<(), Status> {
    session.send(Kind::Error, 4, arguments, |error| {
        error.unsigned(Kind::Invocation as u64).unsigned(invocation).dict(|_| ());
        error.text(uri);
    })
}
