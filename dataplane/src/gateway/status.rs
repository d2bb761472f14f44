//! WAMP errors as gRPC statuses.

use crosstie_identity::reason as identity;
use crosstie_proto::gateway::value::Kind;
use crosstie_proto::gateway::{Error, Value};
use crosstie_router::{Refusal, reason as own};
use crosstie_wamp::reason;
use prost::Message;
use tonic::{Code, Status};

use super::values::{Arguments, Unfit};
use crate::worker::tenants::NO_SUCH_TENANT;

/// A status travels in headers, of which clients accept 8 KiB. The URI and the text appear in
/// it twice, and grow when they are escaped.
const MAX_DETAIL_BYTES: usize = 2 << 10;
const MAX_TEXT_BYTES: usize = 512;

/// `google.rpc.Status`.
#[derive(Message)]
struct Rich {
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

pub(super) fn of_error(uri: &str, arguments: Result<Arguments, Unfit>) -> Status {
    let text = match arguments.as_ref().ok().and_then(|arguments| arguments.args.first()) {
        Some(Value { kind: Some(Kind::StringValue(text)) }) => {
            format!("{uri}: {}", &text[..text.floor_char_boundary(MAX_TEXT_BYTES)])
        }
        _ => uri.into(),
    };
    let message = text[..text.floor_char_boundary(MAX_TEXT_BYTES)].to_owned();
    let uri = &uri[..uri.floor_char_boundary(crosstie_wamp::MAX_URI_BYTES)];
    let mut error = Error { uri: uri.into(), ..Error::default() };
    match arguments {
        Ok(arguments) if arguments.encoded_len() > MAX_DETAIL_BYTES => {
            error.arguments_omitted = "the arguments take more than the 2 KiB of a status".into();
        }
        Ok(Arguments { args, kwargs }) => (error.args, error.kwargs) = (args, kwargs),
        Err(unfit) => error.arguments_omitted = unfit.to_string(),
    }
    let type_url = "type.googleapis.com/crosstie.gateway.v1.Error".into();
    let details = vec![Any { type_url, value: error.encode_to_vec() }];
    let rich = Rich { code: code(uri) as i32, message, details };
    Status::with_details(code(uri), rich.message.clone(), rich.encode_to_vec().into())
}

pub(crate) fn of_refusal(refusal: Refusal) -> Status {
    of_error(&refusal.reason, Ok(explanation(&refusal.message)))
}

/// The arguments of an error that has only a message, which may be empty.
pub(super) fn explanation(message: &str) -> Arguments {
    let text =
        (!message.is_empty()).then(|| Value { kind: Some(Kind::StringValue(message.into())) });
    Arguments { args: text.into_iter().collect(), ..Arguments::default() }
}

impl From<Unfit> for Refusal {
    fn from(unfit: Unfit) -> Self {
        let uri = match unfit {
            Unfit::TooLarge => reason::PAYLOAD_SIZE_EXCEEDED,
            Unfit::TooDeep | Unfit::Foreign => reason::INVALID_ARGUMENT,
        };
        Self::new(uri, unfit.to_string())
    }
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
        | reason::NO_AVAILABLE_CALLEE
        | reason::SYSTEM_SHUTDOWN
        | reason::CLOSE_REALM => Code::Unavailable,
        _ => Code::Unknown,
    }
}
