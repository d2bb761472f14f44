//! Arguments as the command line takes and prints them.

use crosstie_client::{Arguments, Dict, Identity, Value};

#[derive(Debug, clap::Args)]
pub(super) struct Given {
    /// Positional arguments, in JSON. Plain words are text
    #[arg(value_name = "ARGUMENT", value_parser = value, allow_negative_numbers = true)]
    args: Vec<Value>,
    /// A keyword argument; may be repeated
    #[arg(short, long = "kwarg", value_name = "NAME=ARGUMENT", value_parser = named)]
    kwargs: Vec<(String, Value)>,
    /// Any WAMP option, such as disclose_me=true; may be repeated
    #[arg(short, long = "option", value_name = "NAME=VALUE", value_parser = named)]
    pub(super) options: Vec<(String, Value)>,
}

impl Given {
    pub(super) fn arguments(&self) -> Arguments {
        Arguments { args: self.args.clone(), kwargs: self.kwargs.iter().cloned().collect() }
    }
}

/// What begins like a list, dictionary or string must be JSON, so that a slip is not sent as text.
fn value(text: &str) -> Result<Value, String> {
    match Value::from_json(text.as_bytes()) {
        Ok(value) => Ok(value),
        Err(error) if text.trim_start().starts_with(['[', '{', '"']) => {
            Err(format!("it begins like JSON, but {error}"))
        }
        Err(_) => Ok(text.into()),
    }
}

fn named(text: &str) -> Result<(String, Value), String> {
    let (name, rest) = text.split_once('=').ok_or("there is no `=` after the name")?;
    Ok((name.into(), value(rest)?))
}

/// `args` and `kwargs`.
pub(super) fn fields(Arguments { args, kwargs }: Arguments) -> Dict {
    Dict::from([("args".into(), Value::List(args)), ("kwargs".into(), kwargs.into())])
}

/// The session, authid and authrole of a caller or publisher.
pub(super) fn identity(identity: Identity) -> Value {
    let text = |text: Option<String>| text.map_or(Value::Null, Value::from);
    Value::Dict(Dict::from([
        ("session".into(), identity.session.into()),
        ("authid".into(), text(identity.authid)),
        ("authrole".into(), text(identity.authrole)),
    ]))
}
