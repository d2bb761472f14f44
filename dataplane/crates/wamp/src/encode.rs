//! From a [`Message`] to bytes, in any serializer.

use alloc::vec::Vec;

use crate::{Dict, Id, Message, Payload, Scratch, Serializer, TranscodeError, Writer};

/// A fixed element of a message.
enum Element<'m, 'a> {
    Id(Id),
    Text(&'a str),
    Dict(&'m Dict<'a>),
}

impl Message<'_> {
    /// Appends the message to `out`. After an error `out` is as it was.
    pub fn encode(
        &self,
        serializer: Serializer,
        out: &mut Vec<u8>,
        scratch: &Scratch,
    ) -> Result<(), TranscodeError> {
        use Element::{Dict, Id, Text};
        let none = &Payload::EMPTY;
        let (elements, payload): (&[Element<'_, '_>], _) = match self {
            Self::Hello { realm: text, details: dict }
            | Self::Challenge { method: text, extra: dict }
            | Self::Authenticate { signature: text, extra: dict } => {
                (&[Text(text), Dict(dict)], none)
            }
            Self::Abort { details, reason, payload } => (&[Dict(details), Text(reason)], payload),
            Self::Goodbye { details, reason } => (&[Dict(details), Text(reason)], none),
            Self::Error { kind, request, details, error, payload } => {
                let kind = crate::Id::new(*kind as u64).unwrap_or_default();
                (&[Id(kind), Id(*request), Dict(details), Text(error)], payload)
            }
            Self::Publish { request, options, topic: uri, payload }
            | Self::Call { request, options, procedure: uri, payload } => {
                (&[Id(*request), Dict(options), Text(uri)], payload)
            }
            Self::Subscribe { request, options, topic: uri }
            | Self::Register { request, options, procedure: uri } => {
                (&[Id(*request), Dict(options), Text(uri)], none)
            }
            Self::Published { request, publication: id }
            | Self::Subscribed { request, subscription: id }
            | Self::Unsubscribe { request, subscription: id }
            | Self::Registered { request, registration: id }
            | Self::Unregister { request, registration: id } => (&[Id(*request), Id(*id)], none),
            Self::Unsubscribed { request, details } | Self::Unregistered { request, details }
                if details.is_empty() =>
            {
                (&[Id(*request)], none)
            }
            Self::Welcome { session: id, details: dict }
            | Self::Unsubscribed { request: id, details: dict }
            | Self::Unregistered { request: id, details: dict }
            | Self::Cancel { request: id, options: dict }
            | Self::Interrupt { request: id, options: dict } => (&[Id(*id), Dict(dict)], none),
            Self::Event { subscription: first, publication: second, details, payload }
            | Self::Invocation { request: first, registration: second, details, payload } => {
                (&[Id(*first), Id(*second), Dict(details)], payload)
            }
            Self::Result { request, details: dict, payload }
            | Self::Yield { request, options: dict, payload } => {
                (&[Id(*request), Dict(dict)], payload)
            }
            Self::EventReceived { publication } => (&[Id(*publication)], none),
        };
        let start = out.len();
        let count = elements.len() as u8 + payload.elements();
        let mut writer = Writer::message(serializer, out, self.kind(), count);
        elements
            .iter()
            .try_for_each(|element| element.write(&mut writer, scratch))
            .and_then(|()| payload.append(serializer, out, scratch))
            .inspect_err(|_| out.truncate(start))
    }
}

impl Element<'_, '_> {
    fn write(&self, writer: &mut Writer<'_>, scratch: &Scratch) -> Result<(), TranscodeError> {
        match self {
            Self::Id(id) => writer.id(*id).done(),
            Self::Text(text) => writer.user_text(text)?,
            Self::Dict(dict) => writer.dict(|writer| writer.entries(dict, scratch))?,
        }
        Ok(())
    }
}
