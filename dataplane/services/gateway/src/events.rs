//! `Publish` and `Subscribe`.

use crosstie_proto::gateway::subscribe_response::Kind as Response;
use crosstie_proto::gateway::{
    Audience, Event, PublishRequest, PublishResponse, SubscribeRequest, SubscribeResponse,
    Subscribed,
};
use crosstie_wamp::{Kind, Message, Writer};
use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use tonic::Status;

use crate::session::{Details, REQUEST, Session, flag, match_policy};
use crate::values::Arguments;

pub(crate) async fn publish(
    session: Session,
    request: PublishRequest,
) -> Result<PublishResponse, Status> {
    let PublishRequest { topic, args, kwargs, disclose_me, retain, eligible, exclude, .. } =
        request;
    session.send(Kind::Publish, 3, Arguments { args, kwargs }, |publish| {
        publish.unsigned(REQUEST).dict(|options| {
            flag(options, "acknowledge", true);
            flag(options, "disclose_me", disclose_me);
            flag(options, "retain", retain);
            // An audience that was computed and came out empty must not mean everybody.
            if eligible == Some(Audience::default()) {
                options.key("eligible").list(|_| ());
            }
            write_audience("eligible", eligible.unwrap_or_default(), options);
            write_audience("exclude", exclude.unwrap_or_default(), options);
        });
        publish.text(&topic);
    })?;
    let published = session.next(|message, _| match message {
        Message::Published { publication, .. } => Some(publication.get()),
        _ => None,
    });
    Ok(PublishResponse { publication_id: published.await? })
}

fn write_audience(name: &str, audience: Audience, options: &mut Writer<'_>) {
    if !audience.session_ids.is_empty() {
        let ids = audience.session_ids.into_iter();
        options.key(name).list(|list| ids.for_each(|id| list.unsigned(id).done()));
    }
    for (suffix, names) in [("_authid", audience.authids), ("_authrole", audience.authroles)] {
        if !names.is_empty() {
            let key = [name, suffix].concat();
            options.key(&key).list(|list| names.iter().for_each(|name| list.text(name).done()));
        }
    }
}

pub(crate) fn subscribe(
    session: Session,
    request: SubscribeRequest,
) -> Result<BoxStream<'static, Result<SubscribeResponse, Status>>, Status> {
    let policy = match_policy(request.r#match)?;
    session.send(Kind::Subscribe, 3, Arguments::default(), |subscribe| {
        subscribe.unsigned(REQUEST).dict(|options| {
            options.key("match").text(policy.name());
            flag(options, "get_retained", request.get_retained);
        });
        subscribe.text(&request.topic);
    })?;
    let responses = stream::try_unfold((session, request.topic), async |(session, topic)| {
        let kind = Some(next(&session, &topic).await?);
        Ok(Some((SubscribeResponse { kind }, (session, topic))))
    });
    Ok(responses.boxed())
}

async fn next(session: &Session, topic: &str) -> Result<Response, Status> {
    let next = session.next(|message, scratch| match message {
        Message::Subscribed { subscription, .. } => {
            Some(Response::Subscribed(Subscribed { subscription_id: subscription.get() }))
        }
        Message::Event { publication, details, payload, .. } => {
            let details = Details(details, scratch);
            // One publisher's odd event must not end another client's subscription.
            let (Arguments { args, kwargs }, arguments_omitted) =
                match Arguments::read(&payload, session.tree_room, scratch) {
                    Ok(arguments) => (arguments, String::new()),
                    Err(unfit) => (Arguments::default(), unfit.to_string()),
                };
            Some(Response::Event(Event {
                publication_id: publication.get(),
                topic: details.text("topic").unwrap_or(topic).into(),
                args,
                kwargs,
                retained: details.flag("retained"),
                publisher: details.identity("publisher"),
                arguments_omitted,
            }))
        }
        _ => None,
    });
    next.await
}
