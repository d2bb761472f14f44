//! A realm's errors as gRPC statuses.

use crosstie_host::grpc::status_of_error;
use crosstie_proto::gateway::value::Kind;
use crosstie_proto::gateway::{Error, Value};
use crosstie_router::Refusal;
use crosstie_wamp::reason;
use tonic::Status;

use crate::values::{Arguments, Unfit};

pub(crate) fn of_error(uri: &str, arguments: Result<Arguments, Unfit>) -> Status {
    let mut error = Error { uri: uri.into(), ..Error::default() };
    match arguments {
        Ok(Arguments { args, kwargs }) => {
            error.args = args;
            error.kwargs = kwargs;
        }
        Err(unfit) => error.arguments_omitted = unfit.to_string(),
    }
    status_of_error(error)
}

/// The arguments of an error that has only a message, which may be empty.
pub(crate) fn explanation(message: &str) -> Arguments {
    let text =
        (!message.is_empty()).then(|| Value { kind: Some(Kind::StringValue(message.into())) });
    Arguments { args: text.into_iter().collect(), ..Arguments::default() }
}

impl From<Unfit> for Refusal {
    fn from(unfit: Unfit) -> Self {
        let uri = match unfit {
            Unfit::TooLarge | Unfit::TooMany => reason::PAYLOAD_SIZE_EXCEEDED,
            Unfit::TooDeep | Unfit::Foreign => reason::INVALID_ARGUMENT,
        };
        Self::new(uri, unfit.to_string())
    }
}
