//! What a call, result, event or error carries.

use crosstie_wamp::{Payload, Scratch};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde::de::value::SeqDeserializer;

use crate::value_serde::convert;
use crate::{Dict, Error, Value};

/// Positional and keyword arguments.
///
/// ```
/// use crosstie_client::Arguments;
///
/// let arguments = Arguments::new().arg(2).arg("two").kwarg("raw", vec![2u8]);
/// let (number, word): (u8, String) = arguments.parse()?;
/// assert_eq!((number, word.as_str()), (2, "two"));
/// # Ok::<(), crosstie_client::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Arguments {
    /// The positional arguments.
    pub args: Vec<Value>,
    /// The keyword arguments.
    pub kwargs: Dict,
}

impl Arguments {
    /// No arguments.
    pub fn new() -> Self {
        Self::default()
    }

    /// Positional arguments from a tuple, array or `Vec` of serde types.
    pub fn of<T: Serialize + ?Sized>(args: &T) -> Result<Self, Error> {
        Ok(Self { args: convert(args)?, kwargs: Dict::new() })
    }

    /// Adds the fields of a struct or map as keyword arguments.
    pub fn with_keywords<T: Serialize + ?Sized>(mut self, kwargs: &T) -> Result<Self, Error> {
        self.kwargs.append(&mut convert(kwargs)?);
        Ok(self)
    }

    /// Adds a positional argument.
    #[must_use]
    pub fn arg(mut self, value: impl Into<Value>) -> Self {
        self.args.push(value.into());
        self
    }

    /// Adds a keyword argument.
    #[must_use]
    pub fn kwarg(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.kwargs.insert(name.into(), value.into());
        self
    }

    /// One positional argument, counted from 0, as a serde type.
    pub fn get<T: DeserializeOwned>(&self, index: usize) -> Result<T, Error> {
        let value = self.args.get(index).ok_or_else(|| Error::value("it is missing"));
        value.and_then(Value::parse).map_err(|why| Error::Value(format!("argument {index}: {why}")))
    }

    /// The positional arguments as a tuple or `Vec`.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Error> {
        // Unlike a nested list, this refuses arguments that are left over.
        let args = self.args.iter().map(serde_value::to_value).collect::<Result<Vec<_>, _>>();
        T::deserialize(SeqDeserializer::new(args.map_err(Error::value)?.into_iter()))
            .map_err(Error::value)
    }

    /// The keyword arguments as a struct or map.
    pub fn parse_keywords<T: DeserializeOwned>(&self) -> Result<T, Error> {
        convert(&self.kwargs)
    }

    /// A transparent payload becomes one argument of bytes.
    pub(crate) fn read<'a>(payload: &Payload<'a>, scratch: &'a Scratch) -> Result<Self, Error> {
        let args = payload.transparent().into_iter().chain(payload.args());
        let kwargs = payload.kwargs().entries(scratch);
        Ok(Self {
            args: args.map(|view| Value::read(view, scratch)).collect::<Result<_, _>>()?,
            kwargs: kwargs
                .map(|(key, view)| Ok((key.to_owned(), Value::read(view, scratch)?)))
                .collect::<Result<_, Error>>()?,
        })
    }

    /// The last elements of a message, without the empty ones at the end.
    pub(crate) fn into_elements(self) -> impl Iterator<Item = Value> {
        let count = if self.kwargs.is_empty() { usize::from(!self.args.is_empty()) } else { 2 };
        [Value::List(self.args), self.kwargs.into()].into_iter().take(count)
    }
}
