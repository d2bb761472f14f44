//! From a request's JSON to a WAMP message, and from the router's answer to the reply's JSON.
//!
//! Arguments are checked and then copied as they are written, so nothing about them changes.

use crosstie_crds::snapshot::BridgeType;
use crosstie_wamp::options::PublishOptions;
use crosstie_wamp::{Dict, MAX_NESTING, Message, Scratch, Serializer, View, Writer};

use crate::request::Denial;

/// The options that a publisher may give.
const OPTIONS: [&str; 9] = [
    "eligible",
    "eligible_authid",
    "eligible_authrole",
    "exclude",
    "exclude_authid",
    "exclude_authrole",
    "exclude_me",
    "forward_for",
    "retain",
];

/// The PUBLISH or CALL that `body` asks for.
pub(crate) fn request(kind: BridgeType, body: &[u8], max_nesting: u8) -> Result<Vec<u8>, Denial> {
    let scratch = &Scratch::new();
    let fields = View::new(body, Serializer::Json, max_nesting)
        .map_err(|error| Denial::bad_request(format!("the body is not valid JSON: {error}")))?
        .as_dict()
        .ok_or_else(|| Denial::bad_request("the body must be a JSON object"))?;
    let wrong = |name, expected| Denial::bad_request(format!("`{name}` must be {expected}"));
    let (code, name) = if kind == BridgeType::Call { ("48", "procedure") } else { ("16", "topic") };
    let uri = fields.get(name, scratch).filter(|uri| uri.as_str(scratch).is_some());
    let uri = uri.ok_or_else(|| wrong(name, "given, as text"))?;

    // PHP and Lua write an empty object and an empty list alike.
    let given = |name| fields.get(name, scratch).filter(|view| !is_empty(*view));
    let args = given("args")
        .map(|args| args.as_list().map(|_| args).ok_or_else(|| wrong("args", "a list")));
    let object = |name| {
        let checked = |view: View<'_>| view.as_dict().is_some();
        given(name)
            .map(|view| checked(view).then_some(view).ok_or_else(|| wrong(name, "an object")))
            .transpose()
    };
    let options = match kind {
        BridgeType::Call => b"{}".to_vec(),
        BridgeType::Publish => {
            options(&object("options")?.and_then(View::as_dict).unwrap_or(Dict::EMPTY), scratch)?
        }
    };
    let mut elements = vec![code.as_bytes(), b"1", &options, uri.as_raw()];
    match (args.transpose()?.map(View::as_raw), object("kwargs")?) {
        (args, Some(kwargs)) => elements.extend([args.unwrap_or(b"[]"), kwargs.as_raw()]),
        (args, None) => elements.extend(args),
    }
    Ok([b"[", &*elements.join(&b','), b"]"].concat())
}

fn is_empty(view: View<'_>) -> bool {
    view.as_list().is_some_and(|list| list.is_empty())
        || view.as_dict().is_some_and(|dict| dict.is_empty())
}

fn options<'a>(given: &Dict<'a>, scratch: &'a Scratch) -> Result<Vec<u8>, Denial> {
    let invalid =
        |error: &dyn std::fmt::Display| Denial::bad_request(format!("in `options`, {error}"));
    // The router would refuse it, but never sees an option that is left out below.
    if PublishOptions::read(given, scratch).map_err(|error| invalid(&error))?.has_unknown_filter {
        return Err(invalid(&"`eligible_` and `exclude_` filter only by `authid` and `authrole`"));
    }
    let mut out = Vec::new();
    let written = Writer::new(Serializer::Json, &mut out).dict(|options| {
        options.key("acknowledge").bool(true);
        let mut known = given.entries(scratch).filter(|(key, _)| OPTIONS.contains(key));
        known.try_for_each(|(key, value)| options.key(key).value(value, scratch))
    });
    written.map(|()| out).map_err(|error| invalid(&error))
}

/// The reply for the router's `answer`, unless that is not the end of the request.
pub(crate) fn reply(answer: &[u8]) -> Option<Vec<u8>> {
    let scratch = Scratch::new();
    let message = Message::decode(answer, Serializer::Json, MAX_NESTING, &scratch).ok()?;
    let elements: Vec<_> =
        View::new(answer, Serializer::Json, MAX_NESTING).ok()?.as_list()?.collect();
    let element = |at: usize| elements.get(at).filter(|view| !is_empty(**view) && !view.is_null());
    // A transparent payload is bytes in place of the list.
    let args = |at| {
        element(at).map(|view| match view.as_list() {
            Some(_) => view.as_raw().to_vec(),
            None => [b"[", view.as_raw(), b"]"].concat(),
        })
    };
    let kwargs = |at| element(at).map(|view| view.as_raw());
    Some(match message {
        Message::Published { publication, .. } => format!(r#"{{"id":{publication}}}"#).into(),
        Message::Result { .. } => match (args(3).as_deref(), kwargs(4)) {
            (args, None) => object(&[("args", args.unwrap_or(b"[null]"))]),
            (None, Some(kwargs)) => object(&[("kwargs", kwargs)]),
            (Some(args), Some(kwargs)) => object(&[("args", args), ("kwargs", kwargs)]),
        },
        Message::Error { .. } => object(&[
            ("error", elements.get(4)?.as_raw()),
            ("args", args(5).as_deref().unwrap_or(b"[]")),
            ("kwargs", kwargs(6).unwrap_or(b"{}")),
        ]),
        _ => return None,
    })
}

/// An error reply whose arguments are `message`, if there is one.
pub(crate) fn error(error: &str, message: Option<&str>) -> Vec<u8> {
    let mut out = Vec::new();
    Writer::new(Serializer::Json, &mut out).dict(|reply| {
        reply.key("error").text(error);
        reply.key("args").list(|args| message.into_iter().for_each(|text| args.text(text).done()));
        reply.key("kwargs").dict(|_| ());
    });
    out
}

fn object(fields: &[(&str, &[u8])]) -> Vec<u8> {
    let fields = fields.iter().map(|(name, json)| [b"\"", name.as_bytes(), b"\":", json].concat());
    [b"{", &*fields.collect::<Vec<_>>().join(&b','), b"}"].concat()
}
