//! WAMP errors as gRPC statuses.

use std::error::Error as _;

use crosstie_identity::reason as identity;
use crosstie_proto::gateway::value::Kind;
use crosstie_proto::gateway::{Error, Value};
use crosstie_router::{Refusal, reason as own};
use crosstie_wamp::{MAX_URI_BYTES, reason};
use prost::Message;
use tonic::{Code, Status};

use crate::tenants::NO_SUCH_TENANT;

/// The most of a remote end's own words that is repeated.
const MAX_QUOTED_BYTES: usize = 160;
/// A status travels in headers, of which clients accept 8 KiB. The URI and the text appear in
/// it twice, and grow when they are escaped.
const MAX_DETAIL_BYTES: usize = 2 << 10;
const MAX_TEXT_BYTES: usize = 512;

/// `google.rpc.Status`.
#[derive(Message)]
struct RichStatus {
    #[prost(int32, tag = 1)]
    code: i32,
    #[prost(string, tag = 2)]
    message: String,
    #[prost(message, repeated, tag = 3)]
    details: Vec<Any>,
}

/// `google.protobuf.Any`.
#[derive(Message)]
struct Any {
    #[prost(string, tag = 1)]
    type_url: String,
    #[prost(bytes, tag = 2)]
    value: Vec<u8>,
}

/// The status for a refusal. Its message is the reason, a colon, and the refusal's own message.
pub fn status_of(refusal: Refusal) -> Status {
    let mut error = Error { uri: refusal.reason.into_owned(), ..Error::default() };
    if !refusal.message.is_empty() {
        error.args.push(Value { kind: Some(Kind::StringValue(refusal.message.into_owned())) });
    }
    status_of_error(error)
}

/// The status for a WAMP error, which it carries in its details as far as there is room.
pub fn status_of_error(mut error: Error) -> Status {
    let uri = std::mem::take(&mut error.uri);
    let text = match error.args.first() {
        Some(Value { kind: Some(Kind::StringValue(text)) }) => {
            format!("{uri}: {}", shorten(text, MAX_TEXT_BYTES))
        }
        _ => uri.clone(),
    };
    let message = shorten(&text, MAX_TEXT_BYTES).to_owned();
    // The URI has been taken out, so this measures only the arguments.
    if error.encoded_len() > MAX_DETAIL_BYTES {
        let why = "the arguments take more than the 2 KiB of a status";
        error = Error { arguments_omitted: why.into(), ..Error::default() };
    }
    error.uri = shorten(&uri, MAX_URI_BYTES).into();
    let code = code(&error.uri);
    let type_url = "type.googleapis.com/crosstie.gateway.v1.Error".into();
    let details = vec![Any { type_url, value: error.encode_to_vec() }];
    let rich = RichStatus { code: code as i32, message, details };
    Status::with_details(code, rich.message.clone(), rich.encode_to_vec().into())
}

/// Says on one short line why a request to another server failed.
pub fn describe_failure(status: &Status) -> String {
    let deepest = std::iter::successors(status.source(), |&error| error.source()).last();
    let text = deepest.map_or_else(|| status.message().to_owned(), ToString::to_string);
    shorten(&text, MAX_QUOTED_BYTES).replace(char::is_control, " ")
}

fn shorten(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}

fn code(uri: &str) -> Code {
    match uri {
        reason::CANCELED => Code::Cancelled,
        reason::TIMEOUT => Code::DeadlineExceeded,
        reason::NO_SUCH_PROCEDURE | reason::NO_SUCH_REALM | NO_SUCH_TENANT => Code::NotFound,
        reason::INVALID_ARGUMENT | reason::INVALID_URI | reason::PROTOCOL_VIOLATION => {
            Code::InvalidArgument
        }
        reason::PROCEDURE_ALREADY_EXISTS | own::INVOKE_CONFLICT => Code::AlreadyExists,
        reason::NOT_AUTHORIZED | reason::NO_SUCH_ROLE | reason::DISCLOSE_ME_DISALLOWED => {
            Code::PermissionDenied
        }
        reason::AUTHENTICATION_REQUIRED
        | reason::AUTHENTICATION_DENIED
        | reason::NO_SUCH_PRINCIPAL
        | identity::EXPIRED
        | identity::REVOKED => Code::Unauthenticated,
        reason::FEATURE_NOT_SUPPORTED => Code::Unimplemented,
        reason::KILLED | own::UNREGISTERED | own::UNSUBSCRIBED => Code::Aborted,
        reason::PAYLOAD_SIZE_EXCEEDED
        | own::LIMIT_EXCEEDED
        | own::CALLEE_QUEUE_FULL
        | own::CALLER_QUEUE_FULL
        | own::MAX_CONCURRENCY_REACHED
        | own::SLOW_CONSUMER => Code::ResourceExhausted,
        reason::UNAVAILABLE
        | identity::AUTHENTICATION_FAILED
        | reason::AUTHORIZATION_FAILED
        | reason::NO_AVAILABLE_CALLEE
        | reason::SYSTEM_SHUTDOWN
        | reason::CLOSE_REALM => Code::Unavailable,
        _ => Code::Unknown,
    }
}
